#include "node/redis/script/compiled.h"

#include "node/redis/script/libraries.h"
#include "node/redis/script/registry.h"

enum {
    /* Lua's hash skips bytes of a long string, so similar sources may all be compared in turn. */
    COMPILED_COUNT_MAX = 1024,
};

static size_t count;
/* The bytes of REGISTRY_LAST_SOURCE, or NULL. Comparing with them is faster than a look-up. */
static struct slice last_source;

void compiled_open(lua_State *lua)
{
    count = 0;
    last_source.data = NULL;
    lua_newtable(lua);
    registry_set(lua, REGISTRY_COMPILED);
}

/* Leaves on top the function for the source that was there, or returns false with the error there.
 * When the table is full it starts afresh; what is still in use is soon compiled again. */
static bool find_or_compile(lua_State *lua)
{
    if (count == COMPILED_COUNT_MAX)
        compiled_open(lua);
    int source = lua_gettop(lua);
    registry_push(lua, REGISTRY_COMPILED);
    lua_pushvalue(lua, source);
    lua_rawget(lua, -2);
    if (!lua_isnil(lua, -1))
        return true;
    if (!libraries_compile(lua, slice_at(lua, source), CHUNK_NAME))
        return false;
    lua_pushvalue(lua, source);
    lua_pushvalue(lua, -2);
    lua_rawset(lua, source + 1);
    count++;
    return true;
}

bool compiled_push(lua_State *lua, struct slice source)
{
    if (last_source.data == NULL || !slice_equal(source, last_source)) {
        int top = lua_gettop(lua);
        push_slice(lua, source);
        if (!find_or_compile(lua))
            return false;
        registry_set(lua, REGISTRY_LAST_COMPILED);
        lua_settop(lua, top + 1);
        last_source = slice_at(lua, -1);
        registry_set(lua, REGISTRY_LAST_SOURCE);
    }
    registry_push(lua, REGISTRY_LAST_COMPILED);
    return true;
}
