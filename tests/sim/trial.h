/* One seeded run: a cluster of random shape, clients, a random run of faults, and the checks. */
#ifndef HEARSAY_TESTS_SIM_TRIAL_H
#define HEARSAY_TESTS_SIM_TRIAL_H

#include <stdint.h>

#include "tests/sim/clients/audience.h"

/* A seed's theme is its remainder on division by THEME_COUNT. */
enum theme {
    THEME_CHANGES,    /* joins, leaves, weights, short pauses, a broken link: linearizable */
    THEME_DEATHS,     /* and up to `copies` - 1 crashes or long pauses at once: nothing is lost */
    THEME_PARTITIONS, /* nothing is stale or lost once they have healed */
    THEME_CHAOS,      /* everything at once, beyond what can be survived: it must still recover */
    THEME_MAJORITY,   /* partitions with `min_members` above half: only one side ever serves */
    THEME_ROLLOUTS,   /* restarts of each node in turn, or of all at once: ready means safe */
    THEME_OUTSIDERS,  /* nodes with other settings, or of another deployment: they stay out */
    THEME_SICKNESS,   /* links that are slow or drop large packets: errors end within 15 s */
    THEME_COUNT,
};

struct trial_report {
    struct buffer failure; /* empty when all was well */
    size_t operations;
    struct tally tally;
    uint64_t log_hash; /* equal for equal runs */
};

struct trial_report trial_run(uint64_t seed, bool is_verbose);

#endif
