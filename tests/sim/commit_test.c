/* Wide transactions, with a fault after each of their steps. */
#include "common/alloc.h"
#include "tests/sim/checks/checks.h"
#include "tests/sim/script.h"

enum {
    HOSTS = 4,
    STEPS = 8, /* requests on locks that a script's transfer makes, and one more */
};

static struct history history;
static struct bank bank;
static size_t steps_taken;
static size_t unlocks;

static void count_step(void *context, struct sim_node *node, const struct request *request,
                       const struct result *result)
{
    (void)context, (void)node;
    steps_taken += result != NULL && request->key.database == LOCK_DATABASE;
    unlocks += result != NULL && request->code == OP_UNLOCK;
}

static void open_bank(struct world_options options, size_t accounts)
{
    begin(options);
    start_cluster(HOSTS);
    history_init(&history, world, 1, 0);
    bank_init(&bank, &history, accounts, options.seed);
    world->observe = count_step;
}

static struct deal *start_deal(enum deal_kind kind, size_t host)
{
    return bank_deal_between(
        &bank, (struct deal){.kind = kind, .host = host, .to = 1, .climate = CLIMATE_DISRUPTED});
}

static struct deal *finish(struct deal *deal)
{
    while (deal->end_tick == 0)
        agenda_step(&world->agenda, UINT64_MAX);
    return deal;
}

/* Runs until so many more requests on locks have run, or the deal has ended. */
static void take_steps(const struct deal *deal, size_t steps)
{
    for (steps_taken = 0; steps_taken < steps && deal->end_tick == 0;)
        agenda_step(&world->agenda, UINT64_MAX);
}

static void close_bank(struct standard standard)
{
    while (bank.running > 0)
        world_run(world, 10);
    world_run(world, 1000);
    finish(start_deal(DEAL_AUDIT, (size_t)__builtin_ctz(world_members(world))));
    check_ledger(&bank, &standard);
    ck_assert_msg(!world_has_failed(world), "%s", buffer_text(&world->failure));
    bank_free(&bank);
    history_free(&history);
}

static const struct standard strictest = {CONSISTENCY_LINEAR, ERRORS_UNKNOWN_OUTCOME};

enum loss {
    LOSS_KILLED,
    LOSS_PAUSED,
    LOSS_CUT_OFF, /* with no `min_members`, so that it goes on to serve alone */
    LOSS_COUNT,
};

static void lose(size_t host, enum loss loss)
{
    if (loss == LOSS_PAUSED)
        world_pause(world, host);
    else
        partition(1U << host);
    if (loss == LOSS_KILLED) {
        world_crash(world, host, HOST_EMPTY);
        network_mend_all(&world->network);
    }
    world_run(world, loss == LOSS_KILLED ? 1000 : 15000);
    world_resume(world, host);
    heal();
}

START_TEST(a_transfer_is_all_or_nothing_whoever_is_lost_at_whatever_step)
{
    for (size_t step = 1; step <= STEPS; step++) {
        open_bank((struct world_options){.seed = (uint64_t)_i / HOSTS}, 2);
        enum deal_kind kind = _i / HOSTS % 2 == 0 ? DEAL_TRANSFER : DEAL_SCRIPT_TRANSFER;
        take_steps(start_deal(kind, 0), step);
        lose((size_t)_i % HOSTS, (enum loss)(_i / HOSTS / 2 % LOSS_COUNT));
        close_bank(strictest);
    }
}
END_TEST

/* If it serves the home, and the last lock's answer is on its way, it decides all by itself. */
START_TEST(a_transfer_is_all_or_nothing_whichever_entry_node_is_cut_off)
{
    size_t entry = (size_t)_i % HOSTS;
    for (uint64_t delay_ms = 0; delay_ms < 8; delay_ms++) {
        open_bank((struct world_options){.seed = (uint64_t)_i / HOSTS}, 2);
        take_steps(start_deal(DEAL_TRANSFER, entry), 2);
        world_run(world, delay_ms);
        lose(entry, LOSS_CUT_OFF);
        close_bank(strictest);
    }
}
END_TEST

