#include "tests/sim/trial.h"

#include "common/alloc.h"
#include "common/hash.h"
#include "common/random.h"
#include "tests/sim/workload.h"

enum {
    NODES_MAX = 8,
    HOUR_MS = 3600000,
};

struct trial {
    enum theme theme;
    uint64_t random;
    struct world *world;
    struct workload workload;
    struct standard standard;
    unsigned zones;
    bool skews_clocks;
    bool lists_all_hosts; /* as seeds; otherwise, those that are up when the node starts */
    size_t losses_left;   /* crashes and long pauses, until the cluster next settles */
    bool is_split;
    bool has_broken_link;
};

static uint32_t roll(struct trial *trial, uint64_t bound)
{
    return random_below(&trial->random, bound);
}

static bool one_in(struct trial *trial, uint64_t odds)
{
    return roll(trial, odds) == 0;
}

/* HOSTS_MAX when the set is empty. */
static size_t pick(struct trial *trial, uint32_t hosts)
{
    size_t host = hosts == 0 ? HOSTS_MAX : roll(trial, HOSTS_MAX);
    while (host < HOSTS_MAX && !(hosts >> host & 1))
        host = roll(trial, HOSTS_MAX);
    return host;
}

/* Those that are running and mean to stay. */
static uint32_t staying(const struct trial *trial)
{
    uint32_t hosts = 0;
    for (size_t host = 0; host < HOSTS_MAX; host++) {
        const struct sim_node *node = &trial->world->nodes[host];
        hosts |= (uint32_t)(node->state == HOST_RUNNING && !node->is_leaving) << host;
    }
    return hosts;
}

/* Those of them that have taken their place, and so can be relied on to stay members. */
static uint32_t established(const struct trial *trial)
{
    uint32_t hosts = staying(trial);
    for (size_t host = 0; host < HOSTS_MAX; host++) {
        if (hosts >> host & 1) {
            const struct member *self =
                membership_local(cluster_membership(trial->world->nodes[host].keyspace.cluster));
            hosts &= ~((uint32_t)(self->phase != PHASE_STEADY || self->weight == 0) << host);
        }
    }
    return hosts;
}

static size_t count_of(uint32_t hosts)
{
    return (size_t)__builtin_popcount(hosts);
}

static void start_node(struct trial *trial, size_t host)
{
    bool may_skew = trial->skews_clocks && !trial->is_split;
    world_start(trial->world, host,
                (struct node_spec){
                    .zone = roll(trial, trial->zones),
                    .weight = one_in(trial, 4) ? 25 + roll(trial, 200) : 0,
                    .skew_ms = may_skew ? (int64_t)roll(trial, 2 * (uint64_t)HOUR_MS) - HOUR_MS : 0,
                    .seeds = trial->lists_all_hosts ? (1U << NODES_MAX) - 1
                                                    : world_up_hosts(trial->world)});
}

static void join(struct trial *trial)
{
    size_t host = pick(trial, ~world_up_hosts(trial->world) & ((1U << NODES_MAX) - 1));
    if (host < HOSTS_MAX && !(trial->is_split && (trial->skews_clocks || !trial->lists_all_hosts)))
        start_node(trial, host);
}

/* So many stay on the ring that `copies` copies, and a third to relay through, remain possible. */
static size_t pick_spare(struct trial *trial)
{
    size_t host = pick(trial, staying(trial));
    size_t needed = MAX(trial->world->options.ring.copies, trial->has_broken_link ? 3 : 1);
    if (trial->theme == THEME_CHAOS)
        needed = 1;
    return host < HOSTS_MAX && count_of(established(trial) & ~(1U << host)) >= needed ? host
                                                                                      : HOSTS_MAX;
}

static void leave(struct trial *trial)
{
    size_t host = pick_spare(trial);
    if (host == HOSTS_MAX)
        return;
    /* One that has met nobody has nobody to tell, and its going looks like a death. */
    bool is_known =
        membership_live_count(cluster_membership(trial->world->nodes[host].keyspace.cluster)) > 1;
    if (trial->theme == THEME_CHAOS || (is_known && !trial->is_split))
        world_leave(trial->world, host);
}

static void reweigh(struct trial *trial)
{
    size_t host = pick_spare(trial);
    if (host < HOSTS_MAX)
        world_set_weight(trial->world, host,
                         one_in(trial, 4) && !trial->is_split ? 0 : 25 + roll(trial, 300));
}

static void resume(void *context, void *data)
{
    struct sim_node *node = context;
    (void)data;
    world_resume(node->world, node->host);
}

static void pause_for(struct trial *trial, size_t host, uint64_t ms)
{
    world_pause(trial->world, host);
    agenda_add(&trial->world->agenda, trial->world->agenda.now_ms + ms, resume,
               &trial->world->nodes[host], NULL);
}

