/* The Lua state in which scripts run, within limits on time and memory.
 *
 * A script that passes a limit gets no error that it could catch: it is abandoned where it stands,
 * even in the middle of a string pattern. The state may then be half changed, so its memory is
 * freed block by block and the next script gets a new one. Otherwise the state is kept.
 *
 * A process has one sandbox, which runs one script at a time, always on the same thread. */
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
    SANDBOX_FAILED, /* the job raised an error, or there is no timer */
    SANDBOX_ABANDONED,
};

struct sandbox_job {
    void (*open)(lua_State *lua); /* fills a new state; the same for every job */
    void (*run)(lua_State *lua);
    size_t bytes_max;      /* that the state may grow by */
    size_t kept_bytes_max; /* of the whole state afterwards, garbage included */
};

/* Takes the processor time used from `ns_left`. */
enum sandbox_outcome sandbox_run(const struct sandbox_job *job, uint64_t *ns_left);

/* Code that allocates outside Lua, takes a lock or changes the node must run between these, and
 * raise no error. A limit that is passed meanwhile takes effect at the end. */
void sandbox_shield(void);
void sandbox_unshield(void);
bool sandbox_is_over_limit(void);

/* Ends the job, past any pcall or coroutine, shielded or not. SANDBOX_ABANDONED keeps the state, so
 * it is only for a C function that Lua has called, between its own calls to Lua. */
_Noreturn void sandbox_abandon(enum sandbox_outcome outcome);

/* The job has changed the state in a way that the next must not see, so it is not to be kept. */
void sandbox_taint(void);

/* Whether this is the job's own thread, and not a coroutine that it has made. */
bool sandbox_is_job_thread(const lua_State *lua);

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

/* The same for an argument, which raises an error for anything else. */
static inline struct slice check_slice(lua_State *lua, int argument)
{
    struct slice bytes;
    bytes.data = luaL_checklstring(lua, argument, &bytes.length);
    return bytes;
}

#endif
