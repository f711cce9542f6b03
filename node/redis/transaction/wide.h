/* Wide transactions: commands over several positions, run as one by node/commit.
 *
 * Where each command can run by itself at one position, the commands are *shipped* there as the
 * intents. Otherwise they run here, on a draft, and the items that they write are the intents. */
#ifndef HEARSAY_NODE_REDIS_TRANSACTION_WIDE_H
#define HEARSAY_NODE_REDIS_TRANSACTION_WIDE_H

#include "node/commit/coordinator.h"

struct redis_server;

/* Takes OP_WIDE_TRANSACTION, whose value and result are as node/redis/owner.h has them for
 * OP_TRANSACTION. It calls the op's `done` later, and does not use the cluster before then. */
void wide_submit(struct redis_server *server, struct coordinator *coordinator, struct op *op);

#endif
