/* The choices for the `hash` setting: how keys and members' points get their positions. */
#ifndef HEARSAY_CLUSTER_RING_HASH_H
#define HEARSAY_CLUSTER_RING_HASH_H

#include <stdint.h>

#include "common/slice.h"

enum {
    SLOT_BITS = 14,
    SLOT_SHIFT = 32 - SLOT_BITS,
};

struct ring_hash {
    const char *name;
    uint32_t (*key_position)(struct slice key);
    uint32_t (*point_position)(struct slice member_name, uint32_t number);
    uint32_t unused_bits; /* the low bits that no key's position has; arcs end on all ones there */
    uint32_t default_points;
    uint32_t point_group; /* a member's points are rounded down to a multiple of this, if not 0 */
};

/* "name-number", which is what most hashes place a point by. */
struct point_label {
    char text[320];
};

struct slice point_label(struct point_label *label, struct slice member_name, uint32_t number);

/* The default comes first. Returns NULL past the last. */
const struct ring_hash *ring_hash_at(size_t index);
const struct ring_hash *ring_hash_named(const char *name);

#endif
