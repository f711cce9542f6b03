/* Fingerprints of keys lately evicted on probation. One that comes back skips probation. */
#ifndef HEARSAY_NODE_STORE_GHOSTS_H
#define HEARSAY_NODE_STORE_GHOSTS_H

#include "common/request.h"

/* All zeroes is empty. A new table comes into use a little at a time, so that neither its memory
 * nor its page faults fall due at once. */
struct ghosts {
    uint16_t *prints;
    size_t count;
    size_t in_use;
};

/* There is room for about as many ghosts as there are items that can be evicted. */
void ghosts_remember(struct ghosts *ghosts, const struct key *key, size_t item_count);
bool ghosts_recall(struct ghosts *ghosts, const struct key *key);

/* Forgets them all once there are far more than items. */
void ghosts_trim(struct ghosts *ghosts, size_t item_count);
void ghosts_free(struct ghosts *ghosts);

static inline size_t ghosts_bytes(const struct ghosts *ghosts)
{
    return ghosts->in_use * sizeof *ghosts->prints;
}

#endif
