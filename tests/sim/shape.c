#include "tests/sim/shape.h"

#include "common/alloc.h"
#include "common/random.h"

enum {
    USUAL_HOSTS = 8,
};

static bool one_in(uint64_t *random, uint64_t odds)
{
    return random_below(random, odds) == 0;
}

static void pick_network(struct world_options *options, uint64_t *random)
{
    static const uint32_t delays_ms[] = {0, 1, 3, 20};
    struct weather *weather = &options->weather;
    options->window_bytes = (size_t)512 << random_below(random, 8);
    weather->delay_ms = delays_ms[random_below(random, COUNT_OF(delays_ms))];
    weather->loss_permille = one_in(random, 3) ? random_below(random, 30) : 0;
    weather->stall_permille = one_in(random, 4) ? random_below(random, 50) : 0;
    if (weather->delay_ms + weather->loss_permille + weather->stall_permille > 3)
        options->window_bytes = MAX(options->window_bytes, 16384);
}

/* Large clusters are slow to simulate, and so are few. */
static void pick_size(struct shape *shape, uint64_t *random)
{
    static const size_t fewest[THEME_COUNT] = {
        [THEME_MAJORITY] = 3, [THEME_ROLLOUTS] = 2, [THEME_OUTSIDERS] = 3, [THEME_SICKNESS] = 3};
    enum theme theme = shape->theme;
    struct world_options *options = &shape->options;
    bool is_large = theme != THEME_OUTSIDERS && one_in(random, theme == THEME_MAJORITY ? 6 : 30);
    shape->hosts = is_large ? HOSTS_MAX : USUAL_HOSTS;
    shape->first_members = is_large
                               ? USUAL_HOSTS + 1 + random_below(random, HOSTS_MAX - USUAL_HOSTS)
                               : MAX(options->ring.copies, fewest[theme]) + random_below(random, 3);
    /* Elsewhere it is a floor that the faults respect, which may or may not be a majority. */
    if (theme == THEME_MAJORITY)
        options->min_members = shape->first_members / 2 + 1;
    else if (shape->first_members >= 3 && one_in(random, 5))
        options->min_members = 2 + random_below(random, shape->first_members / 2);
    options->min_members = MIN(options->min_members, shape->first_members - 1);
}

struct shape shape_pick(uint64_t seed, uint64_t *random)
{
    enum theme theme = (enum theme)(seed % THEME_COUNT);
    struct shape shape = {.theme = theme, .options.seed = seed};
    struct world_options *options = &shape.options;
    shape.is_gentle = theme == THEME_ROLLOUTS && one_in(random, 2);
    bool needs_no_replica = theme == THEME_CHANGES || theme == THEME_PARTITIONS ||
                            theme == THEME_CHAOS || shape.is_gentle;
    options->ring.hash = one_in(random, 3) ? &fine_hash : &coarse_hash;
    options->ring.points = 2 + random_below(random, 24);
    options->ring.copies =
        needs_no_replica ? 1 + random_below(random, 3) : 2 + random_below(random, 2);
    options->acks_at_owner = needs_no_replica && one_in(random, 4);
    pick_network(options, random);
    pick_size(&shape, random);
    shape.zones = 1 + random_below(random, 3);
    shape.skews_clocks = one_in(random, 3);
    /* In chaos, every node that has met a seed may die. */
    shape.seeding =
        (enum seeding)random_below(random, theme == THEME_CHAOS ? SEEDING_CURRENT : SEEDING_COUNT);
    if (theme <= THEME_CHAOS && one_in(random, 2))
        shape.memory = (enum memory)(MEMORY_EVICTING + random_below(random, 3));
    /* An owner that does not wait for its followers cannot pass on their refusals. */
    if (shape.memory == MEMORY_REFUSING)
        options->acks_at_owner = false;
    options->refuses_when_full =
        shape.memory == MEMORY_REFUSING || (shape.memory == MEMORY_AMPLE && one_in(random, 4));
    options->evicts_expiring = shape.memory == MEMORY_REFUSING && one_in(random, 3);
    return shape;
}

struct standard shape_standard(const struct shape *shape)
{
    static const enum consistency consistencies[THEME_COUNT] = {
        [THEME_CHANGES] = CONSISTENCY_LINEAR,    [THEME_DEATHS] = CONSISTENCY_DURABLE,
        [THEME_PARTITIONS] = CONSISTENCY_MERGED, [THEME_CHAOS] = CONSISTENCY_NONE,
        [THEME_MAJORITY] = CONSISTENCY_LINEAR,   [THEME_ROLLOUTS] = CONSISTENCY_DURABLE,
        [THEME_OUTSIDERS] = CONSISTENCY_DURABLE, [THEME_SICKNESS] = CONSISTENCY_DURABLE};
    enum theme theme = shape->theme;
    bool is_smooth = theme == THEME_CHANGES || shape->is_gentle;
    bool evicts = shape->memory == MEMORY_EVICTING || shape->memory == MEMORY_LOPSIDED ||
                  shape->options.evicts_expiring;
    bool merges = theme == THEME_PARTITIONS || theme == THEME_CHAOS || theme == THEME_MAJORITY;
    /* A merge drops what does not fit. And where arcs share a part of the store, they share its
     * watermark. */
    bool merges_lossily =
        merges && (shape->memory == MEMORY_REFUSING || shape->options.ring.hash == &fine_hash);
    return (struct standard){
        .consistency = is_smooth ? CONSISTENCY_LINEAR : consistencies[theme],
        .errors = is_smooth              ? ERRORS_NONE
                  : theme == THEME_CHAOS ? ERRORS_ANY
                                         : ERRORS_UNKNOWN_OUTCOME,
        .may_miss = evicts || merges_lossily || theme == THEME_CHAOS,
        .may_refuse = shape->memory != MEMORY_AMPLE,
        .may_drop_copies = evicts || (merges && shape->memory == MEMORY_REFUSING),
        .must_warn = shape->memory == MEMORY_LOPSIDED && !merges,
        .expiry_error_ms = 1000,
    };
}

void shape_note(const struct shape *shape, struct world *world)
{
    static const char *const themes[THEME_COUNT] = {"changes",   "deaths",   "partitions",
                                                    "chaos",     "majority", "rollouts",
                                                    "outsiders", "sickness"};
    static const char *const seedings[SEEDING_COUNT] = {"all", "others", "current",
                                                        "few", "one",    "first has none"};
    static const char *const memories[] = {"ample", "evicting", "lopsided", "refusing"};
    const struct world_options *options = &shape->options;
    world_note(
        world,
        "%s: %zu members, min_members %zu, hash %s, copies %u, ack %s, seeds %s, memory %s, "
        "clocks %s, window %zu, delay %u, loss %u, stall %u",
        themes[shape->theme], shape->first_members, options->min_members, options->ring.hash->name,
        options->ring.copies, options->acks_at_owner ? "owner" : "all", seedings[shape->seeding],
        options->evicts_expiring ? "volatile" : memories[shape->memory],
        shape->skews_clocks ? "skewed" : "equal", options->window_bytes, options->weather.delay_ms,
        options->weather.loss_permille, options->weather.stall_permille);
}
