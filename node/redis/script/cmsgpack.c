/* The `cmsgpack` library: MessagePack as Redis's scripts have it, without binary or extension
 * types. msgpack-c writes it. Its reader keeps memory that the sandbox could neither count nor
 * free, so reading is done here. */
#include <limits.h>
#include <msgpack.h>

#include "common/alloc.h"
#include "node/redis/script/builder.h"
#include "node/redis/script/libraries.h"
#include "node/redis/script/numbers.h"

enum {
    PACKED_DEPTH_MAX = 16, /* a table below that is packed as nil, which ends any cycle */
    SLOTS_PER_LEVEL = 4,
};

/* The first byte of a value. Each family doubles its width from one byte to the next. */
enum {
    FIXMAP = 0x80,
    FIXARRAY = 0x90,
    FIXSTR = 0xa0,
    NIL = 0xc0,
    FALSE = 0xc2,
    TRUE = 0xc3,
    FLOAT32 = 0xca,
    UINT8 = 0xcc,
    INT8 = 0xd0,
    FIXEXT1 = 0xd4,
    STR8 = 0xd9,
    ARRAY16 = 0xdc,
    MAP16 = 0xde,
    NEGATIVE_FIXINT = 0xe0,
};

static int append(void *builder, const char *data, size_t length)
{
    builder_add(builder, (struct slice){data, length});
    return 0;
}

static void pack_number(msgpack_packer *packer, double number)
{
    int64_t whole = number_truncated(number);
    if ((double)whole == number)
        msgpack_pack_int64(packer, whole);
    else if ((float)number == number)
        msgpack_pack_float(packer, (float)number);
    else
        msgpack_pack_double(packer, number);
}

/* Counts the keys of the table on top, and returns whether they are just 1 to that count. */
static bool is_array(lua_State *lua, size_t *count)
{
    double highest = 0;
    *count = 0;
    for (lua_pushnil(lua); lua_next(lua, -2) != 0; lua_pop(lua, 1)) {
        double index = index_at(lua, -2);
        highest = index > 0 ? fmax(highest, index) : INFINITY;
        ++*count;
    }
    return highest == (double)*count;
}

static void pack_value(lua_State *lua, msgpack_packer *packer, int depth);

// NOLINTNEXTLINE(misc-no-recursion): no deeper than PACKED_DEPTH_MAX
static void pack_table(lua_State *lua, msgpack_packer *packer, int depth)
{
    size_t count;
    luaL_checkstack(lua, SLOTS_PER_LEVEL, "too many arguments to pack");
    if (is_array(lua, &count)) {
        msgpack_pack_array(packer, count);
        for (size_t i = 1; i <= count; i++) {
            lua_rawgeti(lua, -1, (int)i);
            pack_value(lua, packer, depth + 1);
        }
        return;
    }
    msgpack_pack_map(packer, count);
    for (lua_pushnil(lua); lua_next(lua, -2) != 0;) {
        lua_pushvalue(lua, -2);
        pack_value(lua, packer, depth + 1);
        pack_value(lua, packer, depth + 1);
    }
}

/* Pops it. */
// NOLINTNEXTLINE(misc-no-recursion): no deeper than PACKED_DEPTH_MAX
static void pack_value(lua_State *lua, msgpack_packer *packer, int depth)
{
    int type = lua_type(lua, -1);
    if (type == LUA_TSTRING) {
        struct slice text = slice_at(lua, -1);
        msgpack_pack_str(packer, text.length);
        msgpack_pack_str_body(packer, text.data, text.length);
    } else if (type == LUA_TNUMBER) {
        pack_number(packer, lua_tonumber(lua, -1));
    } else if (type == LUA_TBOOLEAN) {
        (lua_toboolean(lua, -1) ? msgpack_pack_true : msgpack_pack_false)(packer);
    } else if (type == LUA_TTABLE && depth < PACKED_DEPTH_MAX) {
        pack_table(lua, packer, depth);
    } else {
        msgpack_pack_nil(packer);
    }
    lua_pop(lua, 1);
}

static int pack(lua_State *lua)
{
    int count = lua_gettop(lua);
    luaL_argcheck(lua, count > 0, 0, "MessagePack pack needs input.");
    struct builder out;
    builder_open(&out, lua);
    for (int i = 1; i <= count; i++) {
        lua_pushvalue(lua, i);
        pack_value(lua, &(msgpack_packer){&out, append}, 0);
    }
    builder_push(&out);
    return 1;
}

static struct slice take(lua_State *lua, struct slice *input, uint64_t length)
{
    if (length > input->length)
        luaL_error(lua, "Missing bytes in input.");
    struct slice taken = {input->data, (size_t)length};
    *input = slice_from(*input, taken.length);
    return taken;
}

