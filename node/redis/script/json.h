/* The `cjson` library, with the behaviour and the messages of Lua CJSON 2.1.0, which Redis has. It
 * uses only Lua's memory, so a limit may stop it anywhere. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_JSON_H
#define HEARSAY_NODE_REDIS_SCRIPT_JSON_H

#include "node/redis/script/sandbox.h"

/* The bytes that have an escape of one letter, and those letters. */
#define JSON_ESCAPED "\"\\/\b\f\n\r\t"
#define JSON_ESCAPES "\"\\/bfnrt"

enum json_choice {
    JSON_OFF,
    JSON_ON,
    JSON_AS_NULL, /* only for `encode_invalid_numbers` */
};

struct json_settings {
    /* An array is too sparse if its highest index is above both `sparse_safe` and `sparse_ratio`
     * times its count. It is then an object with `sparse_convert`, and otherwise an error. */
    int sparse_convert;
    int sparse_ratio;
    int sparse_safe;
    int encode_max_depth;
    int decode_max_depth;
    int number_precision;
    int keep_buffer; /* has no effect */
    int encode_invalid_numbers;
    int decode_invalid_numbers;
};

/* Pushes the library. */
int json_open(lua_State *lua);

/* Gives the library its default settings again. */
void json_reset(void);

/* These take the function's one argument, and push its result. */
void json_encode(lua_State *lua, const struct json_settings *settings);
void json_decode(lua_State *lua, const struct json_settings *settings);

#endif
