/* Keeping the whole process under `memory`: the store gets what everything else leaves. */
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
    size_t reserved_bytes;    /* kept from the store even while nothing else uses them */
    size_t buffer_bytes;      /* when the store's limit was last set */
    size_t unaccounted_bytes; /* resident, and neither the store's nor in a buffer */
    size_t untrimmed_bytes;   /* the least that has been since the heap was last trimmed */
    size_t large_buffers;     /* buffers_large_count(), as last measured */
    uint64_t quiet_measures;  /* since that changed */
    int statm;
};

/* The store's, which comes out of the tenth by which the process may exceed `memory`. */
size_t ceiling_headroom(size_t memory_bytes, bool evicts);

void ceiling_init(struct ceiling *ceiling, struct store *store, struct ceiling_options options);
void ceiling_destroy(struct ceiling *ceiling);

/* Sets the store's limit. Cheap enough for every turn. */
void ceiling_apply(struct ceiling *ceiling);

/* Has the store give way at once to what buffers have grown by within this turn, and to `bytes`
 * more. Call it before each step that may copy a whole value. It moves items. */
void ceiling_make_room(struct ceiling *ceiling, size_t bytes);

/* Items, index and buffers: what the node reports as its memory in use. */
size_t ceiling_used_bytes(const struct ceiling *ceiling);

/* Asks the kernel what the process really holds: ZeroMQ's queues, the ring, holes in the heap. */
void ceiling_measure(struct ceiling *ceiling);

#endif
