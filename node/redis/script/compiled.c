#include "node/redis/script/compiled.h"

#include "node/redis/script/libraries.h"

enum {
    /* Lua's hash skips bytes of a long string, so similar sources may all be compared in turn. */
    COMPILED_COUNT_MAX = 1024,
};

/* Its address is the table's key in the registry. */
static size_t count;

void compiled_open(lua_State *lua)
{
    count = 0;
    lua_pushlightuserdata(lua, &count);
    lua_newtable(lua);
    lua_rawset(lua, LUA_REGISTRYINDEX);
}

/* When it is full it starts afresh; what is still in use is soon compiled again. */
bool compiled_push(lua_State *lua, struct slice source)
{
    if (count == COMPILED_COUNT_MAX)
        compiled_open(lua);
    lua_pushlightuserdata(lua, &count);
    lua_rawget(lua, LUA_REGISTRYINDEX);
    push_slice(lua, source);
    lua_rawget(lua, -2);
    bool is_compiled = !lua_isnil(lua, -1);
    if (!is_compiled) {
        lua_pop(lua, 1);
        is_compiled = libraries_compile(lua, source, CHUNK_NAME);
        if (is_compiled) {
            push_slice(lua, source);
            lua_pushvalue(lua, -2);
            lua_rawset(lua, -4);
            count++;
        }
    }
    lua_replace(lua, -2);
    return is_compiled;
}
