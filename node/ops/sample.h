/* Random members of a hash, set or sorted set, in time that goes with how many are wanted. */
#ifndef HEARSAY_NODE_OPS_SAMPLE_H
#define HEARSAY_NODE_OPS_SAMPLE_H

#include "node/ops/ops.h"
#include "node/types/collection.h"

struct population {
    size_t size;
    void *context; /* for the three functions */
    void (*each)(void *context, element_visitor *visit, void *visit_context);
    struct element (*pick)(void *context, uint64_t *random);
    element_visitor *give; /* adds a chosen one to the keyspace's answer */
};

/* Call it first if `amount` may be negative. It returns true if the key must be looked up again. */
bool sample_make_room(struct keyspace *keyspace, size_t size, int64_t amount);

/* Gives `amount` different members, or all if there are fewer. If `amount` is negative, it gives
 * that many, which may repeat; too many fail with STATUS_REPLY_TOO_LARGE. */
void sample(struct keyspace *keyspace, const struct population *population, int64_t amount,
            struct result *result);

#endif
