/* Emptying the store of arcs that this node no longer holds, a bounded step at a time. */
#include "cluster/replication/internal.h"

enum {
    PURGE_STEP_WORK = 4096
};

/* Returns the position that it got to. */
static uint64_t purge(struct replication *self, struct arcs arcs, size_t budget)
{
    for (size_t i = 0; i < arcs.count; i++) {
        for (uint64_t first = arcs.at[i].first; first <= arcs.at[i].last; budget -= budget > 0) {
            uint32_t last = MIN(store_part_end(self->store, (uint32_t)first), arcs.at[i].last);
            if (budget == 0 ||
                !store_purge(self->store, (struct arc){(uint32_t)first, last}, &budget))
                return first;
            first = (uint64_t)last + 1;
        }
    }
    return RING_POSITIONS;
}

bool purge_step(struct replication *self)
{
    if (arcs_empty(self->held.purging))
        return false;
    uint64_t reached = purge(self, self->held.purging, PURGE_STEP_WORK);
    if (reached > 0)
        arcs_remove(&self->held.purging, arcs_of(&(struct arc){0, (uint32_t)(reached - 1)}));
    self->events->needs_plan |= arcs_empty(self->held.purging);
    return true;
}

void purge_now(struct replication *self, struct arcs arcs)
{
    arcs = arcs_both(self->pool, arcs, self->held.purging);
    purge(self, arcs, SIZE_MAX);
    arcs_remove(&self->held.purging, arcs);
}
