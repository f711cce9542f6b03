/* What is kept in Lua's registry, by index. Scripts cannot reach it. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_REGISTRY_H
#define HEARSAY_NODE_REDIS_SCRIPT_REGISTRY_H

#include <lua.h>

enum registry_place {
    REGISTRY_GLOBALS = 1, /* the table itself, and not the view that scripts have */
    REGISTRY_KEYS_NAME,
    REGISTRY_ARGV_NAME,
    REGISTRY_ERROR_HANDLER,
    REGISTRY_COMPILED,
    REGISTRY_LAST_SOURCE,
    REGISTRY_LAST_COMPILED,
};

static inline void registry_push(lua_State *lua, enum registry_place place)
{
    lua_rawgeti(lua, LUA_REGISTRYINDEX, (int)place);
}

/* Pops the value. */
static inline void registry_set(lua_State *lua, enum registry_place place)
{
    lua_rawseti(lua, LUA_REGISTRYINDEX, (int)place);
}

#endif
