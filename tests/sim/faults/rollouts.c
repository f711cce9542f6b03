/* Restarts, paced by nothing but /readyz. */
#include "common/alloc.h"
#include "tests/sim/faults/faults.h"

enum {
    ROLLED_MAX = 5, /* members of a large cluster */
};

/* Being ready is a claim to be in the cluster, since the next node is stopped on its strength. */
static void check_not_alone(struct trial *trial, size_t host)
{
    for (size_t other = 0; other < HOSTS_MAX; other++) {
        if ((trial_staying(trial) >> other & 1) && !trial_knows(trial, host, other))
            world_fail(trial->world, "node%zu is ready without having met node%zu", host, other);
    }
}

static void restart(struct trial *trial, size_t host)
{
    bool is_rough = !trial->shape.is_gentle;
    trial_stop(trial, host, is_rough && one_in(trial, 2));
    world_run(trial->world, roll(trial, one_in(trial, 4) ? 4000 : 300));
    trial_start(trial, host);
    if (is_rough && one_in(trial, 4)) {
        world_run(trial->world, roll(trial, one_in(trial, 2) ? 3 : 400));
        trial_pause(trial, host, 200 + roll(trial, 8000));
    }
    trial_await_readiness(trial, host);
    check_not_alone(trial, host);
}

void fault_roll(struct trial *trial)
{
    uint32_t left = world_members(trial->world);
    bool is_in_order = one_in(trial, 2);
    for (size_t i = 0; i < ROLLED_MAX && left != 0 && !world_has_failed(trial->world); i++) {
        size_t host = is_in_order ? (size_t)__builtin_ctz(left) : trial_pick(trial, left);
        left &= ~(1U << host);
        restart(trial, host);
    }
}

void fault_restart_one(struct trial *trial)
{
    restart(trial, trial_pick(trial, world_members(trial->world)));
}

void fault_restart_all(struct trial *trial)
{
    struct world *world = trial->world;
    uint32_t members = world_members(world);
    bool kills = one_in(trial, 2);
    trial->workload.is_suspended = true;
    workload_drain(&trial->workload);
    for (uint32_t left = members; left != 0;) {
        size_t host = trial_pick(trial, left);
        left &= ~(1U << host);
        trial_stop(trial, host, kills || count_of(left) < world->options.min_members);
    }
    history_note_wipe(&trial->workload.history);
    world_run(world, 1000);
    for (uint32_t left = members; left != 0;) {
        size_t host = trial_pick(trial, left);
        left &= ~(1U << host);
        trial_start(trial, host);
        world_run(world, roll(trial, one_in(trial, 3) ? 6000 : 100));
    }
    trial_await_founding(trial);
    trial->workload.is_suspended = false;
}
