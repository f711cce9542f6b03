#include "tests/sim/redis_host.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "node/redis/owner.h"
#include "node/redis/transaction/wide.h"
#include "node/settings/settings.h"

struct redis_host {
    struct settings settings;
    struct ceiling ceiling;
    struct pipelines pipelines;
    struct connections connections;
    struct redis_server *server;
    struct buffer answer;
};

struct redis_host *redis_host_new(void)
{
    static char scope[] = "cluster";
    struct redis_host *host = must_malloc(sizeof *host);
    /* The limits are out of reach, so that no outcome depends on the real clock or heap. */
    *host = (struct redis_host){
        .settings = {.memory = 1 << 30, .redis_scope = scope, .script_timeout_ms = 60000},
        .ceiling.buffer_bytes = SIZE_MAX / 2,
        .pipelines = {.ceiling = &host->ceiling, .budget_bytes = SIZE_MAX / 2},
        .connections = {.pipelines = &host->pipelines, .bytes_max = SIZE_MAX / 4},
        .server = redis_new(&host->settings, &host->connections, 0)};
    pipelines_init(&host->pipelines);
    return host;
}

void redis_host_free(struct redis_host *host)
{
    pipelines_destroy(&host->pipelines);
    redis_free(host->server);
    buffer_free(&host->answer);
    free(host);
}

void redis_host_execute(struct redis_host *host, struct keyspace *keyspace,
                        const struct request *request, struct result *result)
{
    host->pipelines.keyspace = keyspace;
    host->pipelines.key_position = keyspace->ring.hash->key_position;
    redis_cron(host->server);
    buffer_clear(&host->answer);
    owner_execute(host->server, request, result, &host->answer);
    result->value = buffer_slice(&host->answer);
}

void redis_host_submit(struct redis_host *host, struct coordinator *coordinator, struct op *op)
{
    redis_cron(host->server);
    wide_submit(host->server, coordinator, op);
}
