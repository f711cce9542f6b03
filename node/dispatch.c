#include "node/dispatch.h"

#include "node/observe/status.h"
#include "node/ops/global.h"
#include "node/ops/listing.h"
#include "node/redis/owner.h"

static const struct member *live_member_named(const struct membership *membership,
                                              struct slice name)
{
    for (size_t id = 0; id < membership_id_limit(membership); id++) {
        const struct member *member = membership_at(membership, (member_id)id);
        if (member != NULL && member_is_live(member) && slice_equal(slice_of(member->name), name) &&
            !membership_is_superseded(membership, member))
            return member;
    }
    return NULL;
}

void admin_submit(void *context, struct op *op)
{
    struct node *node = context;
    struct cluster *cluster = node->keyspace.cluster;
    const struct membership *membership = cluster_membership(cluster);
    if (op->request.code == OP_COUNT || op->request.code == OP_FLUSH) {
        everywhere_submit(cluster, op);
    } else if (op->request.code == OP_SCAN) {
        listing_submit(cluster, op, node->pipelines.budget_bytes);
    } else if (op->request.code == OP_STATUS) {
        status_gather(node, op);
    } else {
        /* The key names the member. With no such member, this node says so itself. */
        const struct member *member = live_member_named(membership, op->request.key.bytes);
        cluster_ask(cluster, op, member != NULL ? member : membership_local(membership), 0,
                    REQUEST_DEADLINE_MS);
    }
}

static enum status weigh(struct node *node, int64_t weight)
{
    const struct cluster *cluster = node->keyspace.cluster;
    struct membership *membership = cluster_membership(cluster);
    const struct ring_options *ring = &node->keyspace.ring;
    if (weight < 0 || weight > WEIGHT_MAX ||
        ring_member_points(ring->hash, ring->points, (uint32_t)weight) > MEMBER_POINTS_MAX)
        return STATUS_BAD_WEIGHT;
    if (weight == 0 && ring_share(cluster_ring(cluster), membership_local(membership)->id) == 1)
        return STATUS_LAST_WEIGHT;
    membership_set_weight(membership, (uint32_t)weight);
    return STATUS_OK;
}

void admin_execute(void *context, const struct request *request, struct result *result)
{
    struct node *node = context;
    bool runs_commands = request->code == OP_TRANSACTION || request->code == OP_SCRIPT;
    if (!runs_commands && (request->code < OP_DESCRIBE || request->code == OP_SCAN)) {
        ceiling_make_room(&node->ceiling, 0);
        keyspace_execute(&node->keyspace, request, result);
        return;
    }
    buffer_free(&node->answer);
    if (runs_commands)
        owner_execute(node, request, result);
    else if (request->code == OP_DESCRIBE)
        status_describe(node, request->amount == 1, &node->answer);
    else if (request->code == OP_VIEW)
        status_view(node, &node->answer);
    else if (request->code != OP_LEAVE && request->code != OP_WEIGH)
        result->status = STATUS_UNKNOWN_OPERATION;
    else if (!slice_equal(request->key.bytes, slice_of(node->settings->name)))
        result->status = STATUS_NO_SUCH_MEMBER;
    else if (request->code == OP_WEIGH)
        result->status = (uint8_t)weigh(node, request->amount);
    else
        node->wants_to_leave = true;
    result->value = buffer_slice(&node->answer);
}
