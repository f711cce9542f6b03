/* Jobs run on a Lua thread, and never on the state's main one. Lua keeps all that it knows of calls
 * in progress in the thread, so a jump out of a C function spoils only the threads that it leaves.
 * They are left to the collector. */
#include "node/redis/script/sandbox.h"

#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>

#include "common/alloc.h"
#include "node/redis/script/heap.h"
#include "node/redis/script/timer.h"

/* A signal handler can be given nothing but a global. */
static struct {
    sigjmp_buf exit;
    volatile sig_atomic_t shields;
    volatile sig_atomic_t outcome;
    lua_State *state;
    lua_State *thread; /* held by the state's stack */
    bool is_tainted;
    struct heap heap;
    size_t bytes_max;
} sandbox = {.shields = 1};

void sandbox_abandon(enum sandbox_outcome outcome)
{
    sandbox.shields = 1;
    sandbox.outcome = (sig_atomic_t)outcome;
    siglongjmp(sandbox.exit, 1);
}

void sandbox_shield(void)
{
    sandbox.shields++;
    atomic_signal_fence(memory_order_seq_cst);
}

void sandbox_unshield(void)
{
    atomic_signal_fence(memory_order_seq_cst);
    if (--sandbox.shields == 0 && sandbox_is_over_limit())
        sandbox_abandon((enum sandbox_outcome)sandbox.outcome);
}

bool sandbox_is_over_limit(void)
{
    return sandbox.outcome != SANDBOX_DONE;
}

void sandbox_taint(void)
{
    sandbox.is_tainted = true;
}

bool sandbox_is_job_thread(const lua_State *lua)
{
    return lua == sandbox.thread;
}

/* Unshielded code touches only the sandbox's memory, which is then never read again. */
static void pass_limit(enum sandbox_outcome outcome)
{
    if (sandbox.shields == 0)
        sandbox_abandon(outcome);
    if (!sandbox_is_over_limit())
        sandbox.outcome = (sig_atomic_t)outcome;
}

static void on_expiry(void)
{
    pass_limit(SANDBOX_OUT_OF_TIME);
}

static int on_panic(lua_State *lua)
{
    (void)lua;
    sandbox_abandon(SANDBOX_FAILED);
}

static void *allocate(void *context, void *memory, size_t old_bytes, size_t new_bytes)
{
    (void)context;
    if (memory == NULL && new_bytes == 0)
        return NULL;
    if (new_bytes > old_bytes &&
        sandbox.heap.bytes + heap_cost(new_bytes) - heap_cost(old_bytes) > sandbox.bytes_max)
        pass_limit(SANDBOX_OUT_OF_MEMORY);
    sandbox_shield();
    memory = heap_resize(&sandbox.heap, memory, old_bytes, new_bytes);
    sandbox_unshield();
    return memory;
}

static void discard_state(void)
{
    heap_free_all(&sandbox.heap);
    sandbox.state = sandbox.thread = NULL;
    sandbox.is_tainted = false;
}

static void enter(const struct sandbox_job *job)
{
    if (sigsetjmp(sandbox.exit, 0) != 0)
        return;
    sandbox_unshield();
    if (sandbox.state == NULL) {
        sandbox.state = lua_newstate(allocate, NULL);
        lua_atpanic(sandbox.state, on_panic);
        job->open(sandbox.state);
    }
    if (sandbox.thread == NULL) {
        lua_settop(sandbox.state, 0);
        sandbox.thread = lua_newthread(sandbox.state);
    }
    job->run(sandbox.thread);
    lua_settop(sandbox.thread, 0);
    sandbox_shield();
}

/* Collects garbage if the state is too large, and returns whether it is now small enough to keep.
 * That takes half the limit, so that collections are far apart. No timer runs here, so a state far
 * over the limit is not even tried. */
static bool shrink_state(size_t bytes_max)
{
    if (sandbox.heap.bytes <= bytes_max)
        return true;
    if (sandbox.heap.bytes > 2 * bytes_max)
        return false;
    sandbox.bytes_max = SIZE_MAX;
    lua_gc(sandbox.state, LUA_GCCOLLECT, 0);
    return sandbox.heap.bytes <= bytes_max / 2;
}

enum sandbox_outcome sandbox_run(const struct sandbox_job *job, uint64_t *ns_left)
{
    if (*ns_left == 0)
        return SANDBOX_OUT_OF_TIME;
    sandbox.outcome = SANDBOX_DONE;
    sandbox.bytes_max = sandbox.heap.bytes + job->bytes_max;
    if (!timer_start(*ns_left, on_expiry))
        return SANDBOX_FAILED;
    enter(job);
    uint64_t used_ns = timer_stop();
    enum sandbox_outcome outcome = (enum sandbox_outcome)sandbox.outcome;
    *ns_left -= outcome == SANDBOX_OUT_OF_TIME ? *ns_left : MIN(used_ns, *ns_left);
    if (outcome == SANDBOX_ABANDONED)
        sandbox.thread = NULL;
    bool is_sound = outcome == SANDBOX_DONE || outcome == SANDBOX_ABANDONED;
    if (!is_sound || sandbox.is_tainted || !shrink_state(job->kept_bytes_max))
        discard_state();
    return outcome;
}
