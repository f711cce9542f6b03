/* What the cluster code needs from the process around it: the node's sockets, or a simulator. */
#ifndef HEARSAY_CLUSTER_HOST_H
#define HEARSAY_CLUSTER_HOST_H

#include "common/buffer.h"
#include "common/log.h"

/* Each is its own connection to a peer, so that bulk data cannot delay a probe. */
enum channel {
    CHANNEL_GOSSIP,
    CHANNEL_DATA,
    CHANNEL_COUNT,
};

/* None of these may call back into the cluster. */
struct host {
    void *context;

    /* Sends `head` and `body` as one packet, or loses it. */
    void (*send)(void *context, const char *address, enum channel channel, struct slice head,
                 struct slice body);

    /* Tries a new connection. Later it calls cluster_refused() if nothing listens there, or
     * cluster_connected() if something does. */
    void (*test_connect)(void *context, const char *address);

    /* Drops the connections to an address, and what is queued for it. */
    void (*hang_up)(void *context, const char *address);

    void (*log)(void *context, enum log_level level, const char *text);

    /* Optional. Adds the numeric addresses that a seed's name stands for now, IPv4 first, each with
     * a NUL after it. It adds none for a numeric seed, or for a name that has no answer yet. */
    void (*resolve)(void *context, const char *address, struct buffer *addresses);

    /* Optional. A short cut for a stream's packet: sends it over the link to the member with this
     * id and boot id, or returns false if there is none. */
    bool (*send_on_link)(void *context, unsigned id, uint64_t boot, struct slice head,
                         struct slice body);
};

void host_log(const struct host *host, enum log_level level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
