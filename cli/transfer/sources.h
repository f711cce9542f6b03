/* Reading every key of a running cache into a run's sink. Each returns false with the run's error.
 */
#ifndef HEARSAY_CLI_TRANSFER_SOURCES_H
#define HEARSAY_CLI_TRANSFER_SOURCES_H

#include "cli/remote/remote.h"
#include "cli/transfer/server.h"

/* Fails if as many members are lost as there are copies. With `ignores_dead`, those that were dead
 * at the time of connecting do not count. */
bool cluster_source_read(struct transfer_run *run, struct remote *remote, bool ignores_dead);

/* A single Redis, or every master of the Redis Cluster that it belongs to. */
bool redis_source_read(struct transfer_run *run, const struct server_url *url);

bool memcached_source_read(struct transfer_run *run, const struct server_url *url);

#endif
