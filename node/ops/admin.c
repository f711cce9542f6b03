#include "node/ops/admin.h"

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

void admin_submit(struct cluster *cluster, struct op *op)
{
    const struct membership *membership = cluster_membership(cluster);
    const struct member *member = live_member_named(membership, op->request.key.bytes);
    cluster_ask(cluster, op, member != NULL ? member : membership_local(membership), 0,
                REQUEST_DEADLINE_MS);
}

enum status admin_set_weight(const struct keyspace *keyspace, int64_t weight)
{
    const struct cluster *cluster = keyspace->cluster;
    struct membership *membership = cluster_membership(cluster);
    const struct ring_options *ring = &keyspace->ring;
    if (weight < 0 || weight > WEIGHT_MAX ||
        ring_member_points(ring->hash, ring->points, (uint32_t)weight) > MEMBER_POINTS_MAX)
        return STATUS_BAD_WEIGHT;
    if (weight == 0 && ring_share(cluster_ring(cluster), membership_local(membership)->id) == 1)
        return STATUS_LAST_WEIGHT;
    membership_set_weight(membership, (uint32_t)weight);
    return STATUS_OK;
}
