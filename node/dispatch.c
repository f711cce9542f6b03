#include "node/dispatch.h"

#include "node/node.h"
#include "node/observe/status.h"
#include "node/observe/top.h"
#include "node/ops/admin.h"
#include "node/ops/global.h"
#include "node/ops/listing.h"
#include "node/redis/owner.h"
#include "node/redis/transaction/wide.h"

void dispatch_keyless(void *context, struct op *op)
{
    struct node *node = context;
    struct cluster *cluster = node->keyspace.cluster;
    if (op->request.code == OP_COUNT || op->request.code == OP_FLUSH)
        global_submit(cluster, op);
    else if (op->request.code == OP_SCAN)
        listing_submit(cluster, op, node->pipelines.budget_bytes);
    else if (op->request.code == OP_WIDE_TRANSACTION)
        wide_submit(node->redis, node->coordinator, op);
    else if (op->request.code == OP_STATUS)
        status_submit(&node->sources, op);
    else if (op->request.code == OP_TOP)
        top_submit(&node->keyspace, op);
    else
        admin_submit(cluster, op);
}

void dispatch_execute(void *context, const struct request *request, struct result *result)
{
    struct node *node = context;
    bool runs_commands = request_is_transactional(request);
    if (!runs_commands && (request->code < OP_DESCRIBE || request->code == OP_SCAN)) {
        ceiling_make_room(&node->ceiling, 0);
        keyspace_execute(&node->keyspace, request, result);
        return;
    }
    buffer_free(&node->answer);
    if (runs_commands)
        owner_execute(node->redis, request, result, &node->answer);
    else if (request->code == OP_DESCRIBE)
        status_describe(&node->sources, request->amount == 1, &node->answer);
    else if (request->code == OP_CHECK_TRANSACTION)
        result->status = (uint8_t)coordinator_check(node->coordinator, request->version);
    else if (request->code == OP_TOP_KEYS)
        result->status = (uint8_t)top_describe(&node->keyspace, &node->answer);
    else if (request->code == OP_VIEW)
        status_view(&node->sources, &node->answer);
    else if (request->code != OP_LEAVE && request->code != OP_WEIGH)
        result->status = STATUS_UNKNOWN_OPERATION;
    else if (!slice_equal(request->key.bytes, slice_of(node->settings->name)))
        result->status = STATUS_NO_SUCH_MEMBER;
    else if (request->code == OP_WEIGH)
        result->status = (uint8_t)admin_set_weight(&node->keyspace, request->amount);
    else
        node->wants_to_leave = true;
    result->value = buffer_slice(&node->answer);
}
