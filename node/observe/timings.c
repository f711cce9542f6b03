#include "node/observe/timings.h"

#include "common/alloc.h"
#include "common/timing.h"

enum {
    SAMPLE_GAP_US = 1000,
    US_PER_S = 1000000,
};

const uint32_t histogram_bounds_us[HISTOGRAM_BOUNDS] = {
    25, 50, 100, 250, 500, 1000, 2500, 5000, 10000, 25000, 50000, 100000, 500000, 1000000, 5000000,
};

void histogram_add(struct histogram *histogram, uint64_t duration_us, uint64_t times)
{
    size_t bucket = 0;
    while (bucket < HISTOGRAM_BOUNDS && duration_us > histogram_bounds_us[bucket])
        bucket++;
    histogram->counts[bucket] += times;
    histogram->sum_us += duration_us * times;
}

uint64_t timings_tick(struct timings *timings)
{
    timings->now_us = steady_us();
    if (timings->began_us == 0)
        timings->began_us = timings->now_us;
    return timings->now_us / 1000;
}

void timings_end_turn(struct timings *timings)
{
    timings_tick(timings);
    uint64_t now_us = timings->now_us;
    uint64_t length_us = now_us - timings->began_us;
    histogram_add(&timings->at_once, length_us, timings->answered);
    timings->began_us = timings->answered = 0;

    /* The thread's own clock costs a system call, which a run of short turns can do without. */
    timings->unsampled_us += length_us;
    if (timings->unsampled_us >= SAMPLE_GAP_US ||
        now_us / US_PER_S != timings->sampled_us / US_PER_S) {
        uint64_t processor_us = thread_processor_us();
        length_us = MIN(length_us, processor_us - timings->processor_us);
        if (now_us / US_PER_S != timings->sampled_us / US_PER_S)
            timings->longest_us[now_us / US_PER_S % 2] = 0;
        timings->processor_us = processor_us;
        timings->sampled_us = now_us;
        timings->unsampled_us = 0;
    }
    uint64_t *longest_us = &timings->longest_us[timings->sampled_us / US_PER_S % 2];
    *longest_us = MAX(*longest_us, length_us);
    histogram_add(&timings->turns, length_us, 1);
}

uint64_t timings_longest_turn_us(const struct timings *timings)
{
    return MAX(timings->longest_us[0], timings->longest_us[1]);
}
