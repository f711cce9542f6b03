/* The Redis port, as the rest of the node sees it. Includes point down this list:
 *
 *   redis.c, owner.c   a command arrives from a client, or a transaction or script from a member
 *   commands/          the ordinary commands, which turn words into operations
 *   transaction/       MULTI, EXEC and WATCH
 *   script/            EVAL and Lua
 *   session/           one connection's state, and finding a command by its name
 *   push/              what clients are sent unasked: messages and invalidations
 *   resp/              reading and writing the protocol's bytes
 */
#ifndef HEARSAY_NODE_REDIS_REDIS_H
#define HEARSAY_NODE_REDIS_REDIS_H

#include "node/clients/connection.h"

struct redis_server;
struct settings;

/* Both arguments must outlive it. `started_ms` is on the steady clock, for INFO's uptime. */
struct redis_server *redis_new(const struct settings *settings, struct connections *connections,
                               uint64_t started_ms);
void redis_free(struct redis_server *server);

/* Makes its clients the cluster's audience. Call it before there are any. */
void redis_open_pushes(struct redis_server *server);

struct service redis_service(struct redis_server *server);

/* Call it once in each turn of the loop. */
void redis_turn(struct redis_server *server);

/* Call it several times a second. Slow scripts share an allowance of time between two calls, and
 * once that is spent no script runs until the next. */
void redis_cron(struct redis_server *server);

#endif
