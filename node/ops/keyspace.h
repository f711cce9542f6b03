/* A node's store and its part in the cluster, joined by the operations in this folder.
 * keyspace.c has the table of operations. */
#ifndef HEARSAY_NODE_OPS_KEYSPACE_H
#define HEARSAY_NODE_OPS_KEYSPACE_H

#include "cluster/cluster.h"
#include "node/ops/hot_keys.h"
#include "node/store/store.h"

/* Operations, as memcached's statistics tell them apart. */
enum action {
    ACTION_OTHER,
    ACTION_GET,
    ACTION_TOUCH,
    ACTION_STORE,
    ACTION_SWAP,
    ACTION_DELETE,
    ACTION_INCREMENT,
    ACTION_DECREMENT,
    ACTION_FLUSH,
    ACTION_COUNT,
};

/* Follows what the commands of a transaction do. */
struct key_watcher {
    /* Comes before a key is looked at. `request` is the one that uses it, perhaps as another key.
     */
    void (*on_use)(struct key_watcher *self, const struct key *key, const struct request *request);
    /* The rest are NULL unless the store is only a draft. Writes go to the first instead of to
     * followers, the second takes requests with and without a key, and the third counts them
     * instead of `hot_keys`. */
    void (*on_write)(struct key_watcher *self, const struct key *key);
    void (*execute)(struct key_watcher *self, const struct request *request, struct result *result);
    void (*on_request)(struct key_watcher *self, const struct key *key);
};

/* What the running operation has gone through, which work.h limits. */
struct work {
    size_t elements;
    size_t bytes;
};

struct keyspace {
    struct store *store;
    struct cluster *cluster;
    struct messaging *messaging; /* the cluster's */
    size_t max_value;
    struct ring_options ring;
    uint64_t random;
    struct buffer answer; /* the last result's value, if it is not in the store */
    struct work work;
    /* About how much has been sent to each follower, ever. A transaction or script is stopped by
     * it before its writes outgrow the one record that must carry them. */
    uint64_t written_bytes;
    /* The oldest origin among the values of `read_database` that the running operation has
     * looked at, or UINT64_MAX. What it writes there inherits that origin, so that a flush which
     * voids a value also voids what was computed from it, as by INCR. */
    uint64_t oldest_read;
    uint8_t read_database;
    /* A transaction or script is running, whose operations share one `oldest_read`. */
    bool is_nested;
    /* While a transaction over several positions is applied: the token of all its values, so that
     * a flush or a merge ranks them as one. Otherwise 0. */
    uint64_t commit_version;
    /* The running request's `client`, and whether the store is taking one of its writes. */
    uint64_t client;
    bool is_writing;
    struct key_watcher *watcher; /* or NULL */
    struct hot_keys *hot_keys;   /* NULL in a draft, which counts its keys when it commits */
    uint32_t counted[64]; /* marks of the other keys that the running operation has counted */
    uint64_t served;      /* operations on a key */
    uint64_t hits;
    uint64_t misses;
    uint64_t outcomes[ACTION_COUNT][STATUS_UNMET + 1]; /* how often each ended with each status */
};

/* Makes the store and the cluster, and ties them together. `cluster_options.execute` may be NULL;
 * if not, it must pass on to keyspace_execute() what it does not handle itself. */
void keyspace_open(struct keyspace *keyspace, struct store_options store_options,
                   struct cluster_options cluster_options, size_t max_value, uint64_t now_ms);
void keyspace_close(struct keyspace *keyspace);

/* Gives the time to both. */
void keyspace_advance(struct keyspace *keyspace, uint64_t now_ms);

/* Runs one of a transaction's or script's operations, which may use only `position`. With NULL it
 * may use none. */
void keyspace_execute_within(struct keyspace *keyspace, const uint32_t *position,
                             const struct request *request, struct result *result);

/* `context` is the keyspace. */
void keyspace_execute(void *context, const struct request *request, struct result *result);

#endif
