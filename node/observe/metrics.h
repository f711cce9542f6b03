/* This node's own figures in Prometheus's text format. It asks no other member. */
#ifndef HEARSAY_NODE_OBSERVE_METRICS_H
#define HEARSAY_NODE_OBSERVE_METRICS_H

#include "node/node.h"

void metrics_write(struct node *node, struct buffer *out);

#endif
