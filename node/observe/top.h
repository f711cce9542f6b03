/* The hottest and the largest keys of the cluster, as JSON. docs/cli.md has the fields. */
#ifndef HEARSAY_NODE_OBSERVE_TOP_H
#define HEARSAY_NODE_OBSERVE_TOP_H

#include "node/ops/keyspace.h"

/* This member's own two rankings, for OP_TOP_KEYS. STATUS_BUSY means that the second may lack some
 * keys, and that asking again will get further. */
enum status top_describe(const struct keyspace *keyspace, struct buffer *out);

/* Asks every member. `take` is called later, and the keyspace must last until then. */
typedef void top_taker(void *context, struct slice json);
void top_collect(const struct keyspace *keyspace, top_taker *take, void *context);

/* For OP_TOP. */
void top_submit(const struct keyspace *keyspace, struct op *op);

#endif