START_TEST(a_dead_entry_node_blocks_a_key_for_no_longer_than_a_failover)
{
    open_bank((struct world_options){.seed = (uint64_t)_i}, 2);
    take_steps(start_deal(DEAL_TRANSFER, 0), 1 + (size_t)_i % STEPS);
    uint64_t killed_ms = world->agenda.now_ms;
    world_crash(world, 0, HOST_EMPTY);
    ck_assert_uint_eq(finish(start_deal(DEAL_AUDIT, 1))->status, STATUS_OK);
    ck_assert_uint_lt(world->agenda.now_ms - killed_ms, 1000);
    settle();
    close_bank(strictest);
}
END_TEST

/* Its locks are taken from it meanwhile, and a transfer goes between its two reads. */
START_TEST(a_deal_whose_entry_node_was_expelled_uses_nothing_that_it_read_before)
{
    static const enum deal_kind kinds[] = {DEAL_AUDIT, DEAL_SCRIPT_AUDIT, DEAL_SCRIPT_TRANSFER};
    open_bank((struct world_options){.seed = (uint64_t)_i}, 2);
    take_steps(start_deal(kinds[_i % 3], 0), 1 + (size_t)_i / 3 % 4);
    world_pause(world, 0);
    ck_assert_uint_eq(finish(start_deal(DEAL_TRANSFER, 1))->status, STATUS_OK);
    world_resume(world, 0);
    settle();
    close_bank(strictest);
}
END_TEST

START_TEST(a_flush_takes_all_of_a_transfer_or_none)
{
    for (uint64_t delay_ms = 0; delay_ms < 24; delay_ms++) {
        open_bank((struct world_options){.seed = (uint64_t)_i}, 2);
        finish(start_deal(DEAL_TRANSFER, 0));
        struct record *flush = history_add(&history, NULL);
        flush->op.request = (struct request){.code = OP_FLUSH, .amount = BANK_DATABASE};
        enum deal_kind kind = _i % 2 == 0 ? DEAL_TRANSFER : DEAL_SCRIPT_TRANSFER;
        history_submit(flush, 1, CLIMATE_CALM);
        world_run(world, delay_ms / 2);
        struct deal *transfer = start_deal(kind, 0);
        start_deal(DEAL_AUDIT, 2);
        finish(transfer);
        /* If it was answered from before the flush, it must have been flushed too. */
        bool saw_old = transfer->sightings[0].length > 0;
        ck_assert(saw_old == (transfer->sightings[1].length > 0));
        close_bank(strictest);
    }
}
END_TEST

static uint64_t version_in(uint64_t delay_ms)
{
    uint64_t version = 0;
    for (size_t host = 0; host < HOSTS; host++) {
        uint64_t next = cluster_next_version(node_rouse(&world->nodes[host]));
        version = MAX(version, next + (delay_ms << CLOCK_COUNTER_BITS));
    }
    return version;
}

static void flush_everywhere(uint64_t version)
{
    history_note_wipe(&history);
    for (size_t host = 0; host < HOSTS; host++)
        membership_expect_flush(cluster_membership(node_rouse(&world->nodes[host])), BANK_DATABASE,
                                version);
}

START_TEST(a_flush_between_the_steps_of_a_commit_leaves_no_part_of_it)
{
    for (size_t step = 1; step <= STEPS; step++) {
        open_bank((struct world_options){.seed = (uint64_t)_i}, 2);
        struct deal *transfer = start_deal(_i % 2 == 0 ? DEAL_TRANSFER : DEAL_SCRIPT_TRANSFER, 0);
        take_steps(transfer, step);
        uint64_t version = version_in(0);
        bool is_heard_late = _i / 2 % 2 == 0;
        if (is_heard_late)
            finish(transfer);
        flush_everywhere(version);
        close_bank(strictest);
    }
}
END_TEST

/* The entry node is held up between taking the locks and committing, while a flush falls due. */
static const struct deal *deal_across_flush(enum deal_kind kind, uint64_t seed)
{
    open_bank((struct world_options){.seed = seed}, 2);
    finish(start_deal(DEAL_TRANSFER, 0));
    flush_everywhere(version_in(50));
    struct deal *deal = start_deal(kind, 0);
    take_steps(deal, 1);
    for (size_t host = 1; host < HOSTS; host++)
        network_hold_data(&world->network, host, 0, 100);
    unlocks = 0;
    return finish(deal);
}

