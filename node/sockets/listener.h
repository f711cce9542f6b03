/* A listening TCP port. */
#ifndef HEARSAY_NODE_SOCKETS_LISTENER_H
#define HEARSAY_NODE_SOCKETS_LISTENER_H

#include <event2/event.h>

#include "node/limits/descriptors.h"

struct listener;

struct listener_options {
    struct event_base *base;
    struct descriptors *descriptors;
    const char *ip;
    unsigned port; /* 0 for any that is free */
    void (*on_accept)(void *context, int descriptor);
    void *context;
};

/* Returns NULL, with errno set, when it cannot listen. */
struct listener *listener_new(struct listener_options options);
void listener_free(struct listener *listener);

uint16_t listener_port(const struct listener *listener);

#endif
