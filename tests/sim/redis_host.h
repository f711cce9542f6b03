/* What node/redis needs to run transactions and scripts on a keyspace. */
#ifndef HEARSAY_TESTS_SIM_REDIS_HOST_H
#define HEARSAY_TESTS_SIM_REDIS_HOST_H

#include "node/commit/coordinator.h"

struct redis_host;

struct redis_host *redis_host_new(void);
void redis_host_free(struct redis_host *host);

/* Runs OP_TRANSACTION or OP_SCRIPT. The result's value lasts until the next call. */
void redis_host_execute(struct redis_host *host, struct keyspace *keyspace,
                        const struct request *request, struct result *result);

/* Starts an OP_WIDE_TRANSACTION. */
void redis_host_submit(struct redis_host *host, struct coordinator *coordinator, struct op *op);

#endif
