#include "node/redis/script/libraries.h"

#include <lua-bitop.h>
#include <lualib.h>
#include <math.h>

#include "common/alloc.h"
#include "common/random.h"
#include "common/timing.h"

enum {
    /* Lua's matcher recurses for each item of a pattern, with no limit of its own. */
    PATTERN_BYTES_MAX = 4096,
};

bool libraries_compile(lua_State *lua, struct slice source, const char *name)
{
    if (source.length > 0 && source.data[0] == LUA_SIGNATURE[0]) {
        lua_pushliteral(lua, "bytecode is not accepted");
        return false;
    }
    /* Lua 5.1's parser does not keep the name from being collected. */
    lua_pushstring(lua, name);
    int error = luaL_loadbuffer(lua, source.data, source.length, name);
    lua_remove(lua, -2);
    return error == 0;
}

void libraries_guard(lua_State *lua, const char *name, lua_CFunction guard)
{
    lua_getfield(lua, -1, name);
    lua_pushcclosure(lua, guard, 1);
    lua_setfield(lua, -2, name);
}

/* For an original that has no upvalues. Its errors then name the script's line. */
static int call_original(lua_State *lua)
{
    return lua_tocfunction(lua, lua_upvalueindex(1))(lua);
}

static int guard_pattern(lua_State *lua)
{
    if (lua_type(lua, 2) == LUA_TSTRING && lua_objlen(lua, 2) > PATTERN_BYTES_MAX)
        return luaL_error(lua, "pattern is longer than %d bytes", PATTERN_BYTES_MAX);
    return call_original(lua);
}

static int guard_find(lua_State *lua)
{
    bool is_plain = lua_toboolean(lua, 4);
    return is_plain ? call_original(lua) : guard_pattern(lua);
}

/* Lua's own count of the range can overflow. */
static int guard_unpack(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    int64_t first = luaL_optint(lua, 2, 1);
    int64_t last = luaL_optint(lua, 3, (int)lua_objlen(lua, 1));
    if (last - first >= LUAI_MAXCSTACK)
        return luaL_error(lua, "too many results to unpack");
    return call_original(lua);
}

static int load_string(lua_State *lua)
{
    const char *source = luaL_checkstring(lua, 1);
    if (libraries_compile(lua, slice_at(lua, 1), luaL_optstring(lua, 2, source)))
        return 1;
    lua_pushnil(lua);
    lua_insert(lua, -2);
    return 2;
}

/* As in Redis, an error that is a table with `err` is caught as that text. */
static int protected_call(lua_State *lua)
{
    luaL_checkany(lua, 1);
    int error = lua_pcall(lua, lua_gettop(lua) - 1, LUA_MULTRET, 0);
    if (error != 0 && lua_istable(lua, -1)) {
        lua_getfield(lua, -1, "err");
        lua_remove(lua, lua_isstring(lua, -1) ? -2 : -1);
    }
    lua_pushboolean(lua, error == 0);
    lua_insert(lua, 1);
    return lua_gettop(lua);
}

/* Lua's own uses rand(), which takes a lock and is shared by all scripts. */
static int math_random(lua_State *lua)
{
    uint64_t *state = lua_touserdata(lua, lua_upvalueindex(1));
    double fraction = ldexp((double)(random_next(state) >> 11), -53);
    int count = lua_gettop(lua);
    if (count > 2)
        return luaL_error(lua, "wrong number of arguments");
    double low = count == 2 ? luaL_checkint(lua, 1) : 1;
    double high = count > 0 ? luaL_checkint(lua, count) : 1;
    luaL_argcheck(lua, low <= high, count, "interval is empty");
    lua_pushnumber(lua, count == 0 ? fraction : low + floor(fraction * (high - low + 1)));
    return 1;
}

static int math_randomseed(lua_State *lua)
{
    *(uint64_t *)lua_touserdata(lua, lua_upvalueindex(1)) = (uint64_t)luaL_checkinteger(lua, 1);
    return 0;
}

