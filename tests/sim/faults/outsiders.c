/* Nodes that take a member's address, and must not become members. */
#include "common/alloc.h"
#include "tests/sim/faults/faults.h"

enum {
    STEP_MS = 20,
    /* The other deployment's own hosts, which no member ever has. */
    FIRST_FOREIGN_HOST = HOSTS_MAX - 2,
    FOREIGN_SEEDS = 3U << FIRST_FOREIGN_HOST,
    /* By when a node that is to be turned away has heard so. */
    TURNED_AWAY_MS = 3000,
};

static void check_apart(struct trial *trial)
{
    uint32_t members = world_members(trial->world);
    uint32_t outsiders = world_up_hosts(trial->world) & ~members;
    for (size_t i = 0; i < (size_t)HOSTS_MAX * HOSTS_MAX; i++) {
        size_t member = i / HOSTS_MAX;
        size_t outsider = i % HOSTS_MAX;
        if ((members >> member & outsiders >> outsider & 1) &&
            (trial_knows(trial, member, outsider) || trial_knows(trial, outsider, member)))
            world_fail(trial->world, "node%zu and the outsider on host%zu are in one cluster",
                       member, outsider);
    }
}

static size_t vacate(struct trial *trial)
{
    trial_settle(trial);
    size_t host = one_in(trial, 3) ? 0 : trial_pick(trial, world_members(trial->world));
    trial_stop(trial, host, one_in(trial, 2));
    world_run(trial->world, roll(trial, one_in(trial, 3) ? 5000 : 300));
    return host;
}

/* Puts a proper member back in the place of the outsiders. */
static void restore(struct trial *trial, size_t host)
{
    for (size_t each = 0; each < HOSTS_MAX; each++) {
        if (trial->world->nodes[each].is_outsider)
            world_crash(trial->world, each, HOST_EMPTY);
    }
    world_run(trial->world, roll(trial, 500));
    trial_start(trial, host);
    trial_settle(trial);
}

static void check_serves_nothing(struct trial *trial, size_t host)
{
    static const uint8_t codes[] = {OP_GET, OP_SET, OP_COUNT, OP_FLUSH, OP_SCAN};
    struct request request = {.code = codes[roll(trial, COUNT_OF(codes))],
                              .key.bytes = slice_of("key"),
                              .value = slice_of("*")};
    if (!status_is_failure(world_call(trial->world, host, request).status))
        world_fail(trial->world, "node%zu serves, though its cluster has refused it", host);
}

void fault_misconfigure(struct trial *trial)
{
    struct world *world = trial->world;
    size_t host = vacate(trial);
    struct node_spec spec = trial_spec(trial, host);
    uint32_t dice = roll(trial, 3);
    spec.is_outsider = true;
    spec.copies = dice == 0 ? world->options.ring.copies + 1 : 0;
    spec.points = dice == 1 ? world->options.ring.points + 1 : 0;
    spec.cluster = dice == 2 ? "other" : NULL;
    world_start(world, host, spec);
    for (uint32_t ms = TURNED_AWAY_MS + roll(trial, 9000); ms >= STEP_MS; ms -= STEP_MS) {
        world_run(world, STEP_MS);
        if (world_is_ready(world, host))
            world_fail(world, "node%zu is ready, though its settings are not its cluster's", host);
    }
    check_apart(trial);
    check_serves_nothing(trial, host);
    restore(trial, host);
}

/* The other deployment has the same cluster name and settings, and a flush that would void every
 * key if it crossed. */
void fault_stranger(struct trial *trial)
{
    struct world *world = trial->world;
    struct node_spec spec = {.seeds = FOREIGN_SEEDS, .is_outsider = true};
    for (size_t host = FIRST_FOREIGN_HOST; host < HOSTS_MAX; host++)
        world_start(world, host, spec);
    world_run(world, 2000);
    size_t host = vacate(trial);
    world_call(world, FIRST_FOREIGN_HOST,
               (struct request){.code = OP_FLUSH, .amount = DATABASE_ALL});
    spec.name = one_in(trial, 2) ? "stranger" : NULL;
    world_start(world, host, spec);
    for (uint32_t left = 10 + roll(trial, 70); left > 0 && !world_has_failed(world); left--) {
        world_run(world, 100);
        check_apart(trial);
    }
    restore(trial, host);
}
