/* Keeping the whole process under `memory`. Only the store can give memory back on demand, so
 * its limit is what everything else leaves:
 *
 *   the store's limit = memory - buffers - sockets - whatever else is resident beyond 8 MB
 *
 * Buffers are counted as they grow, and the rest is asked of the kernel now and then. The
 * process may go over for a moment by its slack, which is a tenth of `memory` and 4 MB. */
#ifndef HEARSAY_NODE_LIMITS_CEILING_H
#define HEARSAY_NODE_LIMITS_CEILING_H

#include "node/store/store.h"

struct ceiling_options {
    size_t memory_bytes;
    size_t client_bytes; /* the budget of all clients together */
    size_t max_value;
    bool evicts;
};

struct ceiling {
    struct store *store;
    size_t memory_bytes;
    /* Kept from a store that may not evict, even while nothing else uses them. Once full, it
     * could not give them back when buffers came to need them. */
    size_t reserved_bytes;
    /* All buffers' and sockets' size when the store's limit was last set. Growth is measured from
     * it. */
    size_t buffer_bytes;
    size_t client_bytes;
    size_t socket_bytes;      /* not resident, but charged to a container all the same */
    size_t unaccounted_bytes; /* resident, and neither the store's nor in a buffer */
    /* The lowest `unaccounted_bytes` since malloc_trim() was last called. That is slow, so it is
     * called again only after a rise from here. */
    size_t untrimmed_bytes;
    /* buffers_large_count() as last measured, and for how many measures it has not changed.
     * While large buffers keep being made, the heap is not trimmed. */
    size_t large_buffers;
    uint64_t quiet_measures;
    unsigned measures_to_trim; /* until a trim that has been asked for, or 0 */
    int statm;                 /* /proc/self/statm, or -1 */
};

/* How much of its limit the store keeps free, by evicting ahead of the writes. The limit is
 * raised by as much, out of the slack, so that items can still fill `memory`. */
size_t ceiling_headroom(size_t memory_bytes, bool evicts);

void ceiling_init(struct ceiling *ceiling, struct store *store, struct ceiling_options options);
void ceiling_destroy(struct ceiling *ceiling);

/* Sets the store's limit. Cheap enough for every turn. */
void ceiling_apply(struct ceiling *ceiling);

/* Evicts at once for what buffers have grown by within this turn, and for `bytes` more. Call it
 * before each step that may copy a whole value: many such steps in one turn would otherwise pass
 * the ceiling before ceiling_apply() ran. It moves items, so entries looked up before are void. */
void ceiling_make_room(struct ceiling *ceiling, size_t bytes);

/* Items, index and buffers: what the node reports as its memory in use. */
size_t ceiling_used_bytes(const struct ceiling *ceiling);

/* Asks the kernel what the process really holds: ZeroMQ's queues, the ring, holes in the heap. */
void ceiling_measure(struct ceiling *ceiling);

/* What clients may hold now: their budget, or half of what the store has no use for. */
size_t ceiling_client_bytes(const struct ceiling *ceiling);

/* Memory is about to be freed in the middle of the heap, so it is trimmed a little later. */
void ceiling_expect_freeing(struct ceiling *ceiling);

#endif
