/* Partitions and long pauses, and what is left when they are over. */
#include "tests/sim/script.h"

enum {
    KEYS = 200,
    APART_MS = 15000,
};

static void start_and_split(struct world_options options, uint32_t side)
{
    begin(options);
    start_cluster(3);
    write_keys(0, 0, KEYS, 1);
    partition(side);
    world_run(world, APART_MS);
}

START_TEST(the_newest_write_or_delete_of_either_side_wins)
{
    start_and_split(
        (struct world_options){.seed = (uint64_t)_i, .ring.copies = 1 + (uint32_t)_i % 3}, 4);
    delete_keys(0, 0, 60);
    world_run(world, 100);
    write_keys(2, 40, 60, 2);
    delete_keys(2, 100, 40);
    world_run(world, 100);
    write_keys(1, 80, 40, 3);
    /* Well past the age at which a whole cluster drops its tombstones. */
    world_run(world, 300000);
    heal();
    expect_keys(0, 40, 0);
    expect_keys(40, 40, 2);
    expect_keys(80, 40, 3);
    expect_keys(120, 20, 0);
    expect_keys(140, 60, 1);
}
END_TEST

START_TEST(a_flush_on_one_side_reaches_the_other)
{
    size_t flusher = _i == 0 ? 0 : 2;
    start_and_split((struct world_options){0}, 4);
    write_keys(2 - flusher, 0, 50, 2);
    world_run(world, 100);
    ck_assert_uint_eq(call_on(flusher, OP_FLUSH, 0).status, STATUS_OK);
    world_run(world, 100);
    write_keys(2 - flusher, 50, 50, 3);
    heal();
    expect_keys(0, 50, 0);
    expect_keys(50, 50, 3);
    expect_keys(100, 100, 0);
    ck_assert_int_eq(call_on(1, OP_COUNT, 0).number, 50);
}
END_TEST

START_TEST(deleted_keys_stay_deleted_after_their_tombstones_are_dropped)
{
    size_t deleter = _i % 2 == 0 ? 0 : 2;
    start_and_split((struct world_options){.seed = (uint64_t)_i, .memory_bytes = 64 << 10}, 4);
    delete_keys(deleter, 0, KEYS);
    delete_keys(deleter, KEYS, 20000);
    ck_assert_uint_lt(store_stats(world->nodes[deleter].keyspace.store).tombstones, 5000);
    heal();
    expect_keys(0, KEYS, 0);
}
END_TEST

START_TEST(an_evicted_write_reads_as_a_miss_and_never_as_the_older_value)
{
    start_and_split((struct world_options){.seed = (uint64_t)_i, .memory_bytes = 64 << 10}, 4);
    write_keys(0, 0, KEYS, 20);
    write_keys(0, KEYS, 10000, 1);
    heal();
    size_t misses = 0;
    for (size_t key = 0; key < KEYS; key++) {
        unsigned generation = read_generation(2, key);
        ck_assert_uint_ne(generation, 1);
        misses += generation == 0;
    }
    ck_assert_uint_gt(misses, 0);
}
END_TEST

static void evict_with_few_items(size_t host)
{
    static const uint8_t filler[1000];
    for (unsigned i = 0; i < 300; i++) {
        struct request set = {.code = OP_SET,
                              .key.bytes = {(const void *)&i, sizeof i},
                              .value = {(const void *)filler, sizeof filler}};
        ck_assert_uint_eq(world_call(world, host, set).status, STATUS_OK);
    }
}

