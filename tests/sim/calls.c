/* Requests, as a node's clients would make them. */
#include "common/alloc.h"
#include "node/ops/global.h"
#include "node/ops/listing.h"
#include "tests/sim/redis_host.h"
#include "tests/sim/world.h"

enum {
    LISTING_BYTES_MAX = 1 << 20
};

void world_submit(struct world *world, size_t host, struct op *op)
{
    struct sim_node *node = &world->nodes[host];
    struct cluster *cluster = node_rouse(node);
    struct request *request = &op->request;
    struct result result;
    request->traits |= request_traits(request);
    store_prepare(node->keyspace.store, &request->key);
    if (request->code == OP_SCAN)
        listing_submit(cluster, op, LISTING_BYTES_MAX);
    else if (request->code == OP_WIDE_TRANSACTION)
        redis_host_submit(world->redis, node->coordinator, op);
    else if (!request_has_key(request) && !request_is_messaging(request))
        global_submit(cluster, op);
    else if (request_has_key(request) ? cluster_submit(cluster, op, &result)
                                      : messaging_submit(node->keyspace.messaging, op, &result))
        op->done(op, &result);
}

struct call {
    struct op op;
    struct world *world;
    struct result result;
    bool is_done;
};

static void end_call(struct op *op, const struct result *result)
{
    struct call *call = CONTAINER_OF(op, struct call, op);
    buffer_clear(&call->world->value);
    buffer_add(&call->world->value, result->value);
    call->result = *result;
    call->result.value = buffer_slice(&call->world->value);
    call->is_done = true;
}

struct result world_call(struct world *world, size_t host, struct request request)
{
    struct call call = {{.request = request, .done = end_call}, world};
    world_submit(world, host, &call.op);
    while (!call.is_done)
        agenda_step(&world->agenda, UINT64_MAX);
    return call.result;
}
