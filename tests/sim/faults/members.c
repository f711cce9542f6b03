/* Members that come, go, change their weight, pause or run short of memory. */
#include "common/alloc.h"
#include "tests/sim/faults/faults.h"

static bool is_chaotic(const struct trial *trial)
{
    return trial->shape.theme == THEME_CHAOS;
}

void fault_join(struct trial *trial)
{
    const struct shape *shape = &trial->shape;
    size_t host = trial_pick(trial, ~world_up_hosts(trial->world) & ((1U << shape->hosts) - 1));
    bool may_stay_apart = shape_lists_all(shape) ? trial->is_split && shape->skews_clocks
                                                 : trial->is_split || trial->has_broken_link;
    if (host < HOSTS_MAX && !may_stay_apart &&
        (is_chaotic(trial) || !trial_is_last_seed(trial, host))) {
        trial_start(trial, host);
        workload_greet(&trial->workload, host);
    }
}

/* So many stay on the ring that `copies` copies, a quorum, and a third to relay through, remain
 * possible. */
static size_t pick_spare(struct trial *trial)
{
    const struct world_options *options = &trial->world->options;
    size_t host = trial_pick(trial, trial_staying(trial));
    size_t needed =
        is_chaotic(trial) ? 1 : MAX(options->ring.copies, trial->has_broken_link ? 3 : 1);
    if (host == HOSTS_MAX || trial_is_last_seed(trial, host))
        return HOSTS_MAX;
    size_t left = count_of(trial_established(trial) & ~(1U << host));
    return left >= MAX(needed, options->min_members) ? host : HOSTS_MAX;
}

/* A newcomer that lists only the members of its day needs one of them until it has met the rest. */
static bool may_strand_newcomer(const struct trial *trial)
{
    uint32_t staying = trial_staying(trial);
    for (size_t host = 0; !shape_lists_all(&trial->shape) && host < HOSTS_MAX; host++) {
        if ((staying >> host & 1) && membership_live_count(cluster_membership(
                                         trial->world->nodes[host].keyspace.cluster)) == 1)
            return true;
    }
    return false;
}

void fault_leave(struct trial *trial)
{
    size_t host = pick_spare(trial);
    if (host == HOSTS_MAX || may_strand_newcomer(trial))
        return;
    /* One that has met nobody has nobody to tell, and its going looks like a death. */
    bool is_known =
        membership_live_count(cluster_membership(trial->world->nodes[host].keyspace.cluster)) > 1;
    if (is_chaotic(trial) || (is_known && !trial->is_split))
        world_leave(trial->world, host);
}

void fault_reweigh(struct trial *trial)
{
    size_t host = pick_spare(trial);
    bool may_empty = !trial->is_split && trial->shape.theme <= THEME_CHAOS;
    if (host < HOSTS_MAX)
        world_set_weight(trial->world, host,
                         may_empty && one_in(trial, 4) ? 0 : 25 + roll(trial, 300));
}

/* Views change faster than arcs are handed over, so grants arrive in other views than their own. */
void fault_churn(struct trial *trial)
{
    uint32_t round_trip_ms = 2 * trial->world->options.weather.delay_ms + 2;
    for (uint32_t left = 5 + roll(trial, 15); left > 0; left--) {
        uint32_t ms = roll(trial, (uint64_t)4 * round_trip_ms);
        fault_reweigh(trial);
        workload_rush(&trial->workload, MIN(ms, 5));
        world_run(trial->world, ms);
    }
}

void fault_hiccup(struct trial *trial)
{
    size_t host = trial_pick(trial, trial_staying(trial));
    uint64_t ms = 1 + roll(trial, 1000);
    if (host == HOSTS_MAX)
        return;
    trial_pause(trial, host, ms);
    if (!is_chaotic(trial))
        world_run(trial->world, ms + 600);
}

static bool may_lose(struct trial *trial, size_t host)
{
    size_t left = count_of(trial_established(trial) & ~(1U << host));
    if (left < MAX(trial->world->options.min_members, 1))
        return false;
    return is_chaotic(trial) || (trial->losses_left > 0 && !trial_is_last_seed(trial, host) &&
                                 !may_strand_newcomer(trial));
}

