/* The things that a trial does to its cluster. Each fault first looks whether its theme's promises
 * would still apply afterwards, and does nothing if they would not. */
#ifndef HEARSAY_TESTS_SIM_FAULTS_FAULTS_H
#define HEARSAY_TESTS_SIM_FAULTS_FAULTS_H

#include "tests/sim/clients/workload.h"
#include "tests/sim/shape.h"

struct trial {
    struct shape shape;
    uint64_t random;
    struct world *world;
    struct workload workload;
    struct standard standard;
    size_t losses_left; /* crashes and long pauses, until the cluster next settles */
    bool is_split;
    bool has_broken_link;
};

typedef void fault(struct trial *trial);

/* members.c */
fault fault_join, fault_leave, fault_reweigh, fault_churn, fault_hiccup, fault_lose_node,
    fault_lose_in_handoff, fault_overtake, fault_squeeze;

/* partitions.c */
fault fault_break_link, fault_fail_direct_links, fault_split, fault_sleep,
    fault_sleep_through_verdict, fault_idle, fault_cut_off_minority;

/* rollouts.c */
fault fault_roll, fault_restart_one, fault_restart_all;

/* outsiders.c */
fault fault_misconfigure, fault_stranger;

/* sickness.c */
fault fault_sicken_member, fault_sicken_pair, fault_sicken_all;

/* steps.c: what they share. Sets of hosts have a bit for each. */

static inline uint32_t roll(struct trial *trial, uint64_t bound)
{
    return random_below(&trial->random, bound);
}

static inline bool one_in(struct trial *trial, uint64_t odds)
{
    return roll(trial, odds) == 0;
}

static inline size_t count_of(uint32_t hosts)
{
    return (size_t)__builtin_popcount(hosts);
}

/* HOSTS_MAX when the set is empty. */
size_t trial_pick(struct trial *trial, uint32_t hosts);

/* The members that are running and mean to stay. */
uint32_t trial_staying(const struct trial *trial);

/* Those of them that have taken their place on the ring. */
uint32_t trial_established(const struct trial *trial);

/* Whether a newcomer would find no seed among the members if this one went. */
bool trial_is_last_seed(const struct trial *trial, size_t host);

/* Whether the first node lists the second's present run as a live member. */
bool trial_knows(const struct trial *trial, size_t host, size_t other);

/* Random settings for a member on this host. */
struct node_spec trial_spec(struct trial *trial, size_t host);
void trial_start(struct trial *trial, size_t host);

/* Has a node leave, or kills it, and runs until it has gone. */
void trial_stop(struct trial *trial, size_t host, bool kills);

/* Runs until a node is ready, and until a cluster whose nodes have all just started is. */
void trial_await_readiness(struct trial *trial, size_t host);
void trial_await_founding(struct trial *trial);

/* Returns at once. */
void trial_pause(struct trial *trial, size_t host, uint64_t ms);

void trial_mend(struct trial *trial);

/* Ends any partition or shortage of memory, and runs until the cluster has settled. */
void trial_settle(struct trial *trial);

#endif
