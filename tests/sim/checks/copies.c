#include "tests/sim/checks/checks.h"

/* Members of much the same size evict much the same keys, which calls for no warning. */
enum {
    ROOMY_BYTES = 1 << 20
};

static bool serves(const struct sim_node *node, const struct sim_key *key)
{
    return arcs_contain(cluster_served_arcs(node->keyspace.cluster),
                        node->keyspace.ring.hash->key_position(slice_of(key->name)));
}

static void check_key(struct world *world, const struct sim_key *key,
                      const struct standard *standard)
{
    uint32_t members = world_members(world);
    uint32_t holders = key_holders(key, &world->nodes[__builtin_ctz(members)]);
    uint32_t copies = 0;
    bool has_roomy_owner = false;
    struct key_state first = {0};
    for (const struct sim_node *node = world->nodes; node < world->nodes + HOSTS_MAX; node++) {
        struct key_state state = node_is_up(node) ? key_state_at(key, node) : (struct key_state){0};
        if (!state.exists)
            continue;
        if (!(holders >> node->host & 1))
            world_fail(world, "%s has a surplus copy of %s", node->name, key->name);
        if (copies == 0)
            first = state;
        else if (state.version != first.version || state.digest != first.digest)
            world_fail(world, "the copies of %s differ", key->name);
        else if (state.token != first.token)
            world_fail(world, "the copies of %s differ in their CAS tokens", key->name);
        copies |= 1U << node->host;
        has_roomy_owner |=
            serves(node, key) && (node->memory_bytes == 0 || node->memory_bytes >= ROOMY_BYTES);
    }
    if (copies == 0 || copies == holders)
        return;
    if (!standard->may_drop_copies)
        world_fail(world, "%s is on hosts %#x, not %#x", key->name, copies, holders);
    else if (standard->must_warn && has_roomy_owner && !world->has_warned_of_drops)
        world_fail(world, "a copy of %s was dropped, and nobody warned of it", key->name);
}

void check_copies(const struct history *history, const struct standard *standard)
{
    for (size_t i = 0; i < history->key_count; i++)
        check_key(history->world, &history->keys[i], standard);
}
