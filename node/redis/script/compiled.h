/* Compiled scripts, kept in the Lua state under their source. They so count as its memory, and go
 * with it. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_COMPILED_H
#define HEARSAY_NODE_REDIS_SCRIPT_COMPILED_H

#include "node/redis/script/sandbox.h"

#define CHUNK_NAME "@user_script"

/* Starts with none. */
void compiled_open(lua_State *lua);

/* Pushes the script's function, or returns false with the error on top of the stack. */
bool compiled_push(lua_State *lua, struct slice source);

#endif
