/* The ZAP handler, without which CURVE would admit any key at all. */
#ifndef HEARSAY_NODE_PEERS_ZAP_H
#define HEARSAY_NODE_PEERS_ZAP_H

#include <event2/event.h>

#include "common/secret.h"

struct doorman;

/* It must be there before any socket is bound. `secrets` outlives it, and may change. Returns NULL,
 * with errno set, when the process is out of descriptors. */
struct doorman *doorman_new(struct event_base *base, void *zmq_context,
                            const struct secrets *secrets);
void doorman_free(struct doorman *doorman);

#endif
