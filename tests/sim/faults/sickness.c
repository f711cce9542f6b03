/* Links that carry gossip well enough, and requests badly or not at all. */
#include "common/alloc.h"
#include "tests/sim/faults/faults.h"

enum {
    PACKET_BYTES_PASSED = 1400,
    ERRORS_MS_MAX = 15000,
    STEP_MS = 100,
};

static struct impairment pick_impairment(struct trial *trial)
{
    struct impairment impairment = {0};
    if (!one_in(trial, 3)) {
        impairment.packet_bytes_max = PACKET_BYTES_PASSED;
        return impairment;
    }
    impairment.delay_ms[CHANNEL_DATA] = 600 + roll(trial, 8000);
    /* A node cannot tell a peer's delay from the offset of its clock. */
    trial->standard.expiry_error_ms += impairment.delay_ms[CHANNEL_DATA];
    return impairment;
}

/* Returns whether any packet has suffered from it. */
static bool impair(struct trial *trial, uint32_t some, uint32_t others,
                   struct impairment impairment)
{
    const struct network *network = &trial->world->network;
    uint64_t before = network->impaired_packets;
    workload_disrupt(&trial->workload);
    trial->is_split = true;
    world_impair(trial->world, some, others, impairment);
    for (int left = 50; left > 0 && network->impaired_packets == before; left--)
        world_run(trial->world, STEP_MS);
    return network->impaired_packets > before;
}

/* Runs for a while, in which a member that has been expelled must stay out. */
static void watch_for_flapping(struct trial *trial, size_t sick, size_t witness, uint32_t ms)
{
    bool was_out = false;
    for (; ms >= STEP_MS; ms -= STEP_MS) {
        bool is_in = trial_knows(trial, witness, sick);
        if (was_out && is_in)
            world_fail(trial->world, "node%zu came back while it was still sick", sick);
        was_out |= !is_in;
        world_run(trial->world, STEP_MS);
    }
}

/* Ends the fault. Delayed packets are still on their way, and may yet bring verdicts. */
static void cure(struct trial *trial, struct impairment impairment)
{
    workload_disrupt(&trial->workload);
    trial_mend(trial);
    world_run(trial->world, impairment.delay_ms[CHANNEL_DATA]);
    trial_settle(trial);
}

void fault_sicken_member(struct trial *trial)
{
    struct world *world = trial->world;
    struct impairment impairment = pick_impairment(trial);
    size_t sick = trial_pick(trial, world_members(world));
    uint32_t healthy = world_members(world) & ~(1U << sick);
    size_t witness = trial_pick(trial, healthy);
    size_t victim = trial_pick(trial, healthy & ~(1U << witness));
    bool kills = count_of(healthy) > MAX(world->options.min_members, 2) && one_in(trial, 2);
    trial->workload.sick_hosts = 1U << sick;
    if (!impair(trial, 1U << sick, healthy, impairment)) {
        cure(trial, impairment);
        return;
    }
    world_run(world, ERRORS_MS_MAX);
    trial->workload.climate = CLIMATE_CALM;
    watch_for_flapping(trial, sick, witness, 2000 + roll(trial, 4000));
    /* The copies that the sick member had must have been rebuilt by now. */
    if (kills)
        world_crash(world, victim, HOST_EMPTY);
    watch_for_flapping(trial, sick, witness, roll(trial, 4000));
    world_run(world, trial_knows(trial, witness, sick) ? REQUEST_DEADLINE_MS : 0);
    cure(trial, impairment);
    if (kills) {
        trial->workload.awaits_readiness = true;
        trial_start(trial, victim);
        trial_settle(trial);
    }
}

static void check_nobody_expelled(struct trial *trial, uint32_t ms)
{
    uint32_t members = world_members(trial->world);
    for (; ms >= STEP_MS; ms -= STEP_MS) {
        world_run(trial->world, STEP_MS);
        for (size_t host = 0; host < HOSTS_MAX; host++) {
            const struct cluster *cluster = trial->world->nodes[host].keyspace.cluster;
            if ((members >> host & 1) &&
                membership_live_count(cluster_membership(cluster)) != count_of(members))
                world_fail(trial->world, "node%zu lost a member that was no worse than the rest",
                           host);
        }
    }
}

/* Links recover one by one, and the last to do so must not be taken for a sick member's. */
static void cure_without_verdicts(struct trial *trial, struct impairment impairment)
{
    workload_disrupt(&trial->workload);
    trial_mend(trial);
    check_nobody_expelled(trial, impairment.delay_ms[CHANNEL_DATA] + 2000);
    trial_settle(trial);
}

void fault_sicken_pair(struct trial *trial)
{
    struct impairment impairment = pick_impairment(trial);
    size_t one = trial_pick(trial, world_members(trial->world));
    size_t other = trial_pick(trial, world_members(trial->world) & ~(1U << one));
    if (impair(trial, 1U << one, 1U << other, impairment)) {
        check_nobody_expelled(trial, ERRORS_MS_MAX);
        trial->workload.climate = CLIMATE_CALM;
        check_nobody_expelled(trial, REQUEST_DEADLINE_MS + 2000);
    }
    cure_without_verdicts(trial, impairment);
}

void fault_sicken_all(struct trial *trial)
{
    struct impairment impairment = pick_impairment(trial);
    if (impairment.packet_bytes_max == 0)
        impairment.delay_ms[CHANNEL_GOSSIP] = roll(trial, 100);
    impair(trial, UINT32_MAX, UINT32_MAX, impairment);
    check_nobody_expelled(trial, 8000 + roll(trial, 12000));
    cure_without_verdicts(trial, impairment);
}
