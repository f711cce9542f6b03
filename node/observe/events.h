/* The node's latest log lines about the cluster, for `hearsay watch`. */
#ifndef HEARSAY_NODE_OBSERVE_EVENTS_H
#define HEARSAY_NODE_OBSERVE_EVENTS_H

#include <jansson.h>

#include "common/log.h"

struct journal {
    json_t *events; /* oldest first */
    json_int_t last_id;
};

/* Logs the line as well. */
void journal_add(struct journal *journal, enum log_level level, const char *text);

/* An array of {id, time_ms, level, text}, which the caller owns. */
json_t *journal_to_json(const struct journal *journal);

void journal_free(struct journal *journal);

#endif
