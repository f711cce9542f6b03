/* Operations that concern members rather than keys. */
#ifndef HEARSAY_NODE_DISPATCH_H
#define HEARSAY_NODE_DISPATCH_H

#include "node/node.h"

/* At the entry node: sends an operation without a key wherever it has to go. */
void admin_submit(void *context, struct op *op);

/* At the member: runs these, transactions and scripts, and passes every other operation on to the
 * keyspace. */
void admin_execute(void *context, const struct request *request, struct result *result);

#endif
