/* What a part leaves for the turn to hand on. Calls between parts go only downwards, so this is how
 * a lower part tells a higher one that something has changed. Any part may set a field, and the
 * one that it is for clears it when the turn comes round to that part. */
#ifndef HEARSAY_CLUSTER_HOST_EVENTS_H
#define HEARSAY_CLUSTER_HOST_EVENTS_H

#include <stdbool.h>

struct turn_events {
    /* Members, reports or copies have changed, so ownership must compare them with the ring. */
    bool needs_plan;
    /* Whatever was holding requests back may have ended, so routing must try them again. */
    bool needs_retry;
};

#endif
