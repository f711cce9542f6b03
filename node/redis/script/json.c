/* The `cjson` table and its settings. Each function has its table's settings as its upvalue. */
#include "node/redis/script/json.h"

#include <limits.h>

#include "common/alloc.h"

enum {
    PRECISION_MAX = 14,
};

static const struct json_settings defaults = {
    .sparse_ratio = 2,
    .sparse_safe = 10,
    .encode_max_depth = 1000,
    .decode_max_depth = 1000,
    .number_precision = PRECISION_MAX,
    .keep_buffer = JSON_ON,
    .decode_invalid_numbers = JSON_ON,
};

/* Of the global `cjson`. A table from cjson.new() has its own. */
static struct json_settings global_settings;

static const char *const off_or_on[] = {"off", "on", NULL};

static struct json_settings *settings_of(lua_State *lua)
{
    return lua_touserdata(lua, lua_upvalueindex(1));
}

/* For a function that takes up to `count` arguments, of which the missing ones become nil. */
static struct json_settings *settings_taking(lua_State *lua, int count)
{
    luaL_argcheck(lua, lua_gettop(lua) <= count, count + 1, "found too many arguments");
    lua_settop(lua, count);
    return settings_of(lua);
}

/* These change a setting unless the argument is nil, and push its value. */
static int set_integer(lua_State *lua, int argument, int *setting, int low, int high)
{
    if (!lua_isnil(lua, argument)) {
        int value = luaL_checkint(lua, argument);
        if (value < low || value > high)
            luaL_argerror(lua, 1,
                          lua_pushfstring(lua, "expected integer between %d and %d", low, high));
        *setting = value;
    }
    lua_pushinteger(lua, *setting);
    return 1;
}

static int set_choice(lua_State *lua, int *setting, const char *const *names)
{
    if (lua_isboolean(lua, 1))
        *setting = lua_toboolean(lua, 1);
    else if (!lua_isnil(lua, 1))
        *setting = luaL_checkoption(lua, 1, NULL, names);
    if (*setting == JSON_AS_NULL)
        lua_pushliteral(lua, "null");
    else
        lua_pushboolean(lua, *setting);
    return 1;
}

static int encode_sparse_array(lua_State *lua)
{
    struct json_settings *settings = settings_taking(lua, 3);
    set_choice(lua, &settings->sparse_convert, off_or_on);
    set_integer(lua, 2, &settings->sparse_ratio, 0, INT_MAX);
    set_integer(lua, 3, &settings->sparse_safe, 0, INT_MAX);
    return 3;
}

static int encode_max_depth(lua_State *lua)
{
    return set_integer(lua, 1, &settings_taking(lua, 1)->encode_max_depth, 1, INT_MAX);
}

static int decode_max_depth(lua_State *lua)
{
    return set_integer(lua, 1, &settings_taking(lua, 1)->decode_max_depth, 1, INT_MAX);
}

static int encode_number_precision(lua_State *lua)
{
    return set_integer(lua, 1, &settings_taking(lua, 1)->number_precision, 1, PRECISION_MAX);
}

static int encode_keep_buffer(lua_State *lua)
{
    return set_choice(lua, &settings_taking(lua, 1)->keep_buffer, off_or_on);
}

static int encode_invalid_numbers(lua_State *lua)
{
    static const char *const names[] = {"off", "on", "null", NULL};
    return set_choice(lua, &settings_taking(lua, 1)->encode_invalid_numbers, names);
}

static int decode_invalid_numbers(lua_State *lua)
{
    return set_choice(lua, &settings_taking(lua, 1)->decode_invalid_numbers, off_or_on);
}

static int encode(lua_State *lua)
{
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    json_encode(lua, settings_of(lua));
    return 1;
}

static int decode(lua_State *lua)
{
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    json_decode(lua, settings_of(lua));
    return 1;
}

static int new_library(lua_State *lua);

/* For the settings on top. */
static int push_library(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"encode", encode},
        {"decode", decode},
        {"encode_sparse_array", encode_sparse_array},
        {"encode_max_depth", encode_max_depth},
        {"decode_max_depth", decode_max_depth},
        {"encode_number_precision", encode_number_precision},
        {"encode_keep_buffer", encode_keep_buffer},
        {"encode_invalid_numbers", encode_invalid_numbers},
        {"decode_invalid_numbers", decode_invalid_numbers},
        {"new", new_library},
    };
    lua_newtable(lua);
    for (size_t i = 0; i < COUNT_OF(functions); i++) {
        lua_pushvalue(lua, -2);
        lua_pushcclosure(lua, functions[i].func, 1);
        lua_setfield(lua, -2, functions[i].name);
    }
    lua_pushlightuserdata(lua, NULL);
    lua_setfield(lua, -2, "null");
    lua_pushliteral(lua, "cjson");
    lua_setfield(lua, -2, "_NAME");
    lua_pushliteral(lua, "2.1.0");
    lua_setfield(lua, -2, "_VERSION");
    return 1;
}

static int new_library(lua_State *lua)
{
    *(struct json_settings *)lua_newuserdata(lua, sizeof defaults) = defaults;
    return push_library(lua);
}

int json_open(lua_State *lua)
{
    lua_pushlightuserdata(lua, &global_settings);
    return push_library(lua);
}

void json_reset(void)
{
    global_settings = defaults;
}
