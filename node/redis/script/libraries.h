/* What a script finds in its globals, apart from `redis`, KEYS and ARGV. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_LIBRARIES_H
#define HEARSAY_NODE_REDIS_SCRIPT_LIBRARIES_H

#include "node/redis/script/sandbox.h"

/* Pushes the table that holds the globals. Scripts see it through one that refuses writes. */
void libraries_open(lua_State *lua);

/* Pushes the function for a source text, or returns false with the error pushed instead. */
bool libraries_compile(lua_State *lua, struct slice source, const char *name);

/* Pushes the `cjson` library. */
int json_open(lua_State *lua);

/* Replaces a function of the table on top with `guard`, which has the original as its upvalue. */
void libraries_guard(lua_State *lua, const char *name, lua_CFunction guard);

#endif
