/* The pace of the event loop, which every part of the node keeps to. */
#ifndef HEARSAY_NODE_LIMITS_PACE_H
#define HEARSAY_NODE_LIMITS_PACE_H

enum {
    CRON_MS = 100 /* between runs of the periodic jobs */
};

#endif
