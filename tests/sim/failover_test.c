/* Deaths, and what they do to requests and to arcs on the move. Times are on the virtual clock. */
#include "cluster/parts.h"
#include "tests/sim/script.h"

enum {
    KEYS = 600,
    PHASES = 10,
};

/* The slowest write and read of a key of the last host's, at many moments of the probe cycle. */
static uint64_t worst_failover_ms(size_t count, enum host_state leaves)
{
    uint64_t worst_ms = 0;
    for (uint64_t phase = 0; phase < PHASES; phase++) {
        begin((struct world_options){.seed = phase});
        start_cluster(count);
        size_t key = key_owned_by(count - 1);
        write_keys(0, key, 1, 1);
        world_run(world, 1000 + phase * 277);
        uint64_t start_ms = world->agenda.now_ms;
        world_crash(world, count - 1, leaves);
        write_keys(0, key, 1, 2);
        expect_keys(key, 1, 2);
        if (world->agenda.now_ms - start_ms > worst_ms)
            worst_ms = world->agenda.now_ms - start_ms;
    }
    return worst_ms;
}

START_TEST(a_killed_members_keys_answer_within_a_second)
{
    ck_assert_uint_lt(worst_failover_ms((size_t)_i, HOST_EMPTY), 1000);
}
END_TEST

START_TEST(a_silent_members_keys_answer_within_five_seconds)
{
    ck_assert_uint_lt(worst_failover_ms((size_t)_i, HOST_SILENT), 5000);
}
END_TEST

START_TEST(an_increment_in_flight_to_a_dying_owner_gets_an_error)
{
    begin((struct world_options){0});
    start_cluster(3);
    size_t key = key_owned_by(2);
    ck_assert_int_eq(call_on(0, OP_INCREMENT, key).number, 1);
    world_crash(world, 2, HOST_SILENT);
    ck_assert_uint_eq(call_on(0, OP_INCREMENT, key).status, STATUS_OUTCOME_UNKNOWN);
    ck_assert_int_eq(call_on(0, OP_INCREMENT, key).number, 2);
}
END_TEST

/* With a narrow window, so that the handoff takes long enough to be hit at any stage. */
static void start_slow_cluster(size_t count, uint32_t copies, int seed)
{
    begin(
        (struct world_options){.seed = (uint64_t)seed, .ring.copies = copies, .window_bytes = 512});
    start_cluster(count);
    write_keys(0, 0, KEYS, 1);
}

START_TEST(either_end_of_a_handoff_may_die)
{
    start_slow_cluster(3, 2, _i);
    world_start(world, 3, (struct node_spec){.seeds = 7});
    world_run(world, (uint64_t)_i * 3);
    ck_assert(!world_is_settled(world));
    world_crash(world, _i % 2 == 0 ? 3 : 1, _i % 4 < 2 ? HOST_EMPTY : HOST_SILENT);
    expect_keys(0, KEYS, 1);
    settle();
}
END_TEST

START_TEST(a_second_death_during_the_rebuild_loses_nothing_of_three_copies)
{
    start_slow_cluster(5, 3, _i);
    world_crash(world, 4, HOST_EMPTY);
    world_run(world, 240 + (uint64_t)_i * 10);
    write_keys(0, 0, 20, 2);
    world_crash(world, 3, HOST_EMPTY);
    expect_keys(0, 20, 2);
    expect_keys(20, KEYS - 20, 1);
    settle();
}
END_TEST

START_TEST(losing_both_copies_gives_misses_and_spares_the_other_keys)
{
    start_slow_cluster(4, 2, 0);
    bool is_lost[KEYS];
    for (size_t key = 0; key < KEYS; key++)
        is_lost[key] = holder_of(key, 0) >= 2 && holder_of(key, 1) >= 2;
    world_crash(world, 2, HOST_EMPTY);
    world_crash(world, 3, HOST_SILENT);
    settle();
    ck_assert(was_logged("with no complete copy in reach"));
    for (size_t key = 0; key < KEYS; key++)
        expect_keys(key, 1, is_lost[key] ? 0 : 1);
}
END_TEST

