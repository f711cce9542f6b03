/* What the node says of itself and of the cluster, as JSON. docs/cli.md has the fields. */
#ifndef HEARSAY_NODE_STATUS_H
#define HEARSAY_NODE_STATUS_H

#include "node/node.h"

/* This member's own figures, for OP_DESCRIBE. */
void status_describe(struct node *node, struct buffer *out);

/* The members and the ring as this node knows them, without asking anyone. */
void status_view(struct node *node, struct buffer *out);

/* The same with every member's figures. Calls the op's `done` later, with the JSON as the value. */
void status_gather(struct node *node, struct op *op);

#endif
