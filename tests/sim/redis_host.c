#include "tests/sim/redis_host.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "node/redis/owner.h"

struct redis_host {
    struct node node;
    struct settings settings;
};

struct redis_host *redis_host_new(void)
{
    static char scope[] = "cluster";
    struct redis_host *host = must_calloc(1, sizeof *host);
    struct node *node = &host->node;
    /* The limits are out of reach, so that no outcome depends on the real clock or heap. */
    host->settings =
        (struct settings){.memory = 1 << 30, .redis_scope = scope, .script_timeout_ms = 60000};
    node->settings = &host->settings;
    node->ceiling.buffer_bytes = SIZE_MAX / 2;
    node->pipelines = (struct pipelines){
        .keyspace = &node->keyspace, .ceiling = &node->ceiling, .budget_bytes = SIZE_MAX / 2};
    node->connections = (struct connections){.node = node, .pipelines = &node->pipelines};
    return host;
}

void redis_host_free(struct redis_host *host)
{
    pipelines_destroy(&host->node.pipelines);
    scripts_free(&host->node.scripts);
    buffer_free(&host->node.answer);
    free(host);
}

/* A node holds its keyspace by value, so it borrows this one for the call. */
void redis_host_execute(struct redis_host *host, struct keyspace *keyspace,
                        const struct request *request, struct result *result)
{
    struct node *node = &host->node;
    node->keyspace = *keyspace;
    node->pipelines.key_position = keyspace->ring.hash->key_position;
    node->chore_count++;
    buffer_clear(&node->answer);
    owner_execute(node, request, result);
    result->value = buffer_slice(&node->answer);
    *keyspace = node->keyspace;
}
