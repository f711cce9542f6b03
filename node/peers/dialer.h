/* Connections to other nodes: one DEALER for each address and channel, opened on first use. Nodes
 * only send on these, and answer on their own. A link, while there is one, stands in for the data
 * channel's. */
#ifndef HEARSAY_NODE_PEERS_DIALER_H
#define HEARSAY_NODE_PEERS_DIALER_H

#include <event2/event.h>

#include "cluster/host/host.h"
#include "common/secret.h"
#include "node/peers/link.h"

struct dialer;

struct dialer_observer {
    void *context;

    /* The outcome of a test connection, unless it timed out. */
    void (*on_test_result)(void *context, const char *address, bool is_listening);

    /* A node has hung up on this one's secret, often enough to be sure. */
    void (*on_auth_failure)(void *context, const char *why);
};

/* `secrets` outlives it. */
struct dialer *dialer_new(struct event_base *base, void *zmq_context, const struct secrets *secrets,
                          struct dialer_observer observer);

/* What is queued gets `linger_ms` to go out, while the ZeroMQ context ends. */
void dialer_free(struct dialer *dialer, int linger_ms);

/* These four are struct host's. A dropped data connection also leads to a test connection. */
void dialer_send(struct dialer *dialer, const char *address, enum channel channel,
                 struct slice head, struct slice body);
void dialer_test_connect(struct dialer *dialer, const char *address);
void dialer_hang_up(struct dialer *dialer, const char *address);
void dialer_resolve(struct dialer *dialer, const char *address, struct buffer *addresses);

/* Starts a TCP connection to another port of the address's host. Returns its descriptor, or -1. */
int dialer_connect(struct dialer *dialer, const char *address, unsigned port);

/* A link has opened, or is about to be freed. Its loss also leads to a test connection. */
void dialer_link(struct dialer *dialer, const char *address, struct link *link);
void dialer_unlink(struct dialer *dialer, const char *address, const struct link *link);

/* Closes idle gossip connections, and follows names that have moved. Call it about once a second.
 * Returns true when it has closed sockets that a link stands in for.
 */
bool dialer_maintain(struct dialer *dialer);

/* The secrets have changed, so no connection made with the old ones is used again. */
void dialer_redial(struct dialer *dialer);

#endif
