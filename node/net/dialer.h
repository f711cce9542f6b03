/* Connections to other nodes: one DEALER for each address and channel, opened on first use. Nodes
 * only send on these, and answer on their own. */
#ifndef HEARSAY_NODE_NET_DIALER_H
#define HEARSAY_NODE_NET_DIALER_H

#include <event2/event.h>

#include "cluster/host.h"
#include "common/secret.h"

struct dialer;

typedef void refusal_callback(void *context, const char *address);

/* `secrets` outlives it. */
struct dialer *dialer_new(struct event_base *base, void *zmq_context, const struct secrets *secrets,
                          refusal_callback *on_refused, void *context);

/* What is queued gets `linger_ms` to go out, while the ZeroMQ context ends. */
void dialer_free(struct dialer *dialer, int linger_ms);

/* These three are struct host's. A dropped data connection also leads to a knock. */
void dialer_send(struct dialer *dialer, const char *address, enum channel channel,
                 struct slice head, struct slice body);
void dialer_knock(struct dialer *dialer, const char *address);
void dialer_hang_up(struct dialer *dialer, const char *address);

/* Closes idle gossip connections, and follows names that have moved. Call it about once a second.
 */
void dialer_maintain(struct dialer *dialer);

/* The secrets have changed, so no connection made with the old ones is used again. */
void dialer_redial(struct dialer *dialer);

#endif