static uint64_t take_bits(lua_State *lua, struct slice *input, size_t size)
{
    return number_bits(take(lua, input, size), true);
}

/* As in Redis, an unsigned number of 2^63 or more comes out negative. */
static double take_number(lua_State *lua, struct slice *input, unsigned type)
{
    size_t size = (size_t)1 << type % 4;
    uint64_t bits = take_bits(lua, input, size);
    if (type < UINT8)
        return number_real(bits, size);
    return (double)(type < INT8 ? (int64_t)bits : number_signed(bits, size));
}

static void unpack_value(lua_State *lua, struct slice *input, int depth);

// NOLINTNEXTLINE(misc-no-recursion): no deeper than LIBRARY_DEPTH_MAX
static void unpack_table(lua_State *lua, struct slice *input, int depth, uint64_t count,
                         bool is_map)
{
    if (depth == LIBRARY_DEPTH_MAX)
        luaL_error(lua, "Input is nested more than %d deep.", LIBRARY_DEPTH_MAX);
    lua_newtable(lua);
    for (uint64_t i = 1; i <= count; i++) {
        if (is_map)
            unpack_value(lua, input, depth + 1);
        else
            lua_pushnumber(lua, (lua_Number)i);
        unpack_value(lua, input, depth + 1);
        lua_rawset(lua, -3);
    }
}

// NOLINTNEXTLINE(misc-no-recursion): no deeper than LIBRARY_DEPTH_MAX
static void unpack_value(lua_State *lua, struct slice *input, int depth)
{
    luaL_checkstack(lua, SLOTS_PER_LEVEL,
                    "too many return values at once; use unpack_one or unpack_limit instead.");
    unsigned type = (unsigned)take_bits(lua, input, 1);
    if (type < FIXMAP || type >= NEGATIVE_FIXINT)
        lua_pushnumber(lua, (int8_t)type);
    else if (type < FIXSTR)
        unpack_table(lua, input, depth, type % 16, type < FIXARRAY);
    else if (type < NIL)
        push_slice(lua, take(lua, input, type - FIXSTR));
    else if (type == NIL)
        lua_pushnil(lua);
    else if (type == FALSE || type == TRUE)
        lua_pushboolean(lua, type == TRUE);
    else if (type >= FLOAT32 && type < FIXEXT1)
        lua_pushnumber(lua, take_number(lua, input, type));
    else if (type >= ARRAY16)
        unpack_table(lua, input, depth, take_bits(lua, input, (size_t)2 << type % 2),
                     type >= MAP16);
    else if (type >= STR8)
        push_slice(lua, take(lua, input, take_bits(lua, input, (size_t)1 << (type - STR8))));
    else
        luaL_error(lua, "Bad data format in input.");
}

/* Returns the offset after the values, or -1 at the end, and then the values. With neither a limit
 * nor an offset, it returns all the values and nothing else. */
static int unpack_some(lua_State *lua, int limit, int offset)
{
    struct slice whole = check_slice(lua, 1);
    int length = (int)MIN(whole.length, INT_MAX);
    /* Redis quotes the length as the limit. */
    if (offset < 0 || limit < 0)
        return luaL_error(lua, "Invalid request to unpack with offset of %d and limit of %d.",
                          offset, length);
    if (offset > length)
        return luaL_error(lua, "Start offset %d greater than input length %d.", offset, length);
    bool wants_all = limit == 0 && offset == 0;
    struct slice input = slice_from(whole, (size_t)offset);
    lua_settop(lua, 1);
    int count = 0;
    for (; input.length > 0 && (wants_all || count < limit); count++)
        unpack_value(lua, &input, 0);
    if (wants_all)
        return count;
    lua_pushnumber(lua, input.length > 0 ? (lua_Number)(whole.length - input.length) : -1);
    lua_replace(lua, 1);
    return count + 1;
}

static int unpack(lua_State *lua)
{
    return unpack_some(lua, 0, 0);
}

static int unpack_one(lua_State *lua)
{
    return unpack_some(lua, 1, luaL_optint(lua, 2, 0));
}

static int unpack_limit(lua_State *lua)
{
    int limit = luaL_checkint(lua, 2);
    return unpack_some(lua, limit, luaL_optint(lua, 3, 0));
}

int cmsgpack_open(lua_State *lua)
{
    static const luaL_Reg functions[] = {{"pack", pack},
                                         {"unpack", unpack},
                                         {"unpack_one", unpack_one},
                                         {"unpack_limit", unpack_limit},
                                         {0}};
    lua_newtable(lua);
    luaL_register(lua, NULL, functions);
    return 1;
}
