/* Reading every key of a running cache into a run's sink. Each returns false with the run's error.
 */
#ifndef HEARSAY_CLI_TRANSFER_SOURCES_H
#define HEARSAY_CLI_TRANSFER_SOURCES_H

#include "cli/remote/remote.h"
#include "cli/transfer/server.h"

bool cluster_source_read(struct transfer_run *run, struct remote *remote);

/* A single Redis, or every master of the Redis Cluster that it belongs to. */
bool redis_source_read(struct transfer_run *run, const struct server_url *url);

bool memcached_source_read(struct transfer_run *run, const struct server_url *url);

#endif
