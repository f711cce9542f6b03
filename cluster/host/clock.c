#include "cluster/host/clock.h"

#include <stdlib.h>

/* A century. A reading further ahead is nonsense, and to follow it could overflow the clock. */
#define LEAD_MS_MAX (UINT64_C(100) * 365 * 24 * 3600 * 1000)

enum {
    OFFSET_TOLERANCE_MS = 100,
    DRIFT_DIVISOR = 1000, /* clocks are taken to drift by less than one part in this */
};

void clock_hear(struct clock *clock, uint64_t version)
{
    uint64_t heard_ms = version >> CLOCK_COUNTER_BITS;
    if (heard_ms > clock->now_ms + LEAD_MS_MAX)
        return;
    if (version > clock->latest)
        clock->latest = version;
    /* Stay a millisecond short: clocks that tick out of phase would push each other ever on. */
    if (heard_ms > clock_cluster_ms(clock) + 1)
        clock->lead_ms = heard_ms - 1 - clock->now_ms;
}

/* A sample is short of the truth by the packet's delay, so the highest one is the best. It fades
 * at the rate of drift. */
void clock_offset_sample(struct clock_offset *offset, uint64_t peer_now_ms, uint64_t now_ms)
{
    int64_t sample_ms = (int64_t)peer_now_ms - (int64_t)now_ms;
    int64_t faded_ms = (int64_t)((now_ms - offset->estimated_at_ms) / DRIFT_DIVISOR);
    if (offset->estimated_at_ms != 0 && sample_ms < offset->estimate_ms - faded_ms)
        return;
    offset->estimate_ms = sample_ms;
    offset->estimated_at_ms = now_ms;
    if (llabs(sample_ms) <= OFFSET_TOLERANCE_MS / 2)
        offset->ms = 0;
    else if (llabs(sample_ms - offset->ms) > OFFSET_TOLERANCE_MS)
        offset->ms = sample_ms;
}
