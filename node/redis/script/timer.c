#include "node/redis/script/timer.h"

#include <signal.h>
#include <time.h>
#include <unistd.h>

#include "common/alloc.h"
#include "common/timing.h"

enum {
    NS_PER_US = 1000,
    NS_PER_SECOND = 1000000000,
    SLACK_NS = 1000000,
};

/* A signal handler can be given nothing but a global. */
static struct {
    timer_t id;
    bool exists;
    void (*on_expiry)(void);
    volatile sig_atomic_t is_started;
    uint64_t set_ns; /* what the kernel's timer was last set to */
    /* By the steady clock, which needs no system call and is never slower than processor time. */
    uint64_t set_at_ns;
    uint64_t started_at_ns;
} timer;

static void on_signal(int number)
{
    (void)number;
    if (timer.is_started)
        timer.on_expiry();
}

static bool make_timer(void)
{
    struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGVTALRM};
    event._sigev_un._tid = gettid();
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_NODEFER | SA_RESTART};
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGVTALRM);
    return sigaction(SIGVTALRM, &action, NULL) == 0 &&
           pthread_sigmask(SIG_UNBLOCK, &signals, NULL) == 0 &&
           timer_create(CLOCK_THREAD_CPUTIME_ID, &event, &timer.id) == 0;
}

/* Whether the kernel's timer is sure to have at least `ns` left, and not much more. */
static bool is_set_for(uint64_t ns)
{
    uint64_t age_ns = timer.started_at_ns - timer.set_at_ns;
    return age_ns < SLACK_NS && timer.set_ns >= ns + age_ns &&
           timer.set_ns - ns <= (uint64_t)2 * SLACK_NS;
}

bool timer_start(uint64_t ns, void (*on_expiry)(void))
{
    timer.exists = timer.exists || make_timer();
    if (!timer.exists)
        return false;
    timer.on_expiry = on_expiry;
    timer.started_at_ns = steady_us() * NS_PER_US;
    if (!is_set_for(ns)) {
        timer.set_ns = ns + SLACK_NS;
        timer.set_at_ns = timer.started_at_ns;
        struct timespec value = {(time_t)(timer.set_ns / NS_PER_SECOND),
                                 (long)(timer.set_ns % NS_PER_SECOND)};
        timer_settime(timer.id, 0, &(struct itimerspec){.it_value = value}, NULL);
    }
    timer.is_started = true;
    return true;
}

uint64_t timer_stop(void)
{
    timer.is_started = false;
    uint64_t passed_ns = steady_us() * NS_PER_US - timer.started_at_ns;
    if (passed_ns < SLACK_NS)
        return passed_ns;
    struct itimerspec left = {0};
    timer_gettime(timer.id, &left);
    uint64_t left_ns =
        (uint64_t)left.it_value.tv_sec * NS_PER_SECOND + (uint64_t)left.it_value.tv_nsec;
    return MIN(passed_ns, timer.set_ns - MIN(left_ns, timer.set_ns));
}
