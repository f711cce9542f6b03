/* Keeping one link to each live member that offers one, and the port at which they are accepted.
 * The dialer sends streams' packets over a member's link while there is one, and by ZeroMQ
 * otherwise.
 *
 * The member with the lower boot id dials first, and the other a second later, so a link can be had
 * if either's port is open. A new link replaces the old, which may be dead at its other end. */
#ifndef HEARSAY_NODE_PEERS_LINKS_H
#define HEARSAY_NODE_PEERS_LINKS_H

#include "cluster/membership/membership.h"
#include "node/limits/descriptors.h"
#include "node/peers/dialer.h"

struct links;

/* What it points to outlives the links, except `ip`. */
struct links_options {
    struct event_base *base;
    struct descriptors *descriptors;
    struct dialer *dialer;
    const struct membership *membership;
    const struct secrets *secrets;
    const char *ip;
    unsigned port; /* 0 for any that is free */
    void (*on_packet)(void *context, const struct packet *packet, struct slice bytes);
    void *context;
};

/* Returns NULL, with errno set, when it cannot listen. */
struct links *links_new(const struct links_options *options);
void links_free(struct links *links);

uint16_t links_port(const struct links *links);

/* Whether each member is linked, by member id. It stays up to date. */
const bool *links_states(const struct links *links);

/* Returns false if the packet must go by ZeroMQ. It may drop one for a member whose link is
 * expected. */
bool links_send(struct links *links, unsigned id, uint64_t boot, struct slice head,
                struct slice body);

/* Reads from links that had to wait, and returns whether some still do. Call it in every turn. */
bool links_catch_up(struct links *links);

/* What the kernel held for them, at some time in the last second. */
size_t links_socket_bytes(const struct links *links);

/* Dials, and ends what has taken too long. Call it every CRON_MS. */
void links_tick(struct links *links);

/* The secrets have changed, so no link made with the old ones is used again. */
void links_drop_all(struct links *links);

#endif
