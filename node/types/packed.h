/* A small collection: its elements side by side, in their order. It is written afresh on a change.
 *
 *   | 0, 1 | seed, 4 | cell | ...
 *
 * The seed is for the buckets that it may come to have. Keeping it keeps a scan's cursor good while
 * a collection shrinks and grows again. */
#ifndef HEARSAY_NODE_TYPES_PACKED_H
#define HEARSAY_NODE_TYPES_PACKED_H

#include "node/types/cell.h"

enum {
    PACKED_COUNT_MAX = 128,
    PACKED_BYTES_MAX = 2048,
};

struct packed {
    const char *bytes;
    size_t count;
    bool has_scores;
    uint16_t starts[PACKED_COUNT_MAX + 1]; /* of each cell, and then the end */
    char own[PACKED_BYTES_MAX];            /* holds `bytes` after the first change */
};

void packed_create(struct packed *packed, bool has_scores, uint32_t seed);

/* Returns false, leaving it empty, if the bytes are not such a collection. */
bool packed_open(struct packed *packed, bool has_scores, struct slice bytes);

static inline struct slice packed_bytes(const struct packed *packed)
{
    return (struct slice){packed->bytes, packed->starts[packed->count]};
}

static inline uint32_t packed_seed(const struct packed *packed)
{
    return word_at(packed->bytes + 1);
}

static inline struct element packed_at(const struct packed *packed, size_t rank)
{
    struct element element;
    cell_read(slice_from(packed_bytes(packed), packed->starts[rank]), packed->has_scores, &element);
    return element;
}

/* Whether it can take `count` more cells, of `bytes` in all. */
static inline bool packed_has_room(const struct packed *packed, size_t count, size_t bytes)
{
    return packed->count + count <= PACKED_COUNT_MAX &&
           packed_bytes(packed).length + bytes <= PACKED_BYTES_MAX;
}

/* It must have room, and the element's bytes must lie elsewhere. */
void packed_insert(struct packed *packed, size_t rank, const struct element *element);
void packed_remove(struct packed *packed, size_t rank, size_t count);

/* Makes each score of -0 a 0, as Redis does in a small sorted set. */
void packed_drop_zero_signs(struct packed *packed);

#endif
