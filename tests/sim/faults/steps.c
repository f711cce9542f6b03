/* Looking at a trial's cluster, and the steps that faults are made of. */
#include "common/alloc.h"
#include "tests/sim/faults/faults.h"

enum {
    AMPLE_BYTES = 1 << 30,
    SMALL_BYTES_MIN = 24576,
};

size_t trial_pick(struct trial *trial, uint32_t hosts)
{
    size_t host = hosts == 0 ? HOSTS_MAX : roll(trial, HOSTS_MAX);
    while (host < HOSTS_MAX && !(hosts >> host & 1))
        host = roll(trial, HOSTS_MAX);
    return host;
}

uint32_t trial_staying(const struct trial *trial)
{
    uint32_t hosts = 0;
    for (size_t host = 0; host < HOSTS_MAX; host++) {
        const struct sim_node *node = &trial->world->nodes[host];
        hosts |= (uint32_t)(node->state == HOST_RUNNING && !node->is_leaving) << host;
    }
    return hosts & world_members(trial->world);
}

static const struct membership *membership_of(const struct trial *trial, size_t host)
{
    return cluster_membership(trial->world->nodes[host].keyspace.cluster);
}

uint32_t trial_established(const struct trial *trial)
{
    uint32_t hosts = trial_staying(trial);
    for (size_t host = 0; host < HOSTS_MAX; host++) {
        if (hosts >> host & 1) {
            const struct member *self = membership_local(membership_of(trial, host));
            hosts &= ~((uint32_t)(self->phase != PHASE_STEADY || self->weight == 0) << host);
        }
    }
    return hosts;
}

bool trial_knows(const struct trial *trial, size_t host, size_t other)
{
    const struct member *member =
        membership_find(membership_of(trial, host), trial->world->nodes[other].boot);
    return member != NULL && member_is_live(member);
}

static uint32_t seeds_for(const struct trial *trial, size_t host)
{
    uint32_t all = (1U << trial->shape.hosts) - 1;
    switch (trial->shape.seeding) {
    case SEEDING_ALL:
        return all;
    case SEEDING_OTHERS:
        return all & ~(1U << host);
    case SEEDING_CURRENT:
        return world_members(trial->world);
    case SEEDING_FEW:
        return 7;
    case SEEDING_ONE:
        return 1;
    default:
        return host != 0;
    }
}

bool trial_is_last_seed(const struct trial *trial, size_t host)
{
    return (seeds_for(trial, HOSTS_MAX) & trial_established(trial) & ~(1U << host)) == 0;
}

struct node_spec trial_spec(struct trial *trial, size_t host)
{
    enum memory memory = trial->shape.memory;
    struct node_spec spec = {.seeds = seeds_for(trial, host)};
    spec.zone = roll(trial, trial->shape.zones);
    spec.weight = one_in(trial, 4) ? 25 + roll(trial, 200) : 0;
    if (trial->shape.skews_clocks && !trial->is_split)
        spec.skew_ms = (int64_t)roll(trial, 2 * (uint64_t)HOUR_MS) - HOUR_MS;
    if (memory == MEMORY_EVICTING || (memory != MEMORY_AMPLE && one_in(trial, 3)))
        spec.memory_bytes = SMALL_BYTES_MIN + roll(trial, 40000);
    else if (one_in(trial, 2))
        spec.memory_bytes = (size_t)AMPLE_BYTES >> roll(trial, 7);
    if (spec.memory_bytes != 0 && one_in(trial, 2))
        spec.max_value = spec.memory_bytes / 8;
    return spec;
}

void trial_start(struct trial *trial, size_t host)
{
    world_start(trial->world, host, trial_spec(trial, host));
}

void trial_stop(struct trial *trial, size_t host, bool kills)
{
    struct world *world = trial->world;
    uint64_t until_ms = world->agenda.now_ms + SETTLE_LIMIT_MS;
    if (!kills)
        world_leave(world, host);
    while (!kills && node_is_up(&world->nodes[host]) && !world_has_failed(world)) {
        world_run(world, 5);
        if (world->agenda.now_ms >= until_ms)
            world_fail(world, "%s did not finish leaving", world->nodes[host].name);
    }
    world_crash(world, host, HOST_EMPTY);
}

void trial_await_readiness(struct trial *trial, size_t host)
{
    struct world *world = trial->world;
    uint64_t until_ms = world->agenda.now_ms + SETTLE_LIMIT_MS;
    while (!world_is_ready(world, host) && !world_has_failed(world)) {
        world_run(world, 5);
        if (world->agenda.now_ms >= until_ms)
            world_fail(world, "%s never became ready", world->nodes[host].name);
    }
    world_note(world, "%s is ready", world->nodes[host].name);
}

void trial_await_founding(struct trial *trial)
{
    trial_settle(trial);
    for (size_t host = 0; host < HOSTS_MAX; host++) {
        if (node_is_up(&trial->world->nodes[host]))
            trial_await_readiness(trial, host);
    }
}

static void resume(void *context, void *data)
{
    struct sim_node *node = context;
    (void)data;
    world_resume(node->world, node->host);
}

void trial_pause(struct trial *trial, size_t host, uint64_t ms)
{
    world_pause(trial->world, host);
    agenda_add(&trial->world->agenda, trial->world->agenda.now_ms + ms, resume,
               &trial->world->nodes[host], NULL);
}

void trial_mend(struct trial *trial)
{
    world_note(trial->world, "all links are mended");
    network_mend_all(&trial->world->network);
    trial->workload.history.minority = 0;
    trial->has_broken_link = false;
}

/* Does what an operator would have to: a handoff waits for room, and a cluster whose members have
 * all been replaced waits to hear whether a silent seed holds its keys. */
static void clear_obstacles(struct trial *trial)
{
    for (struct sim_node *node = trial->world->nodes; node < trial->world->nodes + HOSTS_MAX;
         node++) {
        if (node_is_up(node) && trial->shape.memory == MEMORY_REFUSING)
            store_set_limit(node->keyspace.store, AMPLE_BYTES);
        if (node->state == HOST_SILENT && trial->shape.theme == THEME_CHAOS)
            node->state = HOST_EMPTY;
    }
}

void trial_settle(struct trial *trial)
{
    if (trial->is_split)
        trial_mend(trial);
    clear_obstacles(trial);
    if (!world_settle(trial->world))
        return;
    /* A cut that has only just healed can still end in a verdict. */
    if (trial->is_split) {
        world_run(trial->world, 2000);
        world_settle(trial->world);
    }
    if (world_is_settled(trial->world) && world_members(trial->world) != 0)
        check_no_silence(&trial->workload.audience);
    size_t members = count_of(trial_established(trial));
    trial->losses_left = MIN(trial->world->options.ring.copies, MAX(members, 1)) - 1;
    trial->is_split = false;
    trial->workload.climate = CLIMATE_CALM;
    trial->workload.sick_hosts = 0;
}
