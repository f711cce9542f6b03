/* How long requests and the loop's turns take, with a few readings of the clock in each turn. */
#ifndef HEARSAY_NODE_OBSERVE_TIMINGS_H
#define HEARSAY_NODE_OBSERVE_TIMINGS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    HISTOGRAM_BOUNDS = 15
};

extern const uint32_t histogram_bounds_us[HISTOGRAM_BOUNDS];

struct histogram {
    uint64_t counts[HISTOGRAM_BOUNDS + 1]; /* above the bound before, and up to its own */
    uint64_t sum_us;
};

void histogram_add(struct histogram *histogram, uint64_t duration_us, uint64_t times);

struct timings {
    struct histogram turns;
    struct histogram at_once; /* requests answered in the turn that started them */
    struct histogram waited;  /* requests that waited for another member */

    uint64_t now_us;
    uint64_t began_us;     /* this turn's first reading, or 0 */
    uint64_t answered;     /* at once, in this turn */
    uint64_t processor_us; /* the thread's, as of `sampled_us` */
    uint64_t sampled_us;
    uint64_t unsampled_us;  /* the length of the turns since then */
    uint64_t longest_us[2]; /* in even and odd seconds */
};

/* Reads the clock, and returns steady_ms(). */
uint64_t timings_tick(struct timings *timings);

/* A turn's length leaves out any time that the process was kept off the processor. */
void timings_end_turn(struct timings *timings);

/* Over the last one to two seconds. */
uint64_t timings_longest_turn_us(const struct timings *timings);

#endif
