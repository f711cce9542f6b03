/* What the node says of itself and of the cluster, as JSON. docs/cli.md has the fields. */
#ifndef HEARSAY_NODE_OBSERVE_STATUS_H
#define HEARSAY_NODE_OBSERVE_STATUS_H

#include "node/limits/ceiling.h"
#include "node/observe/counters.h"
#include "node/observe/events.h"
#include "node/observe/timings.h"
#include "node/ops/keyspace.h"
#include "node/settings/settings.h"

/* Where the status and the metrics get their figures. It must outlive every status_collect(). */
struct status_sources {
    const struct settings *settings;
    const struct keyspace *keyspace;
    const struct ceiling *ceiling;
    const struct request_counters *requests;
    const struct client_counters *clients;
    const struct timings *timings;
    const struct events *events;
    const char *dashboard_url; /* NULL without an HTTP port */
    const bool *is_linked;     /* by member id; NULL without links */
    const bool *is_draining;
    uint64_t started_ms;
};

/* How this node reaches a member: "link" or "zeromq". NULL for itself, and for one that has gone.
 */
const char *status_route(const struct status_sources *sources, const struct member *member);

struct cache_usage {
    size_t keys;
    size_t replica_keys;
    size_t bytes;
};

struct cache_usage status_cache_usage(const struct status_sources *sources);

/* This member's own figures, for OP_DESCRIBE. */
void status_describe(const struct status_sources *sources, bool wants_arcs, struct buffer *out);

/* The members and the ring as this node knows them, without asking anyone. */
void status_view(const struct status_sources *sources, struct buffer *out);

/* The same with every member's figures, and perhaps with who owns and who serves each of some
 * evenly spaced positions. `take` is called later. */
typedef void status_taker(void *context, struct slice json, bool is_settled);
void status_collect(const struct status_sources *sources, bool wants_arcs, status_taker *take,
                    void *context);

/* For OP_STATUS. */
void status_submit(const struct status_sources *sources, struct op *op);

#endif