/* A replica that is held up leaves its owners with writes that only they have. */
static void hold_up_another(struct trial *trial, size_t host)
{
    size_t other = trial_pick(trial, trial_staying(trial) & ~(1U << host));
    uint32_t ms = 20 + roll(trial, 200);
    if (other == HOSTS_MAX)
        return;
    world_note(trial->world, "data from host%zu to host%zu is held up", host, other);
    network_impair(&trial->world->network, host, other,
                   (struct impairment){.packet_bytes_max = 1 + roll(trial, 150)});
    workload_rush(&trial->workload, ms);
    world_run(trial->world, ms);
    network_impair(&trial->world->network, host, other, (struct impairment){0});
}

void fault_lose_node(struct trial *trial)
{
    struct world *world = trial->world;
    size_t host =
        trial_pick(trial, is_chaotic(trial) ? trial_staying(trial) : world_members(world));
    if (host == HOSTS_MAX || !may_lose(trial, host))
        return;
    trial->losses_left -= trial->losses_left > 0;
    uint32_t dice = roll(trial, 5);
    if (dice == 0 && world->nodes[host].state == HOST_RUNNING) {
        trial_pause(trial, host, 1000 + roll(trial, 12000));
        return;
    }
    bool lags = one_in(trial, 2);
    if (lags)
        hold_up_another(trial, host);
    world_crash(world, host, dice == 1 ? HOST_SILENT : HOST_EMPTY);
    for (size_t other = 0; lags && other < HOSTS_MAX; other++) {
        if (network_connects(&world->network, host, other))
            network_mend(&world->network, host, other);
    }
    if (dice >= 3) {
        world_run(world, roll(trial, 300));
        trial_start(trial, host);
    }
}

/* A member to give up its arcs, or HOSTS_MAX unless it and one more can be spared. */
static size_t pick_giver(struct trial *trial)
{
    trial_settle(trial);
    size_t needed = MAX(trial->world->options.min_members, trial->world->options.ring.copies);
    return count_of(trial_established(trial)) > MAX(needed, 2) ? pick_spare(trial) : HOSTS_MAX;
}

/* Leaves partial copies behind. */
void fault_lose_in_handoff(struct trial *trial)
{
    size_t giver = pick_giver(trial);
    size_t victim = trial_pick(trial, trial_staying(trial) & ~(1U << giver));
    if (giver == HOSTS_MAX || !may_lose(trial, victim))
        return;
    uint32_t ms = roll(trial, 6 * (uint64_t)trial->world->options.weather.delay_ms + 6);
    world_set_weight(trial->world, giver, 1);
    workload_rush(&trial->workload, ms);
    world_run(trial->world, ms);
    trial->losses_left--;
    world_crash(trial->world, victim, HOST_EMPTY);
}

/* A write waits for a follower that is slow, and on its way out. A later write to the key no longer
 * does, and is answered first. Then the owner dies. */
void fault_overtake(struct trial *trial)
{
    struct world *world = trial->world;
    size_t giver = pick_giver(trial);
    if (giver == HOSTS_MAX || world_has_failed(world))
        return;
    struct sim_key *key = &trial->workload.history.keys[0];
    uint32_t holders = key_holders(key, &world->nodes[giver]);
    size_t owner = key_owner(key, &world->nodes[giver]);
    size_t follower = trial_pick(trial, holders & ~(1U << owner));
    size_t entry = trial_pick(trial, trial_established(trial) & ~holders);
    if (follower == HOSTS_MAX || entry == HOSTS_MAX || !may_lose(trial, owner))
        return;
    uint32_t round_trip_ms = 2 * world->options.weather.delay_ms + 2;
    world_impair(world, 1U << owner, 1U << follower,
                 (struct impairment){.delay_ms[CHANNEL_DATA] = 450});
    world_set_weight(world, follower, 0);
    for (uint32_t left = 12; left > 0; left--) {
        workload_overwrite(&trial->workload, key, entry, 0);
        world_run(world, round_trip_ms);
    }
    trial->losses_left--;
    world_crash(world, owner, HOST_EMPTY);
    world_impair(world, 1U << owner, 1U << follower, (struct impairment){0});
    world_set_weight(world, follower, WEIGHT_NORMAL);
}

/* As when clients' buffers take the memory that a store had to spare. */
void fault_squeeze(struct trial *trial)
{
    size_t host = trial_pick(trial, trial_staying(trial));
    if (host == HOSTS_MAX || trial->shape.memory != MEMORY_REFUSING)
        return;
    struct store *store = trial->world->nodes[host].keyspace.store;
    size_t free_bytes = roll(trial, 16384);
    world_note(trial->world, "node%zu is left with %zu bytes free", host, free_bytes);
    store_set_limit(store, store_stats(store).bytes + free_bytes);
    world_run(trial->world, roll(trial, 1500));
}
