/* An operation, from its submission at this node to its result. */
#ifndef HEARSAY_CLUSTER_ROUTING_OP_H
#define HEARSAY_CLUSTER_ROUTING_OP_H

#include <sys/queue.h>

#include "cluster/ring/ring.h"
#include "common/request.h"

enum {
    REQUEST_DEADLINE_MS = 10000
};

/* The caller owns it, and sets the first two fields. The rest are routing's. */
struct op {
    struct request request; /* with its traits, and a key that has its position and is prepared */

    /* The result's value lasts for the call only. Of the cluster, it may use only cluster_ask()
     * and messaging_conclude(). */
    void (*done)(struct op *op, const struct result *result);

    TAILQ_ENTRY(op) link;
    struct reply *reply; /* once it has run here, and waits for followers */
    uint64_t deadline_ms;
    uint64_t not_before_ms; /* while it waits: it is not tried again sooner */
    uint64_t id;            /* of its request, on the stream to `sent_to` */
    uint64_t member_boot;   /* for cluster_ask() */
    member_id sent_to;
    member_id cleared_by; /* the member that expects its long value, or NO_MEMBER */
    uint8_t state;
    uint8_t refusals;
    bool was_sent;
    bool was_lost; /* to a member that may have run it */
};

#endif
