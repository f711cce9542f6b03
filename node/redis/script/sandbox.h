/* A Lua state that lasts for one script, within limits on time and memory.
 *
 * No state is shared, so scripts cannot affect each other. One that passes a limit gets no error
 * that it could catch: it is abandoned where it stands, even in the middle of a string pattern, and
 * its memory is freed block by block. One sandbox runs at a time, always on the same thread. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_SANDBOX_H
#define HEARSAY_NODE_REDIS_SCRIPT_SANDBOX_H

#include <lauxlib.h>
#include <lua.h>
#include <stdint.h>

#include "common/slice.h"

enum sandbox_outcome {
    SANDBOX_DONE,
    SANDBOX_OUT_OF_TIME,
    SANDBOX_OUT_OF_MEMORY,
    SANDBOX_FAILED, /* `main` raised an error, or there is no timer */
    SANDBOX_ABANDONED,
};

/* Calls `main` with `context` as its argument, and takes the processor time used from `ns_left`. */
enum sandbox_outcome sandbox_run(lua_CFunction main, void *context, size_t bytes_max,
                                 uint64_t *ns_left);

/* Code that allocates outside Lua, takes a lock or changes the node must run between these, and
 * raise no error. A limit that is passed meanwhile takes effect at the end. */
void sandbox_shield(void);
void sandbox_unshield(void);
bool sandbox_is_over_limit(void);

/* For a shielded parser that must end by itself, to free its memory: when the time is up, its input
 * is overwritten with zeroes. Call it again with no bytes once the parser has returned. */
void sandbox_blank_at_timeout(char *input, size_t length);

/* Ends the script unless it has room for so many bytes more. */
void sandbox_need(size_t bytes);

_Noreturn void sandbox_abandon(enum sandbox_outcome outcome);

static inline void push_slice(lua_State *lua, struct slice bytes)
{
    lua_pushlstring(lua, bytes.data, bytes.length);
}

/* Of a string or number; `data` is NULL for anything else. */
static inline struct slice slice_at(lua_State *lua, int index)
{
    struct slice bytes;
    bytes.data = lua_tolstring(lua, index, &bytes.length);
    return bytes;
}

#endif
