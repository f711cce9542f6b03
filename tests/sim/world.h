/* Many nodes in one process: the real cluster code, operations and store, on a virtual clock and
 * network. Everything follows from the seed. */
#ifndef HEARSAY_TESTS_SIM_WORLD_H
#define HEARSAY_TESTS_SIM_WORLD_H

#include "node/commit/coordinator.h"
#include "tests/sim/network.h"

enum {
    HOSTS_MAX = 16,
    SETTLE_LIMIT_MS = 90000,
    HOUR_MS = 3600000,
};

/* How a node is started. Zeroes give the defaults. */
struct node_spec {
    const char *name;    /* "nodeN", after its host */
    const char *cluster; /* "hearsay" */
    unsigned zone;
    uint32_t weight;
    int64_t skew_ms;
    uint32_t seeds; /* a bit for each host */
    /* The `memory` setting, which also sizes queues and limits the values that it takes. Without
     * it, the store has the world's limit and nothing else has one. */
    size_t memory_bytes;
    size_t max_value;
    uint32_t copies; /* these two replace the world's */
    uint32_t points;
    size_t min_members; /* if it is above the world's */
    bool is_outsider;   /* it is not meant to be in the cluster, which settles without it */
};

enum host_state {
    HOST_EMPTY,  /* refuses connections */
    HOST_SILENT, /* has gone, and answers nothing */
    HOST_RUNNING,
    HOST_PAUSED,
};

struct sim_node {
    struct world *world;
    size_t host;
    enum host_state state;
    struct keyspace keyspace;
    struct coordinator *coordinator;
    struct datagram_queue unread; /* while paused */
    uint64_t boot;
    int64_t skew_ms;
    uint64_t turn_ms;
    uint64_t paused_ms;  /* when it last was */
    size_t memory_bytes; /* as in its node_spec */
    bool is_outsider;
    bool was_ready; /* world_is_ready() has said so */
    bool is_leaving;
    bool is_stopping; /* it takes no more requests */
    char name[24];
    char zone[16];
    struct host_address address;
    struct host_address seeds[HOSTS_MAX];
    const char *seed_texts[HOSTS_MAX];
};

struct world_options {
    uint64_t seed;
    struct ring_options ring;
    bool acks_at_owner;
    size_t min_members;
    size_t memory_bytes;
    bool refuses_when_full;
    bool evicts_expiring; /* before it does */
    size_t window_bytes;
    struct weather weather;
    bool is_verbose;
};

/* Is told of each request just before a node runs it, when `result` is NULL, and just after. */
typedef void run_observer(void *context, struct sim_node *node, const struct request *request,
                          const struct result *result);

struct world {
    struct world_options options;
    struct agenda agenda;
    struct network network;
    uint64_t random;
    struct sim_node nodes[HOSTS_MAX];
    bool expects_one_server; /* no position may be served twice, at any moment */
    size_t deaths_declared;  /* for silence */
    run_observer *observe;   /* optional */
    void *observer;
    struct audience audience; /* optional; each node calls it with its sim_node as the context */
    struct redis_host *redis;
    bool has_warned_of_drops; /* a member has said that copies are being dropped */
    struct buffer log;        /* of every node */
    struct buffer value;
    struct buffer failure; /* the first */
};

/* Both have few enough positions to be quick. Under the first, arcs end where the store's parts do,
 * as under `slots`; under the second they do not. */
extern const struct ring_hash coarse_hash;
extern const struct ring_hash fine_hash;

struct world *world_new(struct world_options options);
void world_free(struct world *world);

void world_note(struct world *world, const char *format, ...) __attribute__((format(printf, 2, 3)));
void world_fail(struct world *world, const char *format, ...) __attribute__((format(printf, 2, 3)));

static inline bool world_has_failed(const struct world *world)
{
    return buffer_length(&world->failure) > 0;
}

static inline bool node_is_up(const struct sim_node *node)
{
    return node->state >= HOST_RUNNING;
}

/* Gives the node the time and a turn soon. Call it before handing its cluster anything. */
struct cluster *node_rouse(struct sim_node *node);

/* Has the node, which is `context`, try a connection and tell its cluster the outcome. */
void node_test_connect(void *context, const char *address);

/* A bit for each host that has a process. */
uint32_t world_up_hosts(const struct world *world);

/* The same, without outsiders. */
uint32_t world_members(const struct world *world);

void world_start(struct world *world, size_t host, struct node_spec spec);
void world_crash(struct world *world, size_t host, enum host_state leaves);
void world_leave(struct world *world, size_t host);
void world_set_weight(struct world *world, size_t host, uint32_t weight);
void world_pause(struct world *world, size_t host);
void world_resume(struct world *world, size_t host);

/* Cuts the links from one set of hosts to another. */
void world_cut(struct world *world, uint32_t from, uint32_t to, bool keeps_packets);

/* The same in both directions, with connections reset and then refused. */
void world_reject(struct world *world, uint32_t some, uint32_t others);

/* In both directions. */
void world_impair(struct world *world, uint32_t some, uint32_t others,
                  struct impairment impairment);

void world_run(struct world *world, uint64_t ms);

/* Whether /readyz would answer 200 now. */
bool world_is_ready(struct world *world, size_t host);

/* Whether every member is settled, in one view that holds just them. */
bool world_is_settled(const struct world *world);

/* Runs until it is, or fails the world. */
bool world_settle(struct world *world);

/* As a client of the node would. `done` may be called before it returns. */
void world_submit(struct world *world, size_t host, struct op *op);

/* The same, and runs until the result, whose value lasts until the next call. */
struct result world_call(struct world *world, size_t host, struct request request);

#endif