/* The member that merges dies with one side's offer taken, and the other's still on its way. */
START_TEST(a_third_sides_older_value_does_not_slip_past_an_eviction)
{
    enum {
        MERGER,
        OLDER,
        NEWER,
        SHARED_KEYS = 50
    };
    begin((struct world_options){
        .seed = (uint64_t)_i, .ring.copies = 1 + (uint32_t)_i % 2, .memory_bytes = 64 << 10});
    start_cluster(3);
    partition(1U << OLDER);
    partition(1U << NEWER);
    world_run(world, APART_MS);
    write_keys(OLDER, 0, SHARED_KEYS, 1);
    world_run(world, 100);
    write_keys(NEWER, 0, SHARED_KEYS, 2);
    evict_with_few_items(NEWER);
    /* The side with the most items does the merging. */
    write_keys(MERGER, SHARED_KEYS, 300, 1);

    network_mend_all(&world->network);
    world_impair(world, 1U << MERGER, 1U << NEWER,
                 (struct impairment){.delay_ms[CHANNEL_DATA] = 150});
    while (!was_logged(" is back"))
        world_run(world, 1);
    world_run(world, 15 * (uint64_t)_i);
    world_crash(world, MERGER, HOST_EMPTY);
    settle();
    for (size_t key = 0; key < SHARED_KEYS; key++)
        ck_assert_uint_ne(read_generation(NEWER, key), 1);
}
END_TEST

START_TEST(tombstones_go_once_every_member_has_had_them)
{
    begin((struct world_options){0});
    start_cluster(3);
    delete_keys(0, 0, KEYS);
    ck_assert_uint_gt(store_stats(world->nodes[0].keyspace.store).tombstones, 0);
    world_run(world, 70000);
    for (size_t host = 0; host < 3; host++)
        ck_assert_uint_eq(store_stats(world->nodes[host].keyspace.store).tombstones, 0);
}
END_TEST

START_TEST(a_node_that_served_alone_for_long_takes_no_keys_from_the_rest)
{
    begin((struct world_options){0});
    start_cluster(3);
    write_keys(0, 0, KEYS, 1);
    partition(8);
    world_start(world, 3, (struct node_spec){.seeds = 0xf});
    delete_keys(3, KEYS / 2, 2000);
    world_run(world, 300000);
    heal();
    expect_keys(0, KEYS / 2, 1);
    expect_keys(KEYS / 2, KEYS / 2, 0);
}
END_TEST

START_TEST(a_side_below_min_members_refuses)
{
    start_and_split((struct world_options){.seed = (uint64_t)_i, .min_members = 2}, 4);
    for (size_t key = 0; key < KEYS; key++) {
        ck_assert_uint_eq(call_on(2, OP_GET, key).status, STATUS_TOO_FEW_MEMBERS);
        ck_assert_uint_eq(write_key(2, key, 9).status, STATUS_TOO_FEW_MEMBERS);
    }
    ck_assert_uint_eq(call_on(2, OP_FLUSH, 0).status, STATUS_TOO_FEW_MEMBERS);
    write_keys(0, 0, KEYS, 2);
    /* From the moment that it has a quorum again, it must not answer from its own old copy. */
    network_mend_all(&world->network);
    while (!cluster_status(world->nodes[2].keyspace.cluster).has_quorum)
        world_run(world, 1);
    for (size_t key = 0; key < KEYS; key++)
        ck_assert_uint_eq(read_generation(2, key), 2);
}
END_TEST

START_TEST(a_one_way_partition_serves_on_both_sides_and_merges)
{
    begin((struct world_options){.seed = (uint64_t)_i});
    start_cluster(3);
    world_cut(world, _i % 2 ? 4 : 3, _i % 2 ? 3 : 4, _i >= 2);
    world_run(world, APART_MS);
    write_keys(0, 0, 50, 1);
    write_keys(2, 50, 50, 1);
    heal();
    expect_keys(0, 100, 1);
}
END_TEST

START_TEST(a_node_that_wakes_after_being_expelled_serves_nothing_old)
{
    begin((struct world_options){.seed = (uint64_t)_i, .ring.copies = 1 + (uint32_t)_i % 2});
    start_cluster(3);
    write_keys(0, 0, KEYS, 1);
    size_t key = key_owned_by(2);
    world_pause(world, 2);
    /* This first write is still in its queue when it wakes. */
    write_keys(0, key, 1, 2);
    write_keys(0, 0, KEYS / 2, 3);
    world_resume(world, 2);
    ck_assert_uint_eq(read_generation(2, key), 3);
    expect_keys(0, KEYS / 2, 3);
    expect_keys(KEYS / 2, KEYS / 2, 1);
}
END_TEST

