/* c-ares on the event loop. It asks, and resolver.c remembers the answers. */
#ifndef HEARSAY_NODE_PEERS_DNS_H
#define HEARSAY_NODE_PEERS_DNS_H

#include <event2/event.h>

#include "common/address.h"

struct dns;

/* The handler owns `ips`, which are in no order. If there are none, `failure` says why. */
typedef void dns_handler(void *context, const char *failure, struct ip_text *ips, size_t count);

/* Reads /etc/resolv.conf. Returns NULL, and sets `failure`, if it cannot start. */
struct dns *dns_new(struct event_base *base, const char **failure);

/* Look-ups that are under way end without a call to their handlers. Takes NULL too. */
void dns_free(struct dns *dns);

/* Whether /etc/resolv.conf has changed since dns_new(). */
bool dns_is_outdated(const struct dns *dns);

/* Asks for both IPv4 and IPv6 addresses. The handler may be called before this returns. */
void dns_ask(struct dns *dns, const char *host, dns_handler *handler, void *context);

#endif
