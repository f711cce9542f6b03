/* Gossip at scale: the real membership code alone, so that a thousand members fit in one process.
 */
#ifndef HEARSAY_TESTS_SIM_SCALE_H
#define HEARSAY_TESTS_SIM_SCALE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Each time runs until every member has the same, true list. */
struct scale_report {
    bool has_converged;
    uint64_t boot_ms; /* all start within a second, with three seeds */
    uint64_t join_ms;
    uint64_t kill_ms;
    uint64_t silence_ms;
    double bytes_per_second; /* sent by each member, at rest */
    double
        longest_turn_ms; /* real processor time, on a whole node that joins and builds the ring */
    size_t false_deaths; /* throughout, which includes a minute in which 5% of packets are lost */
};

struct scale_report scale_measure(size_t members, uint64_t seed);

#endif