START_TEST(without_eviction_every_acknowledged_write_has_both_copies)
{
    begin((struct world_options){
        .seed = (uint64_t)_i, .memory_bytes = 256 << 10, .refuses_when_full = true});
    start_cluster(2);
    size_t written = 0;
    while (write_key(written % 2, written, 1).status == STATUS_OK)
        written++;
    ck_assert_uint_gt(written, 3000);
    world_crash(world, (size_t)_i % 2, HOST_EMPTY);
    expect_keys(0, written, 1);
}
END_TEST

START_TEST(a_waking_node_waits_for_the_copy_of_a_successor_that_died)
{
    begin((struct world_options){.seed = (uint64_t)_i});
    start_cluster(4);
    size_t key = key_owned_by(3);
    ck_assert_int_eq(call_on(0, OP_INCREMENT, key).number, 1);
    world_pause(world, 3);
    world_run(world, APART_MS);
    for (int count = 2; count <= 10; count++)
        ck_assert_int_eq(call_on(0, OP_INCREMENT, key).number, count);
    world_crash(world, holder_of(key, 0), HOST_SILENT);
    world_run(world, (uint64_t)_i * 300);
    world_resume(world, 3);
    ck_assert_int_eq(call_on(3, OP_INCREMENT, key).number, 11);
}
END_TEST

START_TEST(the_only_seed_restarts_without_serving_alone)
{
    begin((struct world_options){.seed = (uint64_t)_i});
    for (size_t host = 0; host < 3; host++)
        world_start(world, host, (struct node_spec){.seeds = 1});
    settle();
    ck_assert_int_eq(call_on(0, OP_INCREMENT, 0).number, 1);
    world_crash(world, 0, HOST_EMPTY);
    world_run(world, 5000 + (uint64_t)_i * 70);
    world_start(world, 0, (struct node_spec){.seeds = 1});
    ck_assert_int_eq(call_on(0, OP_INCREMENT, 0).number, 2);
}
END_TEST

static void count_winner(struct op *op, const struct result *result)
{
    op->request.amount = result->status == STATUS_OK;
}

START_TEST(with_a_majority_for_min_members_a_lock_has_one_winner)
{
    begin((struct world_options){.seed = (uint64_t)_i, .min_members = 2});
    start_cluster(3);
    size_t owner = holder_of(0, 0);
    size_t other = holder_of(0, 1);
    partition(1U << owner);
    world_run(world, (uint64_t)_i * 200);
    struct op cut_off = {
        {.code = OP_SET, .options = OPTION_IF_ABSENT, .key.bytes = slice_of("key0")}, count_winner};
    struct request request = cut_off.request;
    world_submit(world, owner, &cut_off);
    world_run(world, APART_MS);
    ck_assert_uint_eq(world_call(world, other, request).status, STATUS_OK);
    ck_assert_int_eq(cut_off.request.amount, 0);
}
END_TEST

START_TEST(without_eviction_a_handoff_waits_for_room)
{
    begin((struct world_options){.ring.copies = 1,
                                 .memory_bytes = 128 << 10,
                                 .refuses_when_full = true,
                                 .window_bytes = 1024});
    start_cluster(3);
    size_t written = 0;
    while (write_key(0, written, 1).status == STATUS_OK)
        written++;
    world_set_weight(world, 1, 400);
    world_run(world, APART_MS);
    ck_assert(!world_is_settled(world));
    expect_keys(0, written, 1);
}
END_TEST

