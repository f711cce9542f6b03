/* The progress of a handoff: sending a member the items of arcs that it is to hold. */
#ifndef HEARSAY_CLUSTER_REPLICATION_TRANSFER_H
#define HEARSAY_CLUSTER_REPLICATION_TRANSFER_H

#include <stdint.h>

struct transfer {
    uint64_t positions;
    uint64_t positions_done;
    uint64_t keys;
};

#endif
