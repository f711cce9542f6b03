#include "node/redis/script/readonly.h"

#include "node/redis/script/guard.h"

#define READONLY_ERROR "Attempt to modify a readonly table"

/* Its address is the key under which a view's metatable has the hidden table. No script can make
 * such a key. */
static char hidden_key;

static int refuse_assignment(lua_State *lua)
{
    return luaL_error(lua, READONLY_ERROR);
}

void readonly_wrap(lua_State *lua)
{
    lua_newtable(lua);
    lua_createtable(lua, 0, 4);
    lua_pushvalue(lua, -3);
    lua_setfield(lua, -2, "__index");
    lua_pushcfunction(lua, refuse_assignment);
    lua_setfield(lua, -2, "__newindex");
    lua_pushboolean(lua, false);
    lua_setfield(lua, -2, "__metatable");
    lua_pushlightuserdata(lua, &hidden_key);
    lua_pushvalue(lua, -4);
    lua_rawset(lua, -3);
    lua_setmetatable(lua, -2);
    lua_replace(lua, -2);
}

/* If the first argument is a view, replaces it with the hidden table. */
static bool unwrap(lua_State *lua)
{
    if (!lua_getmetatable(lua, 1))
        return false;
    lua_pushlightuserdata(lua, &hidden_key);
    lua_rawget(lua, -2);
    bool is_view = lua_istable(lua, -1);
    if (is_view)
        lua_replace(lua, 1);
    lua_pop(lua, is_view ? 1 : 2);
    return is_view;
}

/* As in Redis, this error names no line. */
static int guard_write(lua_State *lua)
{
    if (!unwrap(lua))
        return guard_call_original(lua);
    lua_pushliteral(lua, READONLY_ERROR);
    return lua_error(lua);
}

/* For a function that does not give its first argument away. */
static int guard_read(lua_State *lua)
{
    unwrap(lua);
    return guard_call_original(lua);
}

static int guard_getmetatable(lua_State *lua)
{
    if (!unwrap(lua))
        return guard_call_original(lua);
    lua_pushnil(lua);
    return 1;
}

/* Its upvalues are Lua's own `next`, and the slower one that knows of views. */
static int pairs(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    lua_settop(lua, 1);
    lua_pushvalue(lua, 1);
    lua_pushvalue(lua, lua_upvalueindex(unwrap(lua) ? 2 : 1));
    lua_insert(lua, 2);
    lua_pushnil(lua);
    return 3;
}

void readonly_guard_base(lua_State *lua)
{
    lua_getfield(lua, -1, "next");
    lua_pushvalue(lua, -2);
    guard_install(lua, "next", guard_read);
    lua_getfield(lua, -1, "next");
    lua_remove(lua, -2);
    lua_pushcclosure(lua, pairs, 2);
    lua_setfield(lua, -2, "pairs");
    guard_install(lua, "rawget", guard_read);
    guard_install(lua, "getmetatable", guard_getmetatable);
    guard_install(lua, "rawset", guard_write);
    guard_install(lua, "setmetatable", guard_write);
}

/* The others that write do so only to a table with elements, which no view has. */
void readonly_guard_table(lua_State *lua)
{
    guard_install(lua, "insert", guard_write);
    guard_install(lua, "foreach", guard_read);
}
