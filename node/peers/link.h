/* One link: a TCP connection between two members that carries packets both ways, read and written
 * in the event loop. Each packet follows its length, as four bytes with the highest first.
 *
 *   dialler                          acceptor
 *   LINK (from, to) ──────────────>
 *                   <────────────── LINK (from, to), or it hangs up
 *
 * Until then the other end is a stranger. Like ZeroMQ, a link may lose packets, and the streams
 * above it mend that. */
#ifndef HEARSAY_NODE_PEERS_LINK_H
#define HEARSAY_NODE_PEERS_LINK_H

#include <event2/event.h>
#include <openssl/types.h>

#include "common/wire.h"
#include "node/limits/pace.h"

enum {
    LINK_STRANGER_BYTES_MAX = 4096, /* with those of TLS */
    LINK_READ_BYTES = 64 << 10,
};

struct link;

/* What all of a node's links share. The callbacks come only from the event loop. */
struct link_site {
    struct event_base *base;
    SSL_CTX *tls; /* NULL without a secret */
    uint64_t boot;

    void *context;
    /* The other end has named itself. Returns whether the link is wanted. */
    bool (*on_greeting)(void *context, struct link *link, uint64_t boot);
    void (*on_packet)(void *context, const struct packet *packet, struct slice bytes);
    /* It has ended, and is to be freed. */
    void (*on_end)(void *context, struct link *link);

    struct time_slice reads;
    struct time_slice greetings; /* and the handshakes before them */
    char input[LINK_READ_BYTES];
};

/* Both take over the descriptor. A dialler's may still be connecting; `attempt` picks the secret.
 */
struct link *link_accept(struct link_site *site, int descriptor);
struct link *link_dial(struct link_site *site, int descriptor, uint64_t boot, size_t attempt);
void link_free(struct link *link);

/* Sends `head` and `body` as one packet, or loses it. */
void link_send(struct link *link, struct slice head, struct slice body);

/* Has it end soon. Unlike link_free(), this may be called from its own callbacks. */
void link_break(struct link *link);

/* Gives back the room that a burst took. */
void link_trim(struct link *link);

/* What the kernel holds for it. */
size_t link_socket_bytes(const struct link *link);

#endif