START_TEST(a_restart_quicker_than_detection_is_an_empty_newcomer)
{
    start_slow_cluster(3, 2, _i);
    world_crash(world, 0, HOST_SILENT);
    world_start(world, 0, (struct node_spec){.seeds = 7});
    expect_keys(0, KEYS, 1);
    settle();
}
END_TEST

START_TEST(all_nodes_may_stop_at_once)
{
    start_slow_cluster(5, 2, _i);
    for (size_t host = 0; host < 5; host++) {
        world_leave(world, host);
        world_run(world, (uint64_t)_i * 3);
    }
    world_run(world, 2000);
    ck_assert_uint_eq(world_up_hosts(world), 0);
}
END_TEST

START_TEST(each_node_may_be_killed_as_soon_as_the_last_replacement_is_ready)
{
    start_slow_cluster(3, 2, _i);
    for (unsigned round = 0; round < 6; round++) {
        size_t host = round % 3;
        world_crash(world, host, HOST_EMPTY);
        world_start(world, host, (struct node_spec){.seeds = 7});
        const struct member *self =
            membership_local(cluster_membership(world->nodes[host].keyspace.cluster));
        for (int waited_ms = 0; self->phase == PHASE_JOINING; waited_ms++) {
            ck_assert_int_lt(waited_ms, SETTLE_LIMIT_MS);
            write_keys((host + 1) % 3, 0, 1, 2 + round);
            world_run(world, 1);
        }
    }
    expect_keys(0, 1, 7);
    expect_keys(1, KEYS - 1, 1);
}
END_TEST

START_TEST(deadlines_hold_across_handoffs_between_clocks_an_hour_apart)
{
    begin((struct world_options){0});
    start_cluster(3);
    write_keys(0, 0, 3, 1);
    uint64_t start_ms = world->agenda.now_ms;
    struct request expire = {.code = OP_EXPIRE, .options = OPTION_EXPIRES, .expiry_ms = 5000};
    for (int i = 0; i < 2; i++) {
        expire.key.bytes = slice_of(i == 0 ? "key0" : "key1");
        ck_assert_uint_eq(world_call(world, 1, expire).status, STATUS_OK);
    }
    expire.expiry_ms = 600000;
    ck_assert_uint_eq(world_call(world, 2, expire).status, STATUS_OK);
    ck_assert_uint_eq(call_on(2, OP_EXPIRE, 0).status, STATUS_OK);

    for (size_t host = 0; host < 3; host++) {
        world_start(
            world, host + 3,
            (struct node_spec){.seeds = 0x3f, .skew_ms = ((int64_t)host - 1) * 3600000 + 7777});
        settle();
        world_leave(world, host);
        settle();
    }
    world_run(world, start_ms + 599000 - world->agenda.now_ms);
    expect_keys(0, 3, 1);
    world_run(world, 2000);
    expect_keys(1, 1, 0);
    ck_assert_int_eq(call_on(4, OP_INSPECT, 0).ttl_ms, 0);
}
END_TEST

START_TEST(a_large_value_gets_through_a_slow_stream)
{
    static char large[200000];
    begin((struct world_options){.window_bytes = 512});
    start_cluster(3);
    uint64_t start_ms = world->agenda.now_ms;
    struct request request = {
        .code = OP_SET, .key.bytes = slice_of("key0"), .value = {large, sizeof large}};
    ck_assert_uint_eq(world_call(world, holder_of(0, 1), request).status, STATUS_OK);
    ck_assert_uint_gt(world->agenda.now_ms - start_ms, 1000);
}
END_TEST

static void note_status(struct op *op, const struct result *result)
{
    op->request.amount = result->status == STATUS_OK ? 1 : -1;
}

START_TEST(large_values_from_every_member_arrive_one_at_a_time)
{
    enum {
        SENDERS = 7
    };
    static char large[100000];
    static struct op ops[SENDERS];
    begin((struct world_options){.ring.copies = 1, .window_bytes = 4096});
    start_cluster(SENDERS + 1);
    size_t owner = holder_of(0, 0);
    uint64_t before = world->network.bytes[CHANNEL_DATA];
    for (size_t i = 0; i < SENDERS; i++) {
        ops[i] = (struct op){
            {.code = OP_SET, .key.bytes = slice_of("key0"), .value = {large, sizeof large}},
            note_status};
        world_submit(world, i + (i >= owner), &ops[i]);
    }
    while (store_item_count(world->nodes[owner].keyspace.store) == 0)
        world_run(world, 1);
    ck_assert_uint_lt(world->network.bytes[CHANNEL_DATA] - before, 2 * sizeof large);
    world_run(world, 5000);
    for (size_t i = 0; i < SENDERS; i++)
        ck_assert_int_eq(ops[i].request.amount, 1);
}
END_TEST

