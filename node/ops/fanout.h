/* Asking every live member the same thing, this node included. */
#ifndef HEARSAY_NODE_OPS_FANOUT_H
#define HEARSAY_NODE_OPS_FANOUT_H

#include "cluster/cluster.h"

struct fanout {
    struct cluster *cluster;
    struct request request;
    uint64_t timeout_ms;
    uint64_t repeat_until_ms; /* until then, a member that gives STATUS_BUSY is asked again */
    bool is_local;            /* only this node is asked */
    void (*on_answer)(struct fanout *fanout, uint64_t boot, const struct result *result);
    void (*on_end)(struct fanout *fanout); /* may start it again, or free it */

    struct question *questions;
    size_t unanswered;
};

/* Neither callback is called before this returns. */
void fanout_start(struct fanout *fanout, uint64_t delay_ms);

#endif