START_TEST(a_flush_has_a_transaction_read_again_without_giving_up_its_locks)
{
    const struct deal *transfer = deal_across_flush(DEAL_SCRIPT_TRANSFER, (uint64_t)_i);
    ck_assert_uint_eq(transfer->status, STATUS_OK);
    ck_assert_uint_eq(transfer->sightings[0].length + transfer->sightings[1].length, 0);
    ck_assert_uint_eq(unlocks, 0);
    close_bank(strictest);
}
END_TEST

START_TEST(a_flush_breaks_a_watch_that_a_lock_has_already_checked)
{
    ck_assert_uint_eq(deal_across_flush(DEAL_WATCHED_TRANSFER, (uint64_t)_i)->status, STATUS_UNMET);
    close_bank(strictest);
}
END_TEST

/* Each holder's steps are slow, but never so slow that anything fails. */
START_TEST(a_transaction_outwaits_a_queue_that_is_longer_than_a_request_may_take)
{
    enum {
        DEALS = 20
    };
    struct deal *deals[DEALS];
    open_bank((struct world_options){.seed = (uint64_t)_i}, 2);
    world_impair(world, ALL_HOSTS, ALL_HOSTS, (struct impairment){.delay_ms[CHANNEL_DATA] = 60});
    for (size_t i = 0; i < DEALS; i++)
        deals[i] = start_deal(DEAL_TRANSFER, i % HOSTS);
    uint64_t longest_ms = 0;
    for (size_t i = 0; i < DEALS; i++) {
        ck_assert_uint_eq(finish(deals[i])->status, STATUS_OK);
        longest_ms = MAX(longest_ms, deals[i]->end_ms - deals[i]->start_ms);
    }
    ck_assert_uint_gt(longest_ms, REQUEST_DEADLINE_MS + 1000);
    close_bank(strictest);
}
END_TEST

START_TEST(locks_outlast_eviction)
{
    open_bank((struct world_options){.seed = (uint64_t)_i, .memory_bytes = 40000}, 2);
    struct deal *transfer = start_deal(DEAL_TRANSFER, 0);
    take_steps(transfer, 3);
    size_t locks = 0;
    for (size_t host = 0; host < HOSTS; host++) {
        struct store *store = world->nodes[host].keyspace.store;
        size_t bytes = store_locks(store)->bytes;
        locks += bytes > 0;
        store_set_limit(store, 0);
        store_make_room(store, 1);
        store_set_limit(store, 40000);
        ck_assert_uint_eq(store_locks(store)->bytes, bytes);
    }
    ck_assert_uint_gt(locks, 0);
    ck_assert_uint_eq(finish(transfer)->status, STATUS_OK);
    close_bank(strictest);
}
END_TEST

START_TEST(nobody_starves_among_many_clients_of_a_few_keys)
{
    enum {
        CLIENTS = 24
    };
    open_bank((struct world_options){.seed = (uint64_t)_i}, 3);
    while (bank.deal_count < DEALS_MAX / 2) {
        size_t number = bank.deal_count;
        if (bank.running < CLIENTS)
            bank_deal(&bank, number % DEAL_KIND_COUNT, number / 3 % HOSTS, CLIMATE_CALM);
        else
            agenda_step(&world->agenda, UINT64_MAX);
    }
    /* A transaction holds its locks for some 20 ms, and waits for each of the others at most. */
    for (size_t i = 0; i < bank.deal_count; i++) {
        const struct deal *deal = finish(bank.deals[i]);
        ck_assert_uint_lt(deal->end_ms - deal->start_ms, deal->kind >= DEAL_READ ? 150 : 1500);
    }
    close_bank((struct standard){CONSISTENCY_LINEAR, ERRORS_NONE});
}
END_TEST

