/* Operations that an operator aims at one member, whose name is the request's key. */
#ifndef HEARSAY_NODE_OPS_ADMIN_H
#define HEARSAY_NODE_OPS_ADMIN_H

#include "node/ops/keyspace.h"

/* At the entry node: sends the operation to that member, and calls its `done` later. With no such
 * member it goes to this node, which then answers STATUS_NO_SUCH_MEMBER. */
void admin_submit(struct cluster *cluster, struct op *op);

/* At the member: changes its own weight, unless that would leave the ring without points. */
enum status admin_set_weight(const struct keyspace *keyspace, int64_t weight);

#endif
