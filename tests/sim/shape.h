/* What a seed decides before anything runs: the cluster's size and settings, and so what may be
 * asked of it. */
#ifndef HEARSAY_TESTS_SIM_SHAPE_H
#define HEARSAY_TESTS_SIM_SHAPE_H

#include "tests/sim/checks/checks.h"
#include "tests/sim/trial.h"

/* The ways of filling in `join`. */
enum seeding {
    SEEDING_ALL,        /* every host that may ever have a node */
    SEEDING_OTHERS,     /* the same, without the node's own */
    SEEDING_CURRENT,    /* the members that are up when the node starts */
    SEEDING_FEW,        /* the first three hosts */
    SEEDING_ONE,        /* the first host, which lists itself */
    SEEDING_FIRST_NONE, /* the first host, which lists nothing */
    SEEDING_COUNT,
};

enum memory {
    MEMORY_AMPLE,
    MEMORY_EVICTING, /* every node is short of it, some more than others */
    MEMORY_LOPSIDED, /* some nodes evict, and the others have plenty */
    MEMORY_REFUSING, /* eviction is off, and some nodes are nearly full */
};

struct shape {
    enum theme theme;
    struct world_options options;
    size_t hosts; /* members run on the first so many */
    size_t first_members;
    unsigned zones;
    enum seeding seeding;
    enum memory memory;
    bool skews_clocks;
    bool is_gentle; /* in a rollout, no node is killed or paused */
};

struct shape shape_pick(uint64_t seed, uint64_t *random);
struct standard shape_standard(const struct shape *shape);
void shape_note(const struct shape *shape, struct world *world);

/* Whether any two nodes find each other through their own seeds. */
static inline bool shape_lists_all(const struct shape *shape)
{
    return shape->seeding <= SEEDING_OTHERS;
}

#endif
