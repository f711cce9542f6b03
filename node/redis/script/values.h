/* Between RESP replies and Lua values, by Redis's rules. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_VALUES_H
#define HEARSAY_NODE_REDIS_SCRIPT_VALUES_H

#include "node/redis/resp/reply.h"
#include "node/redis/script/sandbox.h"

/* Pushes the first reply, which one of our own commands wrote, and takes it off `replies`. */
void value_push(lua_State *lua, struct slice *replies);

/* Replaces the value on top with a table that has it as its only field. */
void value_wrap(lua_State *lua, const char *field);

struct value_writer {
    lua_State *lua;
    struct buffer *out;
    size_t bytes_max;
    enum resp resp;        /* the client's */
    enum resp script_resp; /* as the script set it */
};

/* Pops a value and makes it the whole of `out`, or an error if it is too large or too deep. */
void value_write(const struct value_writer *writer);

#endif
