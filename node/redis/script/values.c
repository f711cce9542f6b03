#include "node/redis/script/values.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/units.h"
#include "node/redis/script/numbers.h"

enum {
    DEPTH_MAX = 128,
    SLOTS_PER_LEVEL = 6,
    FORMAT_BYTES = 3, /* of a verbatim string, before a colon */
};

void value_wrap(lua_State *lua, const char *field)
{
    lua_createtable(lua, 0, 1);
    lua_insert(lua, -2);
    lua_setfield(lua, -2, field);
}

/* With the line end after it. */
static struct slice take(struct slice *replies, size_t length)
{
    struct slice taken = {replies->data, MIN(length, replies->length)};
    *replies = slice_from(*replies, MIN(length + 2, replies->length));
    return taken;
}

// NOLINTNEXTLINE(misc-no-recursion): as deep as our own commands' replies
static void push_aggregate(lua_State *lua, struct slice *replies, char type, int count)
{
    luaL_checkstack(lua, 2 * SLOTS_PER_LEVEL, "the reply is too deep");
    lua_createtable(lua, type == '*' ? count : 0, 0);
    for (int i = 1; i <= count; i++) {
        if (type == '*')
            lua_pushinteger(lua, i);
        value_push(lua, replies);
        if (type == '%')
            value_push(lua, replies);
        else if (type == '~')
            lua_pushboolean(lua, true);
        lua_rawset(lua, -3);
    }
    if (type != '*')
        value_wrap(lua, type == '%' ? "map" : "set");
}

static void push_verbatim(lua_State *lua, struct slice text)
{
    push_slice(lua, slice_from(text, FORMAT_BYTES + 1));
    value_wrap(lua, "string");
    lua_pushlstring(lua, text.data, FORMAT_BYTES);
    lua_setfield(lua, -2, "format");
    value_wrap(lua, "verbatim_string");
}

// NOLINTNEXTLINE(misc-no-recursion): as deep as our own commands' replies
void value_push(lua_State *lua, struct slice *replies)
{
    const char *end = memchr(replies->data, '\r', replies->length);
    if (end == NULL) {
        luaL_error(lua, "the command gave no reply");
        return;
    }
    char type = replies->data[0];
    struct slice line = slice_from(take(replies, (size_t)(end - replies->data)), 1);
    int64_t number = 0;
    if (type == '+' || type == '-') {
        push_slice(lua, line);
        value_wrap(lua, type == '+' ? "ok" : "err");
    } else if (type == ',') {
        lua_pushnumber(lua, strtod(line.data, NULL));
        value_wrap(lua, "double");
    } else if (!parse_integer(line, &number)) {
        lua_pushnil(lua);
    } else if (type == ':') {
        lua_pushnumber(lua, (lua_Number)number);
    } else if (number < 0) {
        lua_pushboolean(lua, false);
    } else if (type == '$') {
        push_slice(lua, take(replies, (size_t)number));
    } else if (type == '=') {
        push_verbatim(lua, take(replies, (size_t)number));
    } else {
        push_aggregate(lua, replies, type, (int)number);
    }
}

/* Pushes the field of the table on top, if it is of this type. */
static bool has_field(lua_State *lua, const char *name, int type)
{
    lua_pushstring(lua, name);
    lua_rawget(lua, -2);
    if (lua_type(lua, -1) == type)
        return true;
    lua_pop(lua, 1);
    return false;
}

static void write_line(struct buffer *out, char type, struct slice text)
{
    size_t start = buffer_length(out);
    reply_error(out, "%s", text.data);
    out->memory[out->start + start] = type;
}

/* A type that RESP2 lacks, and gives as a string. */
static void write_scalar(const struct value_writer *writer, char type, struct slice text)
{
    if (writer->resp == RESP3)
        write_line(writer->out, type, text);
    else
        reply_bulk(writer->out, text);
}

static void write_double(const struct value_writer *writer, double number)
{
    char text[32];
    snprintf(text, sizeof text, "%.17g", number);
    write_scalar(writer, ',', slice_of(text));
}

static void write_verbatim(const struct value_writer *writer)
{
    lua_State *lua = writer->lua;
    const char *format = "txt";
    if (has_field(lua, "format", LUA_TSTRING)) {
        format = lua_tostring(lua, -1);
        lua_insert(lua, -2);
    }
    struct slice text = has_field(lua, "string", LUA_TSTRING) ? slice_at(lua, -1) : slice_of("");
    if (writer->resp == RESP2) {
        reply_bulk(writer->out, text);
        return;
    }
    buffer_printf(writer->out, "=%zu\r\n%-3.3s:", FORMAT_BYTES + 1 + text.length, format);
    buffer_add(writer->out, text);
    buffer_add_text(writer->out, "\r\n");
}