START_TEST(a_merge_does_not_pile_up_behind_a_slow_follower)
{
    begin((struct world_options){.ring.copies = 3, .window_bytes = 1024});
    start_cluster(3);
    partition(4);
    world_run(world, APART_MS);
    write_keys(2, 0, 20000, 1);
    write_keys(0, 20000, 21000, 1);
    network_mend_all(&world->network);
    while (!was_logged("node0: node2 is back") ||
           cluster_status(world->nodes[0].keyspace.cluster).keys_received == 0)
        world_run(world, 1);
    world_pause(world, 1);
    size_t before = buffers_total_bytes();
    world_run(world, 1000);
    ck_assert_uint_lt(buffers_total_bytes(), before + 65536);
    world_resume(world, 1);
    settle();
    world_crash(world, 0, HOST_EMPTY);
    world_crash(world, 2, HOST_EMPTY);
    expect_keys(0, 41000, 1);
}
END_TEST

/* The first merge gives the newer value a new version, to get it past the older one's expiry. */
START_TEST(an_expiry_from_a_third_side_outlasts_the_merge_of_the_other_two)
{
    enum {
        OLDER,
        NEWER,
        EXPIRER
    };
    begin((struct world_options){.seed = (uint64_t)_i, .ring.copies = 3});
    start_cluster(3);
    write_keys(0, 0, 1, 1);
    partition(1U << OLDER);
    world_run(world, APART_MS);
    write_keys(NEWER, 0, 1, 2);
    partition(1U << EXPIRER);
    world_run(world, APART_MS);
    expire_key(EXPIRER, 0, HOUR_MS);
    expire_key(OLDER, 0, (int64_t)2 * HOUR_MS);
    /* The side with the most items does the merging. */
    write_keys(_i % 2 == 0 ? OLDER : NEWER, 1, 10, 1);
    network_mend_all(&world->network);
    partition(1U << EXPIRER);
    world_run(world, APART_MS);
    ck_assert_uint_eq(read_generation(OLDER, 0), 2);
    write_keys(_i / 2 % 2 == 0 ? EXPIRER : NEWER, 11, 20, 1);
    heal();
    expect_keys(0, 1, 2);
    int64_t ttl_ms = call_on(OLDER, OP_INSPECT, 0).ttl_ms;
    ck_assert(ttl_ms > 0 && ttl_ms < HOUR_MS);
}
END_TEST

TCase *merge_tests(void)
{
    TCase *tests = story_case("merging");
    tcase_add_loop_test(tests, the_newest_write_or_delete_of_either_side_wins, 0, 6);
    tcase_add_loop_test(tests, a_flush_on_one_side_reaches_the_other, 0, 2);
    tcase_add_loop_test(tests, deleted_keys_stay_deleted_after_their_tombstones_are_dropped, 0, 4);
    tcase_add_loop_test(tests, an_evicted_write_reads_as_a_miss_and_never_as_the_older_value, 0, 2);
    tcase_add_loop_test(tests, a_third_sides_older_value_does_not_slip_past_an_eviction, 0, 36);
    tcase_add_test(tests, tombstones_go_once_every_member_has_had_them);
    tcase_add_test(tests, a_node_that_served_alone_for_long_takes_no_keys_from_the_rest);
    tcase_add_loop_test(tests, a_side_below_min_members_refuses, 0, 8);
    tcase_add_loop_test(tests, a_one_way_partition_serves_on_both_sides_and_merges, 0, 4);
    tcase_add_loop_test(tests, a_node_that_wakes_after_being_expelled_serves_nothing_old, 0, 8);
    tcase_add_loop_test(tests, without_eviction_every_acknowledged_write_has_both_copies, 0, 2);
    tcase_add_loop_test(tests, a_waking_node_waits_for_the_copy_of_a_successor_that_died, 0, 16);
    tcase_add_loop_test(tests, the_only_seed_restarts_without_serving_alone, 0, 4);
    tcase_add_loop_test(tests, with_a_majority_for_min_members_a_lock_has_one_winner, 0, 16);
    tcase_add_test(tests, without_eviction_a_handoff_waits_for_room);
    tcase_add_test(tests, a_merge_does_not_pile_up_behind_a_slow_follower);
    tcase_add_loop_test(tests, an_expiry_from_a_third_side_outlasts_the_merge_of_the_other_two, 0,
                        8);
    return tests;
}
