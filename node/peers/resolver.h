/* Looking host names up without blocking the loop. */
#ifndef HEARSAY_NODE_PEERS_RESOLVER_H
#define HEARSAY_NODE_PEERS_RESOLVER_H

#include <event2/event.h>

#include "common/address.h"

enum {
    HOST_IPS_MAX = 32
};

/* Sorted, IPv4 first, so that equal answers compare equal. */
struct host_ips {
    struct ip_text at[HOST_IPS_MAX];
    size_t count;
};

struct resolver;

struct resolver *resolver_new(struct event_base *base);
void resolver_free(struct resolver *resolver);

/* What is known of a host now, which may be nothing yet. A name is looked up again when its answer
 * is a few seconds old. The result lasts until the next call. */
const struct host_ips *resolver_lookup(struct resolver *resolver, const char *host);

#endif