static struct buffer large_read;

static void keep_large_read(struct op *op, const struct result *result)
{
    (void)op;
    buffer_add(&large_read, result->value);
}

START_TEST(a_small_read_overtakes_a_large_one_from_the_same_owner)
{
    static char large[200000];
    for (size_t i = 0; i < sizeof large; i++)
        large[i] = (char)(i % 251);
    begin((struct world_options){.seed = (uint64_t)_i, .ring.copies = 1, .window_bytes = 4096});
    start_cluster(2);
    size_t entry = 1 - holder_of(0, 0);
    size_t small = 1;
    while (holder_of(small, 0) == entry)
        small++;
    struct request set = {
        .code = OP_SET, .key.bytes = slice_of("key0"), .value = {large, sizeof large}};
    ck_assert_uint_eq(world_call(world, entry, set).status, STATUS_OK);
    write_keys(entry, small, 1, 1);

    struct op get = {{.code = OP_GET, .key.bytes = slice_of("key0")}, keep_large_read};
    world_submit(world, entry, &get);
    for (int round = 0; round < 5; round++)
        ck_assert_uint_eq(read_generation(entry, small), 1);
    ck_assert_uint_eq(buffer_length(&large_read), 0);
    world_run(world, 1000);
    ck_assert(slice_equal(buffer_slice(&large_read), set.value));
    buffer_free(&large_read);
}
END_TEST

START_TEST(a_request_that_nobody_can_serve_ends_at_its_deadline)
{
    begin((struct world_options){0});
    start_cluster(2);
    world_crash(world, 1, HOST_EMPTY);
    world_set_weight(world, 0, 0);
    uint64_t start_ms = world->agenda.now_ms;
    size_t key = 0;
    while (call_on(0, OP_GET, key).status == STATUS_MISS)
        ck_assert_uint_lt(++key, 100);
    ck_assert_uint_le(world->agenda.now_ms - start_ms, REQUEST_DEADLINE_MS + 200);
    ck_assert_uint_eq(call_on(0, OP_GET, key).status, STATUS_NO_OWNER);
}
END_TEST

TCase *failover_tests(void)
{
    TCase *tests = story_case("failover");
    tcase_add_loop_test(tests, a_killed_members_keys_answer_within_a_second, 2, 11);
    tcase_add_loop_test(tests, a_silent_members_keys_answer_within_five_seconds, 2, 11);
    tcase_add_test(tests, an_increment_in_flight_to_a_dying_owner_gets_an_error);
    tcase_add_loop_test(tests, either_end_of_a_handoff_may_die, 0, 20);
    tcase_add_loop_test(tests, a_second_death_during_the_rebuild_loses_nothing_of_three_copies, 0,
                        10);
    tcase_add_test(tests, losing_both_copies_gives_misses_and_spares_the_other_keys);
    tcase_add_loop_test(tests, a_restart_quicker_than_detection_is_an_empty_newcomer, 0, 4);
    tcase_add_loop_test(tests, all_nodes_may_stop_at_once, 0, 10);
    tcase_add_loop_test(tests, each_node_may_be_killed_as_soon_as_the_last_replacement_is_ready, 0,
                        10);
    tcase_add_test(tests, deadlines_hold_across_handoffs_between_clocks_an_hour_apart);
    tcase_add_test(tests, a_large_value_gets_through_a_slow_stream);
    tcase_add_test(tests, large_values_from_every_member_arrive_one_at_a_time);
    tcase_add_loop_test(tests, a_small_read_overtakes_a_large_one_from_the_same_owner, 0, 2);
    tcase_add_test(tests, a_request_that_nobody_can_serve_ends_at_its_deadline);
    return tests;
}
