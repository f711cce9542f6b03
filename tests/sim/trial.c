#include "tests/sim/trial.h"

#include "common/alloc.h"
#include "common/hash.h"
#include "tests/sim/faults/faults.h"

enum {
    MENU_MAX = 13
};

static const struct menu {
    uint32_t fewest; /* faults in a trial */
    uint32_t most;
    uint32_t gap_ms; /* of the workload, which is lighter where faults last longer */
    fault *faults[MENU_MAX];
} menus[THEME_COUNT] = {
    [THEME_CHANGES] = {3,
                       12,
                       200,
                       {fault_join, fault_join, fault_leave, fault_leave, fault_reweigh,
                        fault_churn, fault_hiccup, fault_break_link, fault_fail_direct_links,
                        fault_squeeze, trial_mend, trial_settle}},
    [THEME_DEATHS] = {3,
                      12,
                      200,
                      {fault_join, fault_join, fault_leave, fault_reweigh, fault_lose_node,
                       fault_lose_node, fault_lose_node, fault_lose_in_handoff, fault_overtake,
                       fault_fail_direct_links, fault_squeeze, trial_settle, trial_settle}},
    [THEME_PARTITIONS] = {3,
                          12,
                          1000,
                          {fault_join, fault_leave, fault_reweigh, fault_split, fault_split,
                           fault_split, fault_sleep, fault_sleep_through_verdict, fault_idle,
                           trial_mend, trial_settle}},
    [THEME_CHAOS] = {3,
                     12,
                     1000,
                     {fault_join, fault_join, fault_leave, fault_reweigh, fault_hiccup,
                      fault_break_link, fault_fail_direct_links, fault_lose_node, fault_lose_node,
                      fault_split, fault_squeeze, fault_idle, trial_mend}},
    [THEME_MAJORITY] = {1,
                        4,
                        400,
                        {fault_cut_off_minority, fault_cut_off_minority, fault_cut_off_minority,
                         fault_cut_off_minority, fault_reweigh, fault_restart_one}},
    [THEME_ROLLOUTS] = {1,
                        3,
                        400,
                        {fault_roll, fault_roll, fault_roll, fault_restart_one, fault_restart_all}},
    [THEME_OUTSIDERS] = {1, 2, 1000, {fault_misconfigure, fault_stranger}},
    [THEME_SICKNESS] = {1,
                        2,
                        800,
                        {fault_sicken_member, fault_sicken_member, fault_sicken_member,
                         fault_sicken_pair, fault_sicken_all}},
};

static void inflict_faults(struct trial *trial)
{
    const struct menu *menu = &menus[trial->shape.theme];
    size_t choices = 0;
    while (choices < MENU_MAX && menu->faults[choices] != NULL)
        choices++;
    world_run(trial->world, roll(trial, 1000));
    if (trial->shape.theme == THEME_DEATHS)
        fault_idle(trial);
    for (uint32_t left = menu->fewest + roll(trial, menu->most - menu->fewest + 1);
         left > 0 && !world_has_failed(trial->world); left--) {
        menu->faults[roll(trial, choices)](trial);
        world_run(trial->world, roll(trial, one_in(trial, 3) ? 1500 : 40));
    }
}

static void pick_workload(struct trial *trial)
{
    const struct shape *shape = &trial->shape;
    struct workload *workload = &trial->workload;
    bool needs_large = shape->theme == THEME_SICKNESS || shape->memory == MEMORY_REFUSING;
    *workload = (struct workload){.world = trial->world, .gap_ms = menus[shape->theme].gap_ms};
    workload->mix.random = random_next(&trial->random);
    workload->mix.large_bytes = needs_large ? 6000 : one_in(trial, 2) ? 3000 : 400;
    workload->mix.large_odds = needs_large ? 6 : 15;
    audience_init(&workload->audience, trial->world);
    workload->chatter = one_in(trial, 8) ? 12 : 1;
    workload->broadcasts = one_in(trial, 2);
    workload->flushes = one_in(trial, 3);
    /* A plan is due at a version, and a newcomer whose clock is ahead moves versions forward. */
    workload->plans_flushes = !shape->skews_clocks;
    /* A node without seeds serves alone at once, and one short of a quorum refuses at once. */
    workload->awaits_readiness =
        shape->seeding == SEEDING_FIRST_NONE || shape->options.min_members > 1 || one_in(trial, 4);
}

static void run(struct trial *trial)
{
    struct world *world = trial->world;
    enum theme theme = trial->shape.theme;
    /* A node whose seeds are all others is not ready until it has met one. */
    size_t first_members =
        MAX(trial->shape.first_members, trial->shape.seeding == SEEDING_OTHERS ? 2 : 1);
    for (size_t host = 0; host < first_members; host++)
        trial_start(trial, host);
    trial_await_founding(trial);
    world->expects_one_server = theme == THEME_CHANGES;
    size_t groups = 3 + roll(trial, one_in(trial, 2) ? 7 : 50);
    workload_start(&trial->workload, groups, 20 + roll(trial, 300));
    inflict_faults(trial);
    trial->is_split |= theme == THEME_CHAOS;
    trial_settle(trial);
    /* Before the last reads, which would find any expiry that a store had overlooked. */
    if (workload_stop(&trial->workload)) {
        check_no_silence(&trial->workload.audience);
        workload_finish(&trial->workload);
    }
    if ((theme == THEME_CHANGES || trial->shape.is_gentle) && world->deaths_declared > 0)
        world_fail(world, "a live member was declared dead");
    if (world_has_failed(world))
        return;
    check_states(&trial->workload.history, &trial->standard);
    check_answers(&trial->workload.history, &trial->standard);
    check_copies(&trial->workload.history, &trial->standard);
    check_ledger(&trial->workload.bank, &trial->standard);
    check_messages(&trial->workload.audience, &trial->workload.history, &trial->standard);
}

struct trial_report trial_run(uint64_t seed, bool is_verbose)
{
    struct trial trial = {.random = mix64(seed + 1)};
    trial.shape = shape_pick(seed, &trial.random);
    trial.shape.options.is_verbose = is_verbose;
    trial.standard = shape_standard(&trial.shape);
    trial.world = world_new(trial.shape.options);
    shape_note(&trial.shape, trial.world);
    pick_workload(&trial);
    run(&trial);

    struct trial_report report = {
        .operations = trial.workload.history.count + trial.workload.bank.deal_count,
        .tally = trial.workload.audience.tally,
        .log_hash = hash_xxh3(buffer_slice(&trial.world->log), trial.workload.history.tick)};
    buffer_add(&report.failure, buffer_slice(&trial.world->failure));
    trial.world->options.is_verbose = false;
    world_free(trial.world);
    audience_free(&trial.workload.audience);
    bank_free(&trial.workload.bank);
    history_free(&trial.workload.history);
    return report;
}
