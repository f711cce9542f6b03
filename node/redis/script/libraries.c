#include "node/redis/script/libraries.h"

#include <lualib.h>

#include "common/alloc.h"
#include "common/random.h"
#include "node/redis/script/guard.h"
#include "node/redis/script/json.h"
#include "node/redis/script/readonly.h"

enum {
    /* Lua's matcher recurses for each item of a pattern, with no limit of its own. */
    PATTERN_BYTES_MAX = 4096,
};

static uint64_t random_state;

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

static int guard_pattern(lua_State *lua)
{
    if (lua_type(lua, 2) == LUA_TSTRING && lua_objlen(lua, 2) > PATTERN_BYTES_MAX)
        return luaL_error(lua, "pattern is longer than %d bytes", PATTERN_BYTES_MAX);
    return guard_call_original(lua);
}

static int guard_find(lua_State *lua)
{
    bool is_plain = lua_toboolean(lua, 4);
    return is_plain ? guard_call_original(lua) : guard_pattern(lua);
}

/* Lua's own count of the range can overflow. */
static int guard_unpack(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    int64_t first = luaL_optint(lua, 2, 1);
    int64_t last = luaL_optint(lua, 3, (int)lua_objlen(lua, 1));
    if (last - first >= LUAI_MAXCSTACK)
        return luaL_error(lua, "too many results to unpack");
    return guard_call_original(lua);
}

/* The collector's settings belong to the whole state. */
static int guard_collectgarbage(lua_State *lua)
{
    const char *option = luaL_optstring(lua, 1, "");
    if (strcmp(option, "stop") == 0 || strncmp(option, "set", 3) == 0)
        sandbox_taint();
    return guard_call_original(lua);
}

/* To a script its own thread is the main one, which it cannot get hold of. */
static int guard_running(lua_State *lua)
{
    if (!sandbox_is_job_thread(lua))
        return guard_call_original(lua);
    lua_pushnil(lua);
    return 1;
}

static int load_string(lua_State *lua)
{
    struct slice source = check_slice(lua, 1);
    if (libraries_compile(lua, source, luaL_optstring(lua, 2, source.data)))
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
    double fraction = ldexp((double)(random_next(&random_state) >> 11), -53);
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
    random_state = (uint64_t)luaL_checkinteger(lua, 1);
    return 0;
}

static void set_function(lua_State *lua, const char *name, lua_CFunction function)
{
    lua_pushcfunction(lua, function);
    lua_setfield(lua, -2, name);
}

static int open_math(lua_State *lua)
{
    luaopen_math(lua);
    set_function(lua, "random", math_random);
    set_function(lua, "randomseed", math_randomseed);
    return 1;
}

static int open_table(lua_State *lua)
{
    luaopen_table(lua);
    readonly_guard_table(lua);
    return 1;
}

/* The base library has made it. */
static int open_coroutine(lua_State *lua)
{
    lua_getglobal(lua, "coroutine");
    guard_install(lua, "running", guard_running);
    return 1;
}

static int open_string(lua_State *lua)
{
    luaopen_string(lua);
    guard_install(lua, "find", guard_find);
    guard_install(lua, "match", guard_pattern);
    guard_install(lua, "gmatch", guard_pattern);
    guard_install(lua, "gfind", guard_pattern);
    guard_install(lua, "gsub", guard_pattern);
    return 1;
}

/* The real one leads to the `string` library itself, so getmetatable() gives a stand-in. */
static void hide_string_metatable(lua_State *lua)
{
    lua_pushliteral(lua, "");
    lua_getmetatable(lua, -1);
    lua_newtable(lua);
    lua_getglobal(lua, "string");
    lua_setfield(lua, -2, "__index");
    readonly_wrap(lua);
    lua_setfield(lua, -2, "__metatable");
    lua_pop(lua, 2);
}

static int refuse_unknown_global(lua_State *lua)
{
    return luaL_error(lua, "Script attempted to access nonexistent global variable '%s'",
                      lua_isstring(lua, 2) ? lua_tostring(lua, 2) : "?");
}

/* Functions that are compiled from now on, and threads that are made, have the view as globals. */
static void seal_globals(lua_State *lua)
{
    lua_newtable(lua);
    set_function(lua, "__index", refuse_unknown_global);
    lua_setmetatable(lua, -2);
    lua_pushvalue(lua, -1);
    readonly_wrap(lua);
    lua_pushvalue(lua, -1);
    lua_setfield(lua, -3, "_G");
    lua_replace(lua, LUA_GLOBALSINDEX);
}

void libraries_open(lua_State *lua)
{
    static const char *const withheld[] = {"dofile",  "loadfile", "load",    "print",
                                           "getfenv", "setfenv",  "newproxy"};
    static const luaL_Reg libraries[] = {
        {"coroutine", open_coroutine}, {"string", open_string}, {"table", open_table},
        {"math", open_math},           {"bit", bit_open},       {"cjson", json_open},
        {"cmsgpack", cmsgpack_open},   {"struct", struct_open},
    };
    lua_pushcfunction(lua, luaopen_base);
    lua_call(lua, 0, 1);
    for (size_t i = 0; i < COUNT_OF(withheld); i++) {
        lua_pushnil(lua);
        lua_setfield(lua, -2, withheld[i]);
    }
    set_function(lua, "loadstring", load_string);
    set_function(lua, "pcall", protected_call);
    guard_install(lua, "unpack", guard_unpack);
    guard_install(lua, "collectgarbage", guard_collectgarbage);
    readonly_guard_base(lua);
    for (size_t i = 0; i < COUNT_OF(libraries); i++) {
        lua_pushcfunction(lua, libraries[i].func);
        lua_call(lua, 0, 1);
        readonly_wrap(lua);
        lua_setfield(lua, -2, libraries[i].name);
    }
    hide_string_metatable(lua);
    seal_globals(lua);
}

void libraries_reset(uint64_t seed)
{
    random_state = seed;
    json_reset();
}