static void hiccup(struct trial *trial)
{
    size_t host = pick(trial, staying(trial));
    uint64_t ms = 1 + roll(trial, 1000);
    if (host == HOSTS_MAX)
        return;
    pause_for(trial, host, ms);
    if (trial->theme != THEME_CHAOS)
        world_run(trial->world, ms + 600);
}

static void cut_both_ways(struct trial *trial, uint32_t some, uint32_t others)
{
    bool keeps_packets = one_in(trial, 2);
    world_cut(trial->world, some, others, keeps_packets);
    if (!one_in(trial, 4))
        world_cut(trial->world, others, some, keeps_packets);
}

static void break_link(struct trial *trial)
{
    uint32_t hosts = established(trial);
    if (count_of(hosts) < 3 || (trial->has_broken_link && trial->theme != THEME_CHAOS))
        return;
    size_t one = pick(trial, hosts);
    trial->has_broken_link = true;
    cut_both_ways(trial, 1U << one, 1U << pick(trial, hosts & ~(1U << one)));
}

static void mend(struct trial *trial)
{
    world_note(trial->world, "all links are mended");
    network_mend_all(&trial->world->network);
    trial->has_broken_link = false;
}

static void settle(struct trial *trial)
{
    if (trial->is_split)
        mend(trial);
    if (!world_settle(trial->world))
        return;
    /* A cut that has only just healed can still end in a verdict. */
    if (trial->is_split) {
        world_run(trial->world, 2000);
        world_settle(trial->world);
    }
    size_t members = count_of(established(trial));
    trial->losses_left = MIN(trial->world->options.ring.copies, MAX(members, 1)) - 1;
    trial->is_split = false;
    workload_judge(&trial->workload);
}

static void lose_node(struct trial *trial)
{
    size_t host =
        pick(trial, trial->theme == THEME_CHAOS ? staying(trial) : world_up_hosts(trial->world));
    if (host == HOSTS_MAX || count_of(established(trial) & ~(1U << host)) == 0 ||
        (trial->theme != THEME_CHAOS && trial->losses_left == 0))
        return;
    trial->losses_left -= trial->losses_left > 0;
    uint32_t dice = roll(trial, 5);
    if (dice == 0 && trial->world->nodes[host].state == HOST_RUNNING) {
        pause_for(trial, host, 1000 + roll(trial, 12000));
        return;
    }
    world_crash(trial->world, host, dice == 1 ? HOST_SILENT : HOST_EMPTY);
    if (dice >= 3) {
        world_run(trial->world, roll(trial, 300));
        start_node(trial, host);
    }
}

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
    bool must_meet = trial->skews_clocks || !trial->lists_all_hosts;
    if (must_meet && !trial->is_split && trial->theme != THEME_CHAOS)
        settle(trial);
    workload_excuse(&trial->workload);
    trial->is_split = true;
}

static void split(struct trial *trial)
{
    uint32_t side =
        one_in(trial, 2) ? 1U << pick(trial, staying(trial)) : roll(trial, 1U << NODES_MAX);
    /* A node that is leaving, and finds itself alone, takes its keys with it. */
    if (trial->theme != THEME_CHAOS && is_anyone_leaving(trial))
        return;
    start_split(trial);
    cut_both_ways(trial, side, ~side);
    world_run(trial->world, one_in(trial, 12) ? 70000 : roll(trial, 14000));
}

static void sleep_long(struct trial *trial)
{
    size_t host = pick(trial, staying(trial));
    if (count_of(staying(trial)) < 2 || is_anyone_leaving(trial))
        return;
    start_split(trial);
    pause_for(trial, host, 1000 + roll(trial, 12000));
}

/* Long enough for old tombstones to be dropped. */
static void idle(struct trial *trial)
{
    if (!one_in(trial, 4))
        return;
    uint32_t gap_ms = trial->workload.gap_ms;
    trial->workload.gap_ms = 8000;
    world_run(trial->world, 75000);
    trial->workload.gap_ms = gap_ms;
}

typedef void fault(struct trial *trial);

static fault *pick_fault(struct trial *trial)
{
    static fault *const changes[] = {join,   join,       leave, leave, reweigh,
                                     hiccup, break_link, mend,  settle};
    static fault *const deaths[] = {join,      join,      leave,  reweigh, lose_node,
                                    lose_node, lose_node, settle, settle};
    static fault *const partitions[] = {join,  leave,      reweigh, split,  split,
                                        split, sleep_long, mend,    settle, idle};
    static fault *const chaos[] = {join,      join,      leave, reweigh, hiccup, break_link,
                                   lose_node, lose_node, split, mend,    idle};
    static const struct {
        fault *const *at;
        size_t count;
    } menus[] = {{changes, COUNT_OF(changes)},
                 {deaths, COUNT_OF(deaths)},
                 {partitions, COUNT_OF(partitions)},
                 {chaos, COUNT_OF(chaos)}};
    return menus[trial->theme].at[roll(trial, menus[trial->theme].count)];
}

