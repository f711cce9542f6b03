/* The HTTP port and its connections. routes.c answers the requests. */
#ifndef HEARSAY_NODE_HTTP_SERVER_H
#define HEARSAY_NODE_HTTP_SERVER_H

#include <event2/event.h>

#include "common/address.h"
#include "node/http/routes.h"
#include "node/limits/descriptors.h"

struct http_options {
    struct event_base *base;
    struct descriptors *descriptors;
    const char *ip;
    unsigned port;
    struct address_text published; /* for its URL */
    struct routes_options routes;
};

struct http;

/* Returns NULL, with errno set, when it cannot listen. */
struct http *http_new(const struct http_options *options);

/* The URL by which others reach it. */
const char *http_address(const struct http *http);

/* Accepts connections again, if an error had stopped that. Call it several times a second. */
void http_resume(struct http *http);

/* Once the cluster has finished its operations. */
void http_free(struct http *http);

#endif
