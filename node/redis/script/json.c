/* lua-cjson for scripts. It works in memory of its own, which the sandbox can neither count nor
 * free, so each call is first measured and then run to its end, which a timeout brings forward. Its
 * settings are not offered, because the measures rely on the defaults. */
#include "node/redis/script/libraries.h"

#include <lua-cjson.h>

enum {
    DEPTH_MAX = 1000,   /* cjson's own */
    VALUE_BYTES = 32,   /* a number's text, or a few nulls in a sparse array */
    ELEMENT_BYTES = 96, /* a decoded table or string, and its place in another */
    ESCAPE_BYTES = 6,
};

/* The state is never used after a timeout, so its own string may be the `input` that is blanked. */
static int call_shielded(lua_State *lua, struct slice input)
{
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_pushvalue(lua, 1); /* the original stays below the call, so that it is not collected */
    sandbox_shield();
    sandbox_blank_at_timeout((char *)input.data, input.length);
    int error = lua_pcall(lua, 1, 1, 0);
    sandbox_blank_at_timeout(NULL, 0);
    sandbox_unshield();
    return error != 0 ? luaL_error(lua, "%s", lua_tostring(lua, -1)) : 1;
}

/* Adds up the text of the value on top. A table may be in it any number of times. */
// NOLINTNEXTLINE(misc-no-recursion): no deeper than DEPTH_MAX
static void measure(lua_State *lua, int depth, size_t *bytes)
{
    *bytes += VALUE_BYTES;
    if (lua_type(lua, -1) == LUA_TSTRING)
        *bytes += ESCAPE_BYTES * lua_objlen(lua, -1);
    sandbox_need(*bytes);
    if (!lua_istable(lua, -1))
        return;
    if (depth > DEPTH_MAX)
        luaL_error(lua, "Cannot serialise, excessive nesting (%d)", depth);
    luaL_checkstack(lua, 3, "too deep");
    for (lua_pushnil(lua); lua_next(lua, -2) != 0; lua_pop(lua, 1)) {
        if (lua_type(lua, -2) == LUA_TSTRING)
            *bytes += ESCAPE_BYTES * lua_objlen(lua, -2);
        measure(lua, depth + 1, bytes);
    }
}

static int encode(lua_State *lua)
{
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    measure(lua, 1, &(size_t){0});
    return call_shielded(lua, (struct slice){0});
}

static int decode(lua_State *lua)
{
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    luaL_checkstring(lua, 1);
    struct slice text = slice_at(lua, 1);
    size_t bytes = 2 * text.length;
    for (size_t i = 0; i < text.length; i++)
        bytes += strchr(",:[{", text.data[i]) != NULL ? ELEMENT_BYTES : 0;
    sandbox_need(bytes);
    return call_shielded(lua, text);
}

static int open_without_buffer(lua_State *lua)
{
    luaopen_cjson(lua);
    lua_getfield(lua, -1, "encode_keep_buffer");
    lua_pushboolean(lua, false);
    lua_call(lua, 1, 0);
    return 1;
}

int json_open(lua_State *lua)
{
    static const char *const offered[] = {"encode", "decode", "null", NULL};
    lua_pushcfunction(lua, open_without_buffer);
    sandbox_shield();
    int error = lua_pcall(lua, 0, 1, 0);
    sandbox_unshield();
    if (error != 0)
        return lua_error(lua);
    lua_newtable(lua);
    for (const char *const *name = offered; *name != NULL; name++) {
        lua_getfield(lua, -2, *name);
        lua_setfield(lua, -2, *name);
    }
    libraries_guard(lua, "encode", encode);
    libraries_guard(lua, "decode", decode);
    return 1;
}
