/* Sets of ring positions, kept as sorted arcs. Everything that the cluster knows about who holds
 * what is such a set, and its decisions are unions and differences of them. */
#ifndef HEARSAY_CLUSTER_ARCS_H
#define HEARSAY_CLUSTER_ARCS_H

#include "common/record.h"

#define RING_POSITIONS (UINT64_C(1) << 32)

/* Both ends are included. An arc never wraps: the one across the top is kept as two. */
struct arc {
    uint32_t first;
    uint32_t last;
};

/* Ascending, and no two touch. All zeroes is the empty set. Passed by value to be read. */
struct arcs {
    struct arc *at;
    size_t count;
    size_t capacity;
};

static inline bool arcs_empty(struct arcs set)
{
    return set.count == 0;
}

/* A set to read, which lives as long as `arc`. */
static inline struct arcs arcs_of(struct arc *arc)
{
    return (struct arcs){arc, 1, 0};
}

bool arcs_contain(struct arcs set, uint32_t position);
bool arcs_equal(struct arcs a, struct arcs b);
uint64_t arcs_width(struct arcs set);

static inline double arcs_percent(struct arcs set)
{
    return 100.0 * (double)arcs_width(set) / (double)RING_POSITIONS;
}

/* Sums to the same over sets that cover the same positions, however they are cut. */
uint64_t arcs_checksum(struct arcs set);

/* `arc` must lie after everything in the set. */
void arcs_append(struct arcs *set, struct arc arc);
void arcs_add(struct arcs *set, struct arcs other);
void arcs_remove(struct arcs *set, struct arcs other);
void arcs_assign(struct arcs *set, struct arcs other);
void arcs_clear(struct arcs *set);

/* Owns temporary sets, so that expressions can nest: arcs_minus(pool, arcs_both(pool, a, b), c). */
struct arcs_pool {
    struct arc **sets;
    size_t count;
    size_t capacity;
};

struct arcs arcs_both(struct arcs_pool *pool, struct arcs a, struct arcs b);
struct arcs arcs_minus(struct arcs_pool *pool, struct arcs a, struct arcs b);
struct arcs arcs_either(struct arcs_pool *pool, struct arcs a, struct arcs b);
struct arcs arcs_copy(struct arcs_pool *pool, struct arcs set);

/* Frees every temporary set. */
void arcs_pool_drain(struct arcs_pool *pool);

void arcs_pack(struct buffer *out, struct arcs set);
struct arcs arcs_read(struct arcs_pool *pool, struct reader *fields);

#endif
