/* The operations, each written once for every protocol. They run at the member that serves the key,
 * on its store, and know nothing of clients or sockets. */
#ifndef HEARSAY_NODE_KEYSPACE_H
#define HEARSAY_NODE_KEYSPACE_H

#include "cluster/cluster.h"
#include "node/store/store.h"

struct keyspace {
    struct store *store;
    struct cluster *cluster;
    size_t max_value;
    uint32_t copies;
    uint64_t hits;
    uint64_t misses;
};

/* Makes the store and the cluster, and ties them together. `cluster_options.execute` may be NULL;
 * if not, it must pass on to keyspace_execute() what it does not handle itself. */
void keyspace_open(struct keyspace *keyspace, struct store_options store_options,
                   struct cluster_options cluster_options, size_t max_value, uint64_t now_ms);
void keyspace_close(struct keyspace *keyspace);

/* Gives the time to both. */
void keyspace_advance(struct keyspace *keyspace, uint64_t now_ms);

/* `context` is the keyspace. */
void keyspace_execute(void *context, const struct request *request, struct result *result);

#endif
