/* Read-only tables, which Lua 5.1 lacks. Every table that outlasts a script is hidden behind a
 * *view*: an empty table whose metatable reads from the hidden one and refuses writes. The
 * functions that bypass metatables are replaced by ones that know of views. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_READONLY_H
#define HEARSAY_NODE_REDIS_SCRIPT_READONLY_H

#include "node/redis/script/sandbox.h"

/* Replaces the table on top with a view of it. */
void readonly_wrap(lua_State *lua);

/* These replace those functions in the library on top. */
void readonly_guard_base(lua_State *lua);
void readonly_guard_table(lua_State *lua);

#endif
