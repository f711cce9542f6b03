/* What a script finds in its globals, apart from `redis`, KEYS and ARGV. Scripts share them, so
 * whatever one can reach is either read-only or put back by libraries_reset(). */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_LIBRARIES_H
#define HEARSAY_NODE_REDIS_SCRIPT_LIBRARIES_H

#include <math.h>

#include "node/redis/script/sandbox.h"

enum {
    /* Of tables within tables that cjson and cmsgpack follow, whatever their settings. */
    LIBRARY_DEPTH_MAX = 2000,
};

/* Pushes the table that holds the globals. Scripts see it through a view that refuses writes. */
void libraries_open(lua_State *lua);

/* Readies them for the next script, whose math.random starts from `seed`. */
void libraries_reset(uint64_t seed);

/* Pushes the function for a source text, or returns false with the error pushed instead. */
bool libraries_compile(lua_State *lua, struct slice source, const char *name);

/* Each pushes its library. */
int bit_open(lua_State *lua);
int cmsgpack_open(lua_State *lua);
int struct_open(lua_State *lua);

/* A key that an array could have, which is a whole number from 1 up; otherwise 0. */
static inline double index_at(lua_State *lua, int key)
{
    double number = lua_type(lua, key) == LUA_TNUMBER ? lua_tonumber(lua, key) : 0;
    return number >= 1 && floor(number) == number ? number : 0;
}

#endif
