/* What each path of the HTTP port answers. docs/monitoring.md lists them. */
#ifndef HEARSAY_NODE_HTTP_ROUTES_H
#define HEARSAY_NODE_HTTP_ROUTES_H

#include <event2/http.h>

#include "node/observe/status.h"

struct routes_options {
    struct credentials *credentials;
    const struct status_sources *sources;

    /* Brings the cluster's clock up to date. A node that has been paused would otherwise answer
     * "ready" from what it knew before the pause. */
    void (*update_clock)(void *context);
    void *context;
};

struct routes {
    struct routes_options options;
    bool has_seen_settled;
    size_t waiting_count; /* under way */
};

/* Whether the request has the password, or needs none. */
bool routes_trust(struct routes *routes, struct evhttp_request *request);

/* Replies now, or once the members have answered. */
void routes_answer(struct routes *routes, struct evhttp_request *request, bool is_trusted);

#endif
