/* Looking host names up without blocking the loop: in /etc/hosts and DNS, as /etc/nsswitch.conf and
 * /etc/resolv.conf say. A change to /etc/hosts or /etc/resolv.conf takes effect within seconds. */
#ifndef HEARSAY_NODE_PEERS_RESOLVER_H
#define HEARSAY_NODE_PEERS_RESOLVER_H

#include <event2/event.h>

#include "common/address.h"

/* Sorted, IPv4 first, so that equal answers compare equal. Of a longer answer than HOST_IPS_MAX,
 * every node so keeps the same part. */
struct host_ips {
    struct ip_text *at;
    size_t count;
};

struct resolver;

struct resolver *resolver_new(struct event_base *base);
void resolver_free(struct resolver *resolver);

/* What is known of a host now, which may be nothing yet. A name is looked up again when its answer
 * is a few seconds old. The result lasts until the next call, and not beyond this turn. */
const struct host_ips *resolver_lookup(struct resolver *resolver, const char *host);

#endif
