/* Which part of the node takes an operation. These two are callbacks of the pipelines and of the
 * cluster, which so need not know the parts above them. `context` is the node. */
#ifndef HEARSAY_NODE_DISPATCH_H
#define HEARSAY_NODE_DISPATCH_H

#include "cluster/cluster.h"

/* At the entry node: sends an operation without a key wherever it has to go, and calls its `done`
 * later. One with a key goes straight to cluster_submit() instead. */
void dispatch_keyless(void *context, struct op *op);

/* At the member that is to run it: any operation, whether it entered here or at a peer. */
void dispatch_execute(void *context, const struct request *request, struct result *result);

#endif
