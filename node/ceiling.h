/* Keeping the whole process under `memory`: the store gets what everything else leaves. */
#ifndef HEARSAY_NODE_CEILING_H
#define HEARSAY_NODE_CEILING_H

#include "node/store/store.h"

struct ceiling {
    size_t memory_bytes;
    size_t unaccounted_bytes; /* resident, and neither the store's nor in a buffer */
    size_t untrimmed_bytes;   /* the least that has been since the heap was last trimmed */
    int statm;
};

void ceiling_init(struct ceiling *ceiling, size_t memory_bytes);
void ceiling_destroy(struct ceiling *ceiling);

/* Sets the store's limit. Cheap enough for every turn. */
void ceiling_apply(const struct ceiling *ceiling, struct store *store);

/* Asks the kernel what the process really holds: ZeroMQ's queues, the ring, holes in the heap. */
void ceiling_measure(struct ceiling *ceiling, const struct store *store);

#endif
