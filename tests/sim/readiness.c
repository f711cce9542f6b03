/* What an operator waits for: a node's /readyz, and `hearsay wait`. */
#include "tests/sim/world.h"

/* Whether each member that the node knows would answer that it is settled in the node's view. */
static bool finds_all_settled(const struct world *world, const struct cluster *cluster)
{
    const struct membership *membership = cluster_membership(cluster);
    for (size_t id = 0; id < membership_id_limit(membership); id++) {
        const struct member *member = membership_at(membership, (member_id)id);
        if (member == NULL || !member_is_live(member))
            continue;
        const struct sim_node *node = &world->nodes[network_host(member->address)];
        if (node->state != HOST_RUNNING || node->boot != member->boot)
            return false;
        struct cluster_status status = cluster_status(node->keyspace.cluster);
        if (!status.is_settled || status.view != cluster_status(cluster).view)
            return false;
    }
    return true;
}

bool world_is_ready(struct world *world, size_t host)
{
    struct sim_node *node = &world->nodes[host];
    if (node->state != HOST_RUNNING || cluster_unreadiness(node->keyspace.cluster) != NULL)
        return false;
    node->was_ready = node->was_ready || finds_all_settled(world, node->keyspace.cluster);
    return node->was_ready;
}

bool world_is_settled(const struct world *world)
{
    uint64_t view = 0;
    for (const struct sim_node *node = world->nodes; node < world->nodes + HOSTS_MAX; node++) {
        if (!node_is_up(node) || node->is_outsider)
            continue;
        struct cluster_status status = cluster_status(node->keyspace.cluster);
        size_t members = membership_live_count(cluster_membership(node->keyspace.cluster));
        if (node->state == HOST_PAUSED || node->is_leaving || !status.is_settled ||
            (view != 0 && status.view != view) ||
            members != (size_t)__builtin_popcount(world_members(world)))
            return false;
        view = status.view;
    }
    return true;
}

bool world_settle(struct world *world)
{
    for (uint64_t until_ms = world->agenda.now_ms + SETTLE_LIMIT_MS; !world_is_settled(world);) {
        if (world->agenda.now_ms >= until_ms)
            world_fail(world, "the cluster did not settle");
        if (world_has_failed(world))
            return false;
        world_run(world, 10);
    }
    world_note(world, "settled");
    return true;
}