static bool write_value(const struct value_writer *writer, int depth);

// NOLINTNEXTLINE(misc-no-recursion): no deeper than DEPTH_MAX
static bool write_members(const struct value_writer *writer, int depth, bool is_map)
{
    lua_State *lua = writer->lua;
    size_t count = 0;
    for (lua_pushnil(lua); lua_next(lua, -2) != 0; lua_pop(lua, 1))
        count++;
    (is_map ? reply_map : reply_set)(writer->out, writer->resp, count);
    for (lua_pushnil(lua); lua_next(lua, -2) != 0;) {
        lua_pushvalue(lua, -2);
        if (!write_value(writer, depth + 1) || (is_map && !write_value(writer, depth + 1)))
            return false;
        lua_pop(lua, is_map ? 0 : 1);
    }
    return true;
}

/* It ends at the first nil. */
// NOLINTNEXTLINE(misc-no-recursion): no deeper than DEPTH_MAX
static bool write_array(const struct value_writer *writer, int depth)
{
    lua_State *lua = writer->lua;
    int count = 0;
    for (lua_rawgeti(lua, -1, 1); !lua_isnil(lua, -1); lua_rawgeti(lua, -1, ++count + 1))
        lua_pop(lua, 1);
    lua_pop(lua, 1);
    reply_array(writer->out, (size_t)count);
    for (int i = 1; i <= count; i++) {
        lua_rawgeti(lua, -1, i);
        if (!write_value(writer, depth + 1))
            return false;
    }
    return true;
}

// NOLINTNEXTLINE(misc-no-recursion): no deeper than DEPTH_MAX
static bool write_table(const struct value_writer *writer, int depth)
{
    lua_State *lua = writer->lua;
    if (has_field(lua, "err", LUA_TSTRING))
        write_line(writer->out, '-', slice_at(lua, -1));
    else if (has_field(lua, "ok", LUA_TSTRING))
        write_line(writer->out, '+', slice_at(lua, -1));
    else if (has_field(lua, "double", LUA_TNUMBER))
        write_double(writer, lua_tonumber(lua, -1));
    else if (has_field(lua, "big_number", LUA_TSTRING))
        write_scalar(writer, '(', slice_at(lua, -1));
    else if (has_field(lua, "verbatim_string", LUA_TTABLE))
        write_verbatim(writer);
    else if (has_field(lua, "map", LUA_TTABLE))
        return write_members(writer, depth, true);
    else if (has_field(lua, "set", LUA_TTABLE))
        return write_members(writer, depth, false);
    else
        return write_array(writer, depth);
    return true;
}

static void write_boolean(const struct value_writer *writer, bool truth)
{
    if (writer->script_resp == RESP3 && writer->resp == RESP3)
        buffer_add_text(writer->out, truth ? "#t\r\n" : "#f\r\n");
    else if (writer->script_resp == RESP3 || truth)
        reply_integer(writer->out, truth);
    else
        reply_null(writer->out, writer->resp);
}

// NOLINTNEXTLINE(misc-no-recursion): no deeper than DEPTH_MAX
static bool write_value(const struct value_writer *writer, int depth)
{
    lua_State *lua = writer->lua;
    int top = lua_gettop(lua);
    int type = lua_type(lua, top);
    bool fits = depth <= DEPTH_MAX;
    if (type == LUA_TSTRING)
        reply_bulk(writer->out, slice_at(lua, top));
    else if (type == LUA_TNUMBER)
        reply_integer(writer->out, number_truncated(lua_tonumber(lua, top)));
    else if (type == LUA_TBOOLEAN)
        write_boolean(writer, lua_toboolean(lua, top));
    else if (type == LUA_TTABLE)
        fits = fits && lua_checkstack(lua, SLOTS_PER_LEVEL) && write_table(writer, depth);
    else
        reply_null(writer->out, writer->resp);
    lua_settop(lua, top - 1);
    return fits && buffer_length(writer->out) <= writer->bytes_max && !sandbox_is_over_limit();
}

void value_write(const struct value_writer *writer)
{
    sandbox_shield();
    if (!write_value(writer, 0)) {
        buffer_clear(writer->out);
        reply_error(writer->out,
                    "ERR the script's reply is larger than max_value, or over %d tables deep",
                    DEPTH_MAX);
    }
    sandbox_unshield();
}
