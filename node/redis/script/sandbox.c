#include "node/redis/script/sandbox.h"

#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <time.h>
#include <unistd.h>

#include "common/alloc.h"

enum {
    NS_PER_SECOND = 1000000000,
    BLOCK_OVERHEAD_BYTES = 32, /* its header, and about what malloc() adds */
};

struct block {
    LIST_ENTRY(block) link;
};

/* A signal handler can be given nothing but a global. */
static struct {
    sigjmp_buf exit;
    volatile sig_atomic_t shields;
    volatile sig_atomic_t outcome;
    LIST_HEAD(, block) blocks;
    size_t bytes;
    size_t bytes_max;
    char *volatile input;
    volatile size_t input_length;
    timer_t timer;
    bool has_timer;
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

void sandbox_need(size_t bytes)
{
    if (bytes <= sandbox.bytes_max - MIN(sandbox.bytes, sandbox.bytes_max))
        return;
    if (sandbox.shields == 0)
        sandbox_abandon(SANDBOX_OUT_OF_MEMORY);
    sandbox.outcome = SANDBOX_OUT_OF_MEMORY;
}

/* Unshielded code touches only the sandbox's memory, which is never read again. */
static void on_timer(int number)
{
    (void)number;
    if (sandbox.shields == 0)
        sandbox_abandon(SANDBOX_OUT_OF_TIME);
    sandbox.outcome = SANDBOX_OUT_OF_TIME;
    if (sandbox.input_length > 0)
        memset(sandbox.input, 0, sandbox.input_length);
}

void sandbox_blank_at_timeout(char *input, size_t length)
{
    sandbox.input_length = 0;
    sandbox.input = input;
    sandbox.input_length = length;
    if (length > 0 && sandbox_is_over_limit())
        memset(input, 0, length);
}

static size_t cost(size_t bytes)
{
    return bytes > 0 ? MIN(bytes, SIZE_MAX / 2) + BLOCK_OVERHEAD_BYTES : 0;
}

static void *allocate(void *context, void *memory, size_t old_bytes, size_t new_bytes)
{
    (void)context;
    if (new_bytes > old_bytes)
        sandbox_need(cost(new_bytes) - cost(old_bytes));
    sandbox_shield();
    struct block *block = memory != NULL ? (struct block *)memory - 1 : NULL;
    if (block != NULL)
        LIST_REMOVE(block, link);
    sandbox.bytes += cost(new_bytes) - cost(old_bytes);
    if (new_bytes > 0) {
        block = must_realloc(block, 1, sizeof *block + new_bytes);
        LIST_INSERT_HEAD(&sandbox.blocks, block, link);
    } else {
        free(block);
    }
    sandbox_unshield();
    return new_bytes > 0 ? block + 1 : NULL;
}

/* It counts this thread's processor time, so that a busy or paused host fails no script. */
static bool make_timer(void)
{
    struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGVTALRM};
    event._sigev_un._tid = gettid();
    struct sigaction action = {.sa_handler = on_timer, .sa_flags = SA_NODEFER | SA_RESTART};
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGVTALRM);
    return sigaction(SIGVTALRM, &action, NULL) == 0 &&
           pthread_sigmask(SIG_UNBLOCK, &signals, NULL) == 0 &&
           timer_create(CLOCK_THREAD_CPUTIME_ID, &event, &sandbox.timer) == 0;
}

/* Returns the time that it had left. */
static uint64_t set_timer(uint64_t ns)
{
    struct itimerspec old = {0};
    struct itimerspec new = {
        .it_value = {(time_t)(ns / NS_PER_SECOND), (long)(ns % NS_PER_SECOND)}};
    timer_settime(sandbox.timer, 0, &new, &old);
    return (uint64_t)old.it_value.tv_sec * NS_PER_SECOND + (uint64_t)old.it_value.tv_nsec;
}

static void enter(lua_CFunction main, void *context)
{
    if (sigsetjmp(sandbox.exit, 0) != 0)
        return;
    sandbox_unshield();
    int error = lua_cpcall(lua_newstate(allocate, NULL), main, context);
    sandbox_abandon(error != 0 ? SANDBOX_FAILED : SANDBOX_DONE);
}

enum sandbox_outcome sandbox_run(lua_CFunction main, void *context, size_t bytes_max,
                                 uint64_t *ns_left)
{
    sandbox.has_timer = sandbox.has_timer || make_timer();
    if (!sandbox.has_timer || *ns_left == 0)
        return sandbox.has_timer ? SANDBOX_OUT_OF_TIME : SANDBOX_FAILED;
    sandbox.outcome = SANDBOX_DONE;
    sandbox.bytes = 0;
    sandbox.bytes_max = bytes_max;
    set_timer(*ns_left);
    enter(main, context);
    enum sandbox_outcome outcome = (enum sandbox_outcome)sandbox.outcome;
    *ns_left = set_timer(0);
    for (struct block *block = LIST_FIRST(&sandbox.blocks), *next; block != NULL; block = next) {
        next = LIST_NEXT(block, link);
        free(block);
    }
    LIST_INIT(&sandbox.blocks);
    return outcome;
}
