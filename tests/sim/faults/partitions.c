/* Links that are cut. */
#include "common/alloc.h"
#include "tests/sim/faults/faults.h"

/* Usually in both directions. */
static void cut(struct trial *trial, uint32_t some, uint32_t others)
{
    bool keeps_packets = one_in(trial, 2);
    uint32_t dice = roll(trial, 8);
    if (dice != 0)
        world_cut(trial->world, some, others, keeps_packets);
    if (dice != 1)
        world_cut(trial->world, others, some, keeps_packets);
}

void fault_break_link(struct trial *trial)
{
    uint32_t hosts = trial_established(trial);
    if (count_of(hosts) < 3 || (trial->has_broken_link && trial->shape.theme != THEME_CHAOS))
        return;
    size_t one = trial_pick(trial, hosts);
    trial->has_broken_link = true;
    cut(trial, 1U << one, 1U << trial_pick(trial, hosts & ~(1U << one)));
}

/* One member's direct links stall, and are reset or time out. Its data then goes by ZeroMQ. */
void fault_fail_direct_links(struct trial *trial)
{
    enum {
        HELD_MS_MAX = 300,
        TIMEOUT_MS = 1000
    };
    struct world *world = trial->world;
    uint32_t hosts = trial_established(trial);
    if (count_of(hosts) < 2)
        return;
    size_t one = trial_pick(trial, hosts);
    uint32_t lost_ms = one_in(trial, 2) ? TIMEOUT_MS : roll(trial, 20);
    world_note(world, "the direct links of host%zu fail, and lose %u ms of data", one, lost_ms);
    for (size_t other = 0; other < HOSTS_MAX; other++) {
        network_hold_data(&world->network, one, other, roll(trial, HELD_MS_MAX));
        network_hold_data(&world->network, other, one, roll(trial, HELD_MS_MAX));
    }
    world_run(world, roll(trial, HELD_MS_MAX / 2));
    for (size_t other = 0; other < HOSTS_MAX; other++) {
        network_reroute(&world->network, one, other, lost_ms);
        network_reroute(&world->network, other, one, lost_ms);
        if (other != one && (hosts >> other & 1) && world->nodes[other].state == HOST_RUNNING)
            node_test_connect(&world->nodes[other], network_address(one).text);
    }
    world_run(world, lost_ms + HELD_MS_MAX);
}

/* A node that is leaving, and finds itself alone, takes its keys with it. */
static bool is_anyone_leaving(const struct trial *trial)
{
    bool is_leaving = false;
    for (size_t host = 0; host < HOSTS_MAX; host++)
        is_leaving |=
            node_is_up(&trial->world->nodes[host]) && trial->world->nodes[host].is_leaving;
    return is_leaving;
}

/* Clocks that have never met are as far apart as they started, and the later write may then lose.
 * A node that has no seed among those it has never met cannot know to keep its tombstones. */
static void start_split(struct trial *trial)
{
    bool must_meet = trial->shape.skews_clocks || !shape_lists_all(&trial->shape);
    if (must_meet && !trial->is_split && trial->shape.theme != THEME_CHAOS)
        trial_settle(trial);
    workload_disrupt(&trial->workload);
    trial->is_split = true;
}

void fault_split(struct trial *trial)
{
    uint32_t side = one_in(trial, 2) ? 1U << trial_pick(trial, trial_staying(trial))
                                     : roll(trial, 1U << trial->shape.hosts);
    if (trial->shape.theme != THEME_CHAOS && is_anyone_leaving(trial))
        return;
    start_split(trial);
    cut(trial, side, ~side);
    world_run(trial->world, one_in(trial, 12) ? 70000 : roll(trial, 14000));
}

void fault_sleep(struct trial *trial)
{
    size_t host = trial_pick(trial, trial_staying(trial));
    if (count_of(trial_staying(trial)) < 2 || is_anyone_leaving(trial))
        return;
    start_split(trial);
    trial_pause(trial, host, 1000 + roll(trial, 12000));
}

/* A node wakes and sends requests to a member that the others have given up for dead, and that can
 * still hear it. */
void fault_sleep_through_verdict(struct trial *trial)
{
    struct world *world = trial->world;
    if (is_anyone_leaving(trial))
        return;
    trial_settle(trial);
    uint32_t hosts = trial_established(trial);
    if (count_of(hosts) < 3)
        return;
    size_t mute = trial_pick(trial, hosts);
    size_t sleeper = trial_pick(trial, hosts & ~(1U << mute));
    size_t witness = trial_pick(trial, hosts & ~(1U << mute | 1U << sleeper));
    start_split(trial);
    world_cut(world, 1U << mute, ~(1U << mute), false);
    world_run(world, roll(trial, 600));
    world_pause(world, sleeper);
    for (int left = 1000; left > 0 && trial_knows(trial, witness, mute); left--)
        world_run(world, 10);
    workload_rush(&trial->workload, 100);
    world_resume(world, sleeper);

    world_run(world, roll(trial, 3000));
}

/* Long enough for old tombstones to be dropped, which raises watermarks. */
void fault_idle(struct trial *trial)
{
    if (!one_in(trial, 3))
        return;
    uint32_t gap_ms = trial->workload.gap_ms;
    trial->workload.gap_ms = 8000;
    world_run(trial->world, 75000);
    trial->workload.gap_ms = gap_ms;
}

static uint32_t pick_minority(struct trial *trial)
{
    uint32_t members = world_members(trial->world);
    size_t most = count_of(members) - trial->world->options.min_members;
    uint32_t side = 0;
    for (size_t left = one_in(trial, 2) ? 1 : 1 + roll(trial, most); left > 0; left--)
        side |= 1U << trial_pick(trial, members & ~side);
    return side;
}

/* The majority starts empty on arcs of which it has no copy, as one side of any partition does. */
static void note_stranded_keys(struct trial *trial, uint32_t side)
{
    struct history *history = &trial->workload.history;
    const struct sim_node *witness = &trial->world->nodes[__builtin_ctz(side)];
    for (struct sim_key *key = history->keys; key < history->keys + history->key_count; key++)
        key->was_stranded |= (key_holders(key, witness) & ~side) == 0;
    struct bank *bank = &trial->workload.bank;
    for (struct sim_key *key = bank->accounts; key < bank->accounts + bank->account_count; key++)
        key->was_stranded |= (key_holders(key, witness) & ~side) == 0;
}

void fault_cut_off_minority(struct trial *trial)
{
    struct history *history = &trial->workload.history;
    trial_settle(trial);
    if (world_has_failed(trial->world))
        return;
    uint32_t side = pick_minority(trial);
    uint32_t ms = roll(trial, 14000);
    uint32_t dice = roll(trial, 6);
    note_stranded_keys(trial, side);
    workload_disrupt(&trial->workload);
    workload_rush(&trial->workload, 50);
    trial->is_split = true;
    if (dice == 0) {
        trial_pause(trial, trial_pick(trial, side), ms);
    } else {
        history->minority = side;
        history->cut_tick = history->tick;
        trial->standard.may_presume_death |= dice == 1;
        if (dice == 1)
            world_reject(trial->world, side, ~side);
        else
            cut(trial, side, ~side);
    }
    world_run(trial->world, ms);
    trial_settle(trial);
}