/* As when a merge brings back the lock of a transaction that the other side has gone on from. */
START_TEST(an_old_intent_does_not_replace_a_newer_value)
{
    open_bank((struct world_options){.seed = (uint64_t)_i}, 2);
    bool is_shipped = _i % 2 == 0;
    struct deal *transfer = start_deal(is_shipped ? DEAL_TRANSFER : DEAL_SCRIPT_TRANSFER, 0);
    take_steps(transfer, is_shipped ? 3 : 5);
    struct entry newer = {.key = {slice_of(bank.accounts[0].name), .database = BANK_DATABASE},
                          .type = ENTRY_STRING,
                          .value = slice_of("newer"),
                          .version = cluster_clock(world->nodes[0].keyspace.cluster) + 1};
    for (size_t host = 0; host < HOSTS; host++) {
        store_prepare(world->nodes[host].keyspace.store, &newer.key);
        store_put(world->nodes[host].keyspace.store, &newer);
    }
    finish(transfer);
    struct result found = world_call(world, 1, (struct request){.code = OP_GET, .key = newer.key});
    ck_assert(slice_equal(found.value, newer.value));
    bank_free(&bank);
    history_free(&history);
}
END_TEST

START_TEST(deaths_that_were_repaired_do_not_add_up_to_being_cut_off)
{
    bool is_repaired = _i == 0;
    begin((struct world_options){.ring.copies = 3});
    start_cluster(4);
    world_crash(world, 3, HOST_SILENT);
    if (is_repaired)
        settle();
    world_crash(world, 2, HOST_SILENT);
    world_crash(world, 1, HOST_SILENT);
    settle();
    world_run(world, 1000);
    ck_assert((cluster_cut_off_version(world->nodes[0].keyspace.cluster) == 0) == is_repaired);
}
END_TEST

/* The others complete the transfer while its entry node is away, which never hears the decision. */
START_TEST(a_transfer_whose_decision_went_unheard_is_not_run_again)
{
    size_t entry = (size_t)_i % HOSTS;
    open_bank((struct world_options){.seed = (uint64_t)_i / HOSTS}, 2);
    struct deal *transfer = start_deal(DEAL_TRANSFER, entry);
    take_steps(transfer, 3);
    world_pause(world, entry);
    partition(1U << entry);
    world_run(world, 6000);
    network_mend_all(&world->network);
    world_resume(world, entry);
    finish(transfer);
    settle();
    close_bank(strictest);
}
END_TEST

TCase *commit_tests(void)
{
    TCase *tests = story_case("commits");
    tcase_add_loop_test(tests, a_transfer_is_all_or_nothing_whoever_is_lost_at_whatever_step, 0,
                        HOSTS * 2 * LOSS_COUNT * 2);
    tcase_add_loop_test(tests, a_dead_entry_node_blocks_a_key_for_no_longer_than_a_failover, 0, 16);
    tcase_add_loop_test(
        tests, a_deal_whose_entry_node_was_expelled_uses_nothing_that_it_read_before, 0, 36);
    tcase_add_loop_test(tests, a_flush_takes_all_of_a_transfer_or_none, 0, 4);
    tcase_add_loop_test(tests, locks_outlast_eviction, 0, 3);
    tcase_add_loop_test(tests, nobody_starves_among_many_clients_of_a_few_keys, 0, 3);
    tcase_add_loop_test(tests, an_old_intent_does_not_replace_a_newer_value, 0, 4);
    tcase_add_loop_test(tests, a_flush_has_a_transaction_read_again_without_giving_up_its_locks, 0,
                        3);
    tcase_add_loop_test(tests, a_flush_breaks_a_watch_that_a_lock_has_already_checked, 0, 3);
    tcase_add_loop_test(
        tests, a_transaction_outwaits_a_queue_that_is_longer_than_a_request_may_take, 0, 2);
    tcase_add_loop_test(tests, a_transfer_is_all_or_nothing_whichever_entry_node_is_cut_off, 0,
                        2 * HOSTS);
    tcase_add_loop_test(tests, a_flush_between_the_steps_of_a_commit_leaves_no_part_of_it, 0, 8);
    tcase_add_loop_test(tests, deaths_that_were_repaired_do_not_add_up_to_being_cut_off, 0, 2);
    tcase_add_loop_test(tests, a_transfer_whose_decision_went_unheard_is_not_run_again, 0,
                        2 * HOSTS);
    return tests;
}
