/* Passes small items on roughly in the order of the ring. A node stores neighbouring keys with far
 * fewer cache misses than scattered ones, and other caches list theirs in no such order. */
#ifndef HEARSAY_CLI_TRANSFER_RING_ORDER_H
#define HEARSAY_CLI_TRANSFER_RING_ORDER_H

#include "cli/transfer/transfer.h"
#include "cluster/ring/ring_hash.h"

/* Puts itself in front of the run's sink. */
struct ring_order *ring_order_new(struct transfer_run *run, const struct ring_hash *hash);

/* Passes on all that it still holds, unless the sink has failed, and frees it. */
void ring_order_finish(struct ring_order *self);

#endif
