/* Global operations, which are on the whole keyspace: counting and flushing. Each is put to
 * every member, and again until the answers cover every position exactly once, so the result is
 * right even while arcs are moving. listing.h does the same for keys' names. */
#ifndef HEARSAY_NODE_OPS_GLOBAL_H
#define HEARSAY_NODE_OPS_GLOBAL_H

#include "cluster/cluster.h"

/* Takes OP_COUNT or OP_FLUSH, and calls the op's `done` later. */
void global_submit(struct cluster *cluster, struct op *op);

#endif
