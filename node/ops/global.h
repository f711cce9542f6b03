/* Operations on the whole keyspace. Each is put to every member, and again until the answers cover
 * every position exactly once, so the result is right even while arcs are moving. */
#ifndef HEARSAY_NODE_OPS_GLOBAL_H
#define HEARSAY_NODE_OPS_GLOBAL_H

#include "cluster/cluster.h"

/* Takes OP_COUNT or OP_FLUSH, and calls the op's `done` later. */
void global_submit(struct cluster *cluster, struct op *op);

#endif
