/* What the cluster code needs from the process around it: the node's sockets, or a simulator. */
#ifndef HEARSAY_CLUSTER_HOST_H
#define HEARSAY_CLUSTER_HOST_H

#include "common/log.h"
#include "common/slice.h"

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

    /* Tries a new connection, and calls cluster_refused() later if nothing listens there. */
    void (*knock)(void *context, const char *address);

    /* Drops the connections to an address, and what is queued for it. */
    void (*hang_up)(void *context, const char *address);

    void (*log)(void *context, enum log_level level, const char *text);
};

void host_log(const struct host *host, enum log_level level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
