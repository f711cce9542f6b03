/* The node's latest log lines about the cluster, for `hearsay watch`. */
#ifndef HEARSAY_NODE_OBSERVE_EVENTS_H
#define HEARSAY_NODE_OBSERVE_EVENTS_H

#include <jansson.h>

#include "common/log.h"

struct events {
    json_t *recent; /* oldest first */
    json_int_t last_id;
};

/* Logs the line as well. */
void events_add(struct events *events, enum log_level level, const char *text);

/* An array of {id, time_ms, level, text}, which the caller owns. */
json_t *events_to_json(const struct events *events);

void events_free(struct events *events);

#endif