static int open_math(lua_State *lua)
{
    static uint64_t seeds;
    luaopen_math(lua);
    *(uint64_t *)lua_newuserdata(lua, sizeof(uint64_t)) = random_next(&seeds) ^ wall_ms();
    lua_pushvalue(lua, -1);
    lua_pushcclosure(lua, math_random, 1);
    lua_setfield(lua, -3, "random");
    lua_pushcclosure(lua, math_randomseed, 1);
    lua_setfield(lua, -2, "randomseed");
    return 1;
}

/* The digits of tohex() are negated unchecked, and INT32_MIN stays negative. */
static int guard_tohex(lua_State *lua)
{
    if (!lua_isnone(lua, 2)) {
        lua_pushnumber(lua, fmax(-8, fmin(8, luaL_checknumber(lua, 2))));
        lua_replace(lua, 2);
    }
    return call_original(lua);
}

static int open_bit(lua_State *lua)
{
    luaopen_bit(lua);
    libraries_guard(lua, "tohex", guard_tohex);
    return 1;
}

/* Called for a global that is not there. Most scripts need none of these, so they come late. */
static int find_library(lua_State *lua)
{
    static const luaL_Reg libraries[] = {
        {"table", luaopen_table}, {"math", open_math}, {"bit", open_bit}, {"cjson", json_open}};
    const char *name = lua_isstring(lua, 2) ? lua_tostring(lua, 2) : "?";
    for (size_t i = 0; i < COUNT_OF(libraries); i++) {
        if (strcmp(name, libraries[i].name) != 0)
            continue;
        /* A library also puts itself in the globals, so it is given some that can be written. */
        lua_pushvalue(lua, LUA_GLOBALSINDEX);
        lua_newtable(lua);
        lua_replace(lua, LUA_GLOBALSINDEX);
        lua_pushcfunction(lua, libraries[i].func);
        int error = lua_pcall(lua, 0, 1, 0);
        lua_insert(lua, -2);
        lua_replace(lua, LUA_GLOBALSINDEX);
        if (error != 0)
            return lua_error(lua);
        lua_pushvalue(lua, -1);
        lua_setfield(lua, 1, name);
        return 1;
    }
    return luaL_error(lua, "Script attempted to access nonexistent global variable '%s'", name);
}

static int refuse_write(lua_State *lua)
{
    return luaL_error(lua, "Attempt to modify a readonly table");
}

static void set_function(lua_State *lua, const char *name, lua_CFunction function)
{
    lua_pushcfunction(lua, function);
    lua_setfield(lua, -2, name);
}

static void open_string(lua_State *lua)
{
    lua_pushcfunction(lua, luaopen_string);
    lua_call(lua, 0, 1);
    libraries_guard(lua, "find", guard_find);
    libraries_guard(lua, "match", guard_pattern);
    libraries_guard(lua, "gmatch", guard_pattern);
    libraries_guard(lua, "gfind", guard_pattern);
    libraries_guard(lua, "gsub", guard_pattern);
    lua_pop(lua, 1);
}

static void seal_globals(lua_State *lua)
{
    int globals = lua_gettop(lua);
    lua_newtable(lua);
    set_function(lua, "__index", find_library);
    lua_setmetatable(lua, globals);

    lua_newtable(lua);
    lua_newtable(lua);
    lua_pushvalue(lua, globals);
    lua_setfield(lua, -2, "__index");
    set_function(lua, "__newindex", refuse_write);
    lua_pushboolean(lua, false);
    lua_setfield(lua, -2, "__metatable");
    lua_setmetatable(lua, -2);
    lua_pushvalue(lua, -1);
    lua_setfield(lua, globals, "_G");
    lua_replace(lua, LUA_GLOBALSINDEX);
}

void libraries_open(lua_State *lua)
{
    static const char *const withheld[] = {"dofile",  "loadfile", "load",    "print",
                                           "getfenv", "setfenv",  "newproxy"};
    lua_pushcfunction(lua, luaopen_base);
    lua_call(lua, 0, 1);
    for (size_t i = 0; i < COUNT_OF(withheld); i++) {
        lua_pushnil(lua);
        lua_setfield(lua, -2, withheld[i]);
    }
    set_function(lua, "loadstring", load_string);
    set_function(lua, "pcall", protected_call);
    libraries_guard(lua, "unpack", guard_unpack);
    open_string(lua);
    seal_globals(lua);
}
