/* The handler of ZeroMQ's authentication protocol, ZAP. Without one, CURVE encrypts but admits any
 * client key at all. */
#ifndef HEARSAY_NODE_PEERS_ZAP_H
#define HEARSAY_NODE_PEERS_ZAP_H

#include <event2/event.h>

#include "common/secret.h"

struct zap;

/* It must be there before any socket is bound. `secrets` outlives it, and may change. Returns NULL,
 * with errno set, when the process is out of descriptors. */
struct zap *zap_new(struct event_base *base, void *zmq_context, const struct secrets *secrets);
void zap_free(struct zap *zap);

#endif
