/* A guard stands in for one of Lua's own functions, and has the original as its upvalue. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_GUARD_H
#define HEARSAY_NODE_REDIS_SCRIPT_GUARD_H

#include <lua.h>

/* Replaces a function of the table on top. */
static inline void guard_install(lua_State *lua, const char *name, lua_CFunction guard)
{
    lua_getfield(lua, -1, name);
    lua_pushcclosure(lua, guard, 1);
    lua_setfield(lua, -2, name);
}

/* For an original that has no upvalues. Its errors then name the script's line. */
static inline int guard_call_original(lua_State *lua)
{
    return lua_tocfunction(lua, lua_upvalueindex(1))(lua);
}

#endif
