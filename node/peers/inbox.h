/* The node's ZeroMQ port: one ROUTER, on which packets from peers and the CLI arrive. */
#ifndef HEARSAY_NODE_PEERS_INBOX_H
#define HEARSAY_NODE_PEERS_INBOX_H

#include <event2/event.h>

#include "common/secret.h"
#include "common/wire.h"
#include "node/limits/descriptors.h"

struct inbox_options {
    const char *ip;
    unsigned port;
    size_t packet_bytes_max;

    /* `sender` names the connection, for inbox_reply(). Nothing outlasts the call. */
    void (*on_packet)(void *context, struct slice sender, const struct packet *packet,
                      struct slice bytes);
    void *context;

    const struct secrets *secrets;
    struct descriptors *descriptors;

    /* Somebody with another secret, or none, has tried to connect. */
    void (*on_auth_failure)(void *context, const char *why);
};

struct inbox;

/* Returns NULL, with errno set, when it cannot listen. */
struct inbox *inbox_new(struct event_base *base, void *zmq_context,
                        const struct inbox_options *options);
void inbox_free(struct inbox *inbox, int linger_ms);

/* Drops every connection, and listens with the secrets as they now are. The port refuses nobody
 * meanwhile. Returns false, with errno set and nothing changed, when it cannot. */
bool inbox_reopen(struct inbox *inbox);

/* Hands over a bounded batch of what has arrived. Call it on every turn. */
void inbox_drain(struct inbox *inbox);

/* Whether the loop must not sleep, because the socket's descriptor will not wake it. */
bool inbox_may_have_more(const struct inbox *inbox);

void inbox_reply(struct inbox *inbox, struct slice sender, struct slice head, struct slice body);

#endif
