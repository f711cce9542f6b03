/* cjson.encode(). */
#include <limits.h>

#include "common/alloc.h"
#include "node/redis/script/builder.h"
#include "node/redis/script/json.h"
#include "node/redis/script/libraries.h"
#include "node/redis/script/numbers.h"

enum {
    SLOTS_PER_LEVEL = 4,
    DELETE = 0x7f,
};

struct encoder {
    lua_State *lua;
    const struct json_settings *settings;
    struct builder out;
};

static void refuse(const struct encoder *encoder, int index, const char *why)
{
    luaL_error(encoder->lua, "Cannot serialise %s: %s", luaL_typename(encoder->lua, index), why);
}

static bool needs_escape(unsigned char byte)
{
    return byte < ' ' || byte == '"' || byte == '\\' || byte == '/' || byte == DELETE;
}

static void encode_escape(struct builder *out, unsigned char byte)
{
    static const char escaped[] = JSON_ESCAPED;
    const char *known = memchr(escaped, byte, sizeof escaped - 1);
    char text[sizeof "\\u0000"] = "\\";
    if (known != NULL)
        text[1] = JSON_ESCAPES[known - escaped];
    else
        snprintf(text, sizeof text, "\\u%04x", byte);
    builder_add(out, slice_of(text));
}

static void encode_string(struct builder *out, struct slice text)
{
    builder_add_char(out, '"');
    size_t start = 0;
    for (size_t i = 0; i < text.length; i++) {
        if (!needs_escape((unsigned char)text.data[i]))
            continue;
        builder_add(out, (struct slice){text.data + start, i - start});
        encode_escape(out, (unsigned char)text.data[i]);
        start = i + 1;
    }
    builder_add(out, slice_from(text, start));
    builder_add_char(out, '"');
}

static void encode_number(struct encoder *encoder, int index)
{
    const struct json_settings *settings = encoder->settings;
    double number = lua_tonumber(encoder->lua, index);
    char text[NUMBER_TEXT_MAX];
    if (!isfinite(number) && settings->encode_invalid_numbers == JSON_OFF)
        refuse(encoder, index, "must not be NaN or Inf");
    if (!isfinite(number) && settings->encode_invalid_numbers == JSON_AS_NULL)
        builder_add(&encoder->out, slice_of("null"));
    else if (isnan(number))
        builder_add(&encoder->out, slice_of("nan"));
    else
        builder_add(&encoder->out, number_format(text, number, settings->number_precision));
}

/* The highest index of the table on top, or 0 if it is to be an object. */
static int array_length(const struct encoder *encoder)
{
    lua_State *lua = encoder->lua;
    const struct json_settings *settings = encoder->settings;
    double highest = 0;
    double count = 0;
    for (lua_pushnil(lua); lua_next(lua, -2) != 0; lua_pop(lua, 1)) {
        double index = index_at(lua, -2);
        if (index == 0) {
            lua_pop(lua, 2);
            return 0;
        }
        highest = fmax(highest, index);
        count++;
    }
    bool is_sparse = settings->sparse_ratio > 0 && highest > count * settings->sparse_ratio &&
                     highest > settings->sparse_safe;
    if (is_sparse && !settings->sparse_convert)
        refuse(encoder, -1, "excessively sparse array");
    return is_sparse || highest > INT_MAX ? 0 : (int)highest;
}

static void encode_key(struct encoder *encoder, int index)
{
    if (lua_type(encoder->lua, index) == LUA_TSTRING) {
        encode_string(&encoder->out, slice_at(encoder->lua, index));
    } else if (lua_type(encoder->lua, index) == LUA_TNUMBER) {
        builder_add_char(&encoder->out, '"');
        encode_number(encoder, index);
        builder_add_char(&encoder->out, '"');
    } else {
        refuse(encoder, index, "table key must be a number or string");
    }
    builder_add_char(&encoder->out, ':');
}

static void encode_value(struct encoder *encoder, int depth);

// NOLINTNEXTLINE(misc-no-recursion): no deeper than LIBRARY_DEPTH_MAX
static void encode_table(struct encoder *encoder, int depth)
{
    lua_State *lua = encoder->lua;
    if (depth > MIN(encoder->settings->encode_max_depth, LIBRARY_DEPTH_MAX) ||
        !lua_checkstack(lua, SLOTS_PER_LEVEL))
        luaL_error(lua, "Cannot serialise, excessive nesting (%d)", depth);
    int length = array_length(encoder);
    builder_add_char(&encoder->out, length > 0 ? '[' : '{');
    if (length > 0) {
        for (int i = 0; i < length; i++) {
            if (i > 0)
                builder_add_char(&encoder->out, ',');
            lua_rawgeti(lua, -1, i + 1);
            encode_value(encoder, depth);
        }
    } else {
        lua_pushnil(lua);
        for (bool is_first = true; lua_next(lua, -2) != 0; is_first = false) {
            if (!is_first)
                builder_add_char(&encoder->out, ',');
            encode_key(encoder, -2);
            encode_value(encoder, depth);
        }
    }
    builder_add_char(&encoder->out, length > 0 ? ']' : '}');
}

/* Pops it. */
// NOLINTNEXTLINE(misc-no-recursion): no deeper than LIBRARY_DEPTH_MAX
static void encode_value(struct encoder *encoder, int depth)
{
    lua_State *lua = encoder->lua;
    int type = lua_type(lua, -1);
    if (type == LUA_TSTRING)
        encode_string(&encoder->out, slice_at(lua, -1));
    else if (type == LUA_TNUMBER)
        encode_number(encoder, -1);
    else if (type == LUA_TBOOLEAN)
        builder_add(&encoder->out, slice_of(lua_toboolean(lua, -1) ? "true" : "false"));
    else if (type == LUA_TTABLE)
        encode_table(encoder, depth + 1);
    else if (type == LUA_TNIL || type == LUA_TLIGHTUSERDATA) /* the only one is cjson.null */
        builder_add(&encoder->out, slice_of("null"));
    else
        refuse(encoder, -1, "type not supported");
    lua_pop(lua, 1);
}

void json_encode(lua_State *lua, const struct json_settings *settings)
{
    struct encoder encoder = {.lua = lua, .settings = settings};
    builder_open(&encoder.out, lua);
    lua_pushvalue(lua, 1);
    encode_value(&encoder, 0);
    builder_push(&encoder.out);
}
