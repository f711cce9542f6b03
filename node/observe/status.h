/* What the node says of itself and of the cluster, as JSON. docs/cli.md has the fields. */
#ifndef HEARSAY_NODE_OBSERVE_STATUS_H
#define HEARSAY_NODE_OBSERVE_STATUS_H

#include "node/node.h"

struct holdings {
    size_t keys;
    size_t replica_keys;
    size_t bytes;
};

struct holdings status_holdings(struct node *node);

/* This member's own figures, for OP_DESCRIBE. */
void status_describe(struct node *node, bool wants_arcs, struct buffer *out);

/* The members and the ring as this node knows them, without asking anyone. */
void status_view(struct node *node, struct buffer *out);

/* The same with every member's figures, and perhaps with who owns and who serves each of some
 * evenly spaced positions. `take` is called later. */
typedef void status_taker(void *context, struct slice json, bool is_settled);
void status_survey(struct node *node, bool wants_arcs, status_taker *take, void *context);

/* For OP_STATUS. */
void status_gather(struct node *node, struct op *op);

#endif
