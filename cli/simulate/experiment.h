/* Placing keys on made-up clusters, with the ring code that the nodes run. */
#ifndef HEARSAY_CLI_SIMULATE_EXPERIMENT_H
#define HEARSAY_CLI_SIMULATE_EXPERIMENT_H

#include "cli/simulate/progress.h"
#include "cluster/ring/ring.h"

/* The nodes' hashes, then those that are only for comparison. NULL past the last. */
const struct ring_hash *scheme_at(size_t index);

/* All but "modulo" are rings. */
static inline bool scheme_has_points(const struct ring_hash *scheme)
{
    return scheme->point_position != NULL;
}

struct experiment {
    size_t nodes;
    size_t added;
    size_t removed;
    uint32_t weights[MEMBERS_MAX]; /* for the added ones too */
    size_t key_count;
    struct buffer own_keys; /* packed; when empty, each trial draws UUIDs */
    size_t trials;
    uint64_t seed;
};

/* Averaged over the trials. A node's keys are compared with what its weight would give it. */
struct outcome {
    const struct ring_hash *scheme;
    uint32_t points;
    double variance;
    double stddev;
    double peak_to_mean;
    double moved;                   /* a fraction of the keys */
    double moved_between_survivors; /* a number of keys */
    double ns_per_lookup;           /* from a key to its owner */
    double ns_per_owner;            /* from a position */
    double shares[MEMBERS_MAX];
};

/* Adds one trial's part to an outcome that has its scheme and points. A trial has the same nodes
 * and keys whatever the scheme. Each key placed advances `progress` by one. */
void experiment_run(const struct experiment *experiment, size_t trial, struct outcome *outcome,
                    struct progress *progress);

#endif
