#include "common/timing.h"

#include <stdlib.h>
#include <time.h>

#define NS_PER_MS 1000000

static uint64_t read_ns(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

uint64_t wall_ms(void)
{
    return read_ns(CLOCK_REALTIME) / NS_PER_MS;
}

uint64_t steady_us(void)
{
    static uint64_t offset_ns;
    uint64_t now_ns = read_ns(CLOCK_BOOTTIME);
    if (offset_ns == 0)
        offset_ns = read_ns(CLOCK_REALTIME) - now_ns;
    return (now_ns + offset_ns) / 1000;
}

uint64_t steady_ms(void)
{
    return steady_us() / 1000;
}

uint64_t thread_processor_us(void)
{
    return read_ns(CLOCK_THREAD_CPUTIME_ID) / 1000;
}

int64_t wall_lead_ms(void)
{
    enum {
        JUMP_MS = 50
    };
    static int64_t lead_ms;
    uint64_t before_ms = steady_ms();
    int64_t sample_ms = (int64_t)(wall_ms() - before_ms);
    /* If we were held up between the readings, they say nothing. */
    if (llabs(sample_ms - lead_ms) > JUMP_MS && steady_ms() - before_ms <= 1)
        lead_ms = sample_ms;
    return lead_ms;
}

void sleep_ms(unsigned ms)
{
    nanosleep(&(struct timespec){ms / 1000, (long)(ms % 1000) * NS_PER_MS}, NULL);
}
