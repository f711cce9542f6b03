/* Clients that keep pipelines of random operations going through random nodes, and record them. */
#ifndef HEARSAY_TESTS_SIM_WORKLOAD_H
#define HEARSAY_TESTS_SIM_WORKLOAD_H

#include "tests/sim/history.h"

enum {
    CLIENT_COUNT = 6,
    PIPELINE_MAX = 8,
};

struct client {
    size_t id; /* a new one for each connection */
    size_t host;
    uint64_t boot;
    struct record *running[PIPELINE_MAX];
};

struct workload {
    struct history history;
    struct world *world;
    uint64_t random;
    size_t hot_keys;
    size_t value_bytes_max;
    uint32_t gap_ms; /* the most between one burst and the next */
    bool flushes;
    bool is_running;
    bool is_judged; /* whether the promises are in force */

    struct client clients[CLIENT_COUNT];
    size_t connections;
};

/* Writes the still keys, and then starts the clients. */
void workload_start(struct workload *workload, size_t still_keys);

/* From now until workload_judge(), reads may be stale. */
void workload_excuse(struct workload *workload);
void workload_judge(struct workload *workload);

/* Lets what is running finish, and then reads every key. */
void workload_finish(struct workload *workload);

/* Looks in each node's store: the ring's holders must have equal copies, and nobody else one. */
void workload_compare_copies(struct workload *workload, bool may_evict);

#endif
