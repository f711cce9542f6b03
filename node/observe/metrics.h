/* This node's own figures in Prometheus's text format. It asks no other member. */
#ifndef HEARSAY_NODE_OBSERVE_METRICS_H
#define HEARSAY_NODE_OBSERVE_METRICS_H

#include "node/observe/status.h"

void metrics_write(const struct status_sources *sources, struct buffer *out);

#endif