static struct world_options pick_options(struct trial *trial, uint64_t seed)
{
    static const uint32_t delays_ms[] = {0, 1, 3, 20};
    struct world_options options = {.seed = seed, .window_bytes = (size_t)512 << roll(trial, 8)};
    options.ring.hash = one_in(trial, 3) ? &fine_hash : &coarse_hash;
    options.ring.points = 2 + roll(trial, 24);
    options.ring.copies = trial->theme == THEME_DEATHS ? 2 + roll(trial, 2) : 1 + roll(trial, 3);
    options.weather.delay_ms = delays_ms[roll(trial, COUNT_OF(delays_ms))];
    options.weather.loss_permille = one_in(trial, 3) ? roll(trial, 30) : 0;
    options.weather.stall_permille = one_in(trial, 4) ? roll(trial, 50) : 0;
    if (options.weather.delay_ms + options.weather.loss_permille + options.weather.stall_permille >
        3)
        options.window_bytes = MAX(options.window_bytes, 16384);
    options.acks_at_owner =
        (trial->theme == THEME_CHANGES || trial->theme == THEME_CHAOS) && one_in(trial, 4);
    options.memory_bytes =
        trial->theme != THEME_CHANGES && one_in(trial, 3) ? 24576 + roll(trial, 40000) : 0;
    return options;
}

static struct standard standard_for(const struct trial *trial)
{
    const struct world_options *options = &trial->world->options;
    bool evicts = options->memory_bytes != 0;
    bool is_divided = trial->theme >= THEME_PARTITIONS;
    return (struct standard){
        .is_linearizable = trial->theme == THEME_CHANGES,
        .counts_exactly = !is_divided && !evicts,
        /* Where arcs share a part of the store, they share its watermark. */
        .may_miss = evicts || trial->theme == THEME_CHAOS ||
                    (is_divided && options->ring.hash == &fine_hash),
        .may_lose = trial->theme == THEME_CHAOS,
        .may_fail = trial->theme == THEME_CHAOS,
        .slack_ms = is_divided ? 100 : 0,
    };
}

static void run(struct trial *trial)
{
    struct world *world = trial->world;
    size_t first_nodes = world->options.ring.copies + roll(trial, 3);
    for (size_t i = 0; i < first_nodes; i++)
        join(trial);
    settle(trial);
    world->expects_one_server = trial->theme == THEME_CHANGES;
    workload_start(&trial->workload, 20 + roll(trial, 300));

    for (uint32_t left = 3 + roll(trial, 10); left > 0 && !world_has_failed(world); left--) {
        pick_fault(trial)(trial);
        world_run(world, roll(trial, one_in(trial, 3) ? 1500 : 40));
    }
    trial->is_split |= trial->theme == THEME_CHAOS;
    settle(trial);
    workload_finish(&trial->workload);
    if (trial->theme == THEME_CHANGES && world->deaths_declared > 0)
        world_fail(world, "a live member was declared dead");
    if (world_has_failed(world))
        return;
    history_check(&trial->workload.history, &trial->standard);
    workload_compare_copies(&trial->workload, world->options.memory_bytes != 0);
}

struct trial_report trial_run(uint64_t seed, bool is_verbose)
{
    struct trial trial = {.theme = (enum theme)(seed % THEME_COUNT), .random = mix64(seed + 1)};
    struct world_options options = pick_options(&trial, seed);
    options.is_verbose = is_verbose;
    trial.world = world_new(options);
    trial.standard = standard_for(&trial);
    trial.zones = 1 + roll(&trial, 3);
    trial.lists_all_hosts = trial.theme != THEME_PARTITIONS || one_in(&trial, 3);
    trial.skews_clocks = one_in(&trial, 3);
    trial.workload = (struct workload){.world = trial.world, .random = random_next(&trial.random)};
    trial.workload.hot_keys = 8 + roll(&trial, 150);
    trial.workload.value_bytes_max = one_in(&trial, 3) ? 3000 : 200;
    trial.workload.gap_ms = trial.theme >= THEME_PARTITIONS ? 1000 : 200;
    trial.workload.flushes = one_in(&trial, 4);
    world_note(
        trial.world,
        "theme %d, hash %s, copies %u, ack %s, memory %zu, window %zu, delay %u, loss %u, stall %u",
        trial.theme, options.ring.hash->name, options.ring.copies,
        options.acks_at_owner ? "owner" : "all", options.memory_bytes, options.window_bytes,
        options.weather.delay_ms, options.weather.loss_permille, options.weather.stall_permille);
    run(&trial);

    struct trial_report report = {
        .operations = trial.workload.history.count,
        .log_hash = hash_xxh3(buffer_slice(&trial.world->log), trial.workload.history.tick)};
    buffer_add(&report.failure, buffer_slice(&trial.world->failure));
    trial.world->options.is_verbose = false;
    world_free(trial.world);
    history_free(&trial.workload.history);
    return report;
}
