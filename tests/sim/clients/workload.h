/* Clients that keep pipelines of random requests going through random nodes. */
#ifndef HEARSAY_TESTS_SIM_CLIENTS_WORKLOAD_H
#define HEARSAY_TESTS_SIM_CLIENTS_WORKLOAD_H

#include "tests/sim/clients/audience.h"
#include "tests/sim/clients/bank.h"
#include "tests/sim/clients/requests.h"

enum {
    CLIENT_COUNT = 6,
    PIPELINE_MAX = 8,
};

struct client {
    size_t host;
    uint64_t boot;
    struct record *running[PIPELINE_MAX];
};

struct workload {
    struct history history;
    struct bank bank;
    struct sim_audience audience;
    struct world *world;
    struct request_mix mix;
    uint32_t gap_ms;  /* the most between one burst and the next */
    uint32_t chatter; /* the most that the audience does in one burst */
    bool flushes;
    bool plans_flushes;
    bool broadcasts;       /* a caching client asks for a prefix */
    bool awaits_readiness; /* clients use a node only once it has been ready */
    bool is_suspended;
    bool has_ended;
    enum climate climate;
    uint32_t sick_hosts; /* whose own clients may be refused in any climate */

    struct client clients[CLIENT_COUNT];
};

/* Writes the still keys, and then starts the clients. */
void workload_start(struct workload *workload, size_t groups, size_t still_keys);

/* Sends requests without a break for `ms` from now, without running the world. */
void workload_rush(struct workload *workload, uint32_t ms);

/* Sends one plain SET through a node, with a request's `client`. */
struct record *workload_overwrite(struct workload *workload, struct sim_key *key, size_t host,
                                  uint64_t client);

/* listening.c: has a subscriber, publisher or caching client act, at `host` if it needs a node. */
void workload_stir_audience(struct workload *workload, size_t host);

/* The same: has a random recipient disconnect. */
void workload_free_seat(struct workload *workload);

/* Sometimes has the audience crowd a node that has just started, without running the world. */
void workload_greet(struct workload *workload, size_t host);

/* Sets CLIMATE_DISRUPTED, for the requests in progress too. */
void workload_disrupt(struct workload *workload);

/* Runs until the requests in progress have ended. Suspend the clients first. */
void workload_drain(struct workload *workload);

/* Stops the clients, and lets keys expire. Returns whether the cluster then settles. */
bool workload_stop(struct workload *workload);

/* Reads every key. */
void workload_finish(struct workload *workload);

#endif
