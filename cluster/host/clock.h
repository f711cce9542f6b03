/* Time, as the cluster sees it.
 *
 * Each node has its own clock, which never jumps; timers and expiry use it. The cluster clock is a
 * hybrid logical clock on top: it runs with the node's own, and leaps forward to any later reading
 * heard from a peer. Its readings are the versions of writes. */
#ifndef HEARSAY_CLUSTER_CLOCK_H
#define HEARSAY_CLUSTER_CLOCK_H

#include <stdbool.h>
#include <stdint.h>

enum {
    CLOCK_COUNTER_BITS = 20
};

struct clock {
    uint64_t now_ms;
    uint64_t lead_ms; /* of the cluster clock */
    uint64_t latest;  /* the highest version given out or heard of */
    uint64_t issued;  /* the last that was given out here */
};

static inline uint64_t clock_cluster_ms(const struct clock *clock)
{
    return clock->now_ms + clock->lead_ms;
}

static inline uint64_t clock_read(const struct clock *clock)
{
    uint64_t physical = clock_cluster_ms(clock) << CLOCK_COUNTER_BITS;
    return physical > clock->latest ? physical : clock->latest;
}

/* A version above every one that this node has heard of. */
static inline uint64_t clock_next(struct clock *clock)
{
    return clock->issued = clock->latest = clock_read(clock) + 1;
}

void clock_hear(struct clock *clock, uint64_t version);

/* How far a peer's own clock is ahead of ours. */
struct clock_offset {
    int64_t ms; /* steady, and 0 while the clocks are close, so that deadlines read back exactly */
    int64_t estimate_ms;
    uint64_t estimated_at_ms;
};

void clock_offset_sample(struct clock_offset *offset, uint64_t peer_now_ms, uint64_t now_ms);

#endif
