/* The consistent-hash ring: which members hold a position.
 * Immutable once built; equal member lists give equal rings, in any order and on every machine. */
#ifndef HEARSAY_CLUSTER_RING_H
#define HEARSAY_CLUSTER_RING_H

#include "cluster/ring/arcs.h"
#include "cluster/ring/ring_hash.h"

enum {
    MEMBERS_MAX = 2048, /* live and remembered together */
    COPIES_MAX = 8,
    WEIGHT_NORMAL = 100,
    WEIGHT_MAX = 10000,
    POINTS_MAX = 16384,
    MEMBER_POINTS_MAX = 65536, /* points x weight / 100 */
};

/* Below MEMBERS_MAX, and chosen by the caller. */
typedef uint16_t member_id;
#define NO_MEMBER ((member_id)UINT16_MAX)

struct ring_member {
    const char *name; /* unique */
    const char *zone;
    uint32_t weight;
    member_id id;
};

struct ring_options {
    const struct ring_hash *hash;
    uint32_t points; /* at WEIGHT_NORMAL */
    uint32_t copies;
};

struct ring;

/* Any weight above 0 gets at least one point. */
uint64_t ring_member_points(const struct ring_hash *hash, uint32_t points, uint32_t weight);

/* Keeps no pointer into its arguments. */
struct ring *ring_new(const struct ring_member *members, size_t count,
                      const struct ring_options *options);
void ring_free(struct ring *ring);

/* The same in bounded steps: call ring_continue() until it returns true. */
struct ring *ring_start(const struct ring_member *members, size_t count,
                        const struct ring_options *options);
bool ring_continue(struct ring *ring);

uint64_t ring_digest(const struct ring *ring);

/* NO_MEMBER when the ring has no points. Takes constant time. */
member_id ring_owner(const struct ring *ring, uint32_t position);

/* The fraction of all positions that a member owns. */
double ring_share(const struct ring *ring, member_id member);

struct ring_span {
    struct arc arc; /* from the position asked for to the next point, or to the top */
    size_t count;
    member_id holders[COPIES_MAX]; /* owner first */
};

struct ring_span ring_span_at(const struct ring *ring, uint32_t position);

#endif
