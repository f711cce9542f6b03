/* With `min_members` above half, only one side of a partition serves. */
#include "tests/sim/script.h"

enum {
    APART_MS = 20000,
    STEP_MS = 50,
    INCREMENTS = APART_MS / STEP_MS,
    MILLION = 1000000,
};

static int64_t acknowledged;

static void count_acknowledged(struct op *op, const struct result *result)
{
    (void)op;
    acknowledged += result->status == STATUS_OK;
}

static struct request increment_by(int64_t amount)
{
    return (struct request){.code = OP_INCREMENT, .key.bytes = slice_of("key0"), .amount = amount};
}

static size_t members_known_to(size_t host)
{
    return membership_live_count(cluster_membership(world->nodes[host].keyspace.cluster));
}

START_TEST(one_of_fifteen_that_is_cut_off_never_outcounts_the_rest)
{
    static struct op ops[INCREMENTS];
    bool has_added_million = false;
    begin((struct world_options){.seed = (uint64_t)_i, .min_members = 8});
    start_cluster(15);
    size_t owner = holder_of(0, 0);
    size_t other = holder_of(0, 1);
    ck_assert_int_eq(world_call(world, owner, increment_by(1)).number, 1);
    acknowledged = 0;
    partition(1U << owner);
    for (size_t i = 0; i < INCREMENTS; i++) {
        ops[i] = (struct op){increment_by(1), count_acknowledged};
        world_submit(world, owner, &ops[i]);
        world_run(world, STEP_MS);
        if (!has_added_million && members_known_to(other) == 14) {
            ck_assert_int_eq(world_call(world, other, increment_by(MILLION)).number, MILLION + 1);
            has_added_million = true;
        }
    }
    ck_assert_int_eq(acknowledged, 0);
    heal();
    ck_assert_int_eq(world_call(world, owner, increment_by(1)).number, MILLION + 2);
}
END_TEST

static bool is_serving(size_t host)
{
    return cluster_status(node_rouse(&world->nodes[host])).is_serving;
}

static void expect_stop_before_expulsion(size_t host)
{
    while (members_known_to((host + 1) % 3) == 3 && members_known_to((host + 2) % 3) == 3)
        world_run(world, 1);
    ck_assert(!is_serving(host));
}

/* To the others it looks as if it had been killed, so they are in a hurry. Its own packets are
 * just lost, and the last answers that it gets may have been long on their way. */
START_TEST(a_member_behind_a_firewall_stops_before_it_is_declared_dead)
{
    begin((struct world_options){.seed = (uint64_t)_i, .min_members = 2});
    start_cluster(3);
    for (size_t other = 0; other < 2; other++)
        network_impair(&world->network, other, 2,
                       (struct impairment){.delay_ms[CHANNEL_GOSSIP] = _i % 2 == 0 ? 0 : 120});
    world_run(world, 3000 + (uint64_t)_i * 25);
    ck_assert(is_serving(2));
    partition(4);
    for (size_t other = 0; other < 2; other++) {
        network_reject(&world->network, other, 2);
        node_test_connect(&world->nodes[other], network_address(2).text);
    }
    expect_stop_before_expulsion(2);
}
END_TEST

/* Half is no majority, so both halves serve. */
START_TEST(a_half_that_served_keeps_its_writes_though_it_later_lost_its_quorum)
{
    size_t key = 0;
    begin((struct world_options){.seed = (uint64_t)_i, .min_members = 2});
    start_cluster(4);
    while (holder_of(key, 0) != 2 || holder_of(key, 1) > 1)
        key++;
    write_keys(0, key, 1, 1);
    partition(0xc);
    write_keys(2, key, 1, 2);
    world_run(world, APART_MS);
    partition(4);
    world_run(world, APART_MS);
    heal();
    expect_keys(key, 1, 2);
}
END_TEST

/* The owner has no lease when it gives its follower up, so it cannot vouch for the writes. */
START_TEST(overwrites_whose_commits_are_in_doubt_are_retried_in_order)
{
    static struct op ops[2];
    begin((struct world_options){.seed = (uint64_t)_i, .min_members = 3});
    start_cluster(4);
    size_t owner = holder_of(0, 0);
    size_t follower = holder_of(0, 1);
    size_t entry = 0;
    while (_i % 2 == 0 ? entry != owner : entry == owner || entry == follower)
        entry++;
    acknowledged = 0;
    world_pause(world, follower);
    for (size_t i = 0; i < 2; i++) {
        struct request set = {.code = OP_SET, .key.bytes = slice_of("key0")};
        set.value = slice_of(i == 0 ? "1 of key0" : "2 of key0");
        ops[i] = (struct op){set, count_acknowledged};
        world_submit(world, entry, &ops[i]);
    }
    world_run(world, 2200);
    for (size_t other = 0; other < 4; other++)
        network_impair(&world->network, owner, other, (struct impairment){.delay_ms = {2000, 0}});
    while (members_known_to(owner) == 4)
        world_run(world, 1);
    ck_assert(!is_serving(owner));
    network_mend_all(&world->network);
    world_run(world, REQUEST_DEADLINE_MS);
    ck_assert_int_eq(acknowledged, 2);
    ck_assert_uint_eq(read_generation(entry, 0), 2);
}
END_TEST

/* The first write runs and waits for its followers, and the second waits for a lease. The owner
 * may hear that it was replaced before it hears from one of those. */
START_TEST(a_write_is_not_forwarded_past_one_that_is_still_committing_here)
{
    static const char *const values[] = {"1 of key0", "2 of key0"};
    static struct op ops[2];
    begin((struct world_options){.seed = (uint64_t)_i, .ring.copies = 3, .min_members = 3});
    start_cluster(5);
    size_t owner = holder_of(0, 0);
    uint32_t follower = 1U << holder_of(0, 2);
    acknowledged = 0;
    partition(1U << owner);
    for (size_t i = 0; i < 2; i++) {
        ops[i] = (struct op){
            {.code = OP_SET, .key.bytes = slice_of("key0"), .value = slice_of(values[i])},
            count_acknowledged};
        world_submit(world, owner, &ops[i]);
        world_run(world, 1500);
    }
    while (members_known_to((owner + 1) % 5) == 5)
        world_run(world, 1);
    world_run(world, 20);
    network_mend_all(&world->network);
    world_impair(world, 1U << owner, follower, (struct impairment){.delay_ms = {100, 100}});
    world_run(world, 3000);
    heal();
    ck_assert_int_eq(acknowledged, 2);
    expect_keys(0, 1, 2);
}
END_TEST

/* Those that stay are slow to answer each other just as they give up the side that is cut off. */
static void part_without_leases(uint32_t side, uint32_t data_delay_ms)
{
    uint32_t rest = world_up_hosts(world) & ~side;
    size_t witness = (size_t)__builtin_ctz(rest);
    size_t count = (size_t)__builtin_popcount(rest);
    while (!was_logged("is not answering"))
        world_run(world, 1);
    world_run(world, 1600);
    world_impair(world, rest, rest, (struct impairment){.delay_ms = {1000, data_delay_ms}});
    while (members_known_to(witness) == count + (size_t)__builtin_popcount(side))
        world_run(world, 1);
    ck_assert(!is_serving(witness));
    world_run(world, 100);
    world_impair(world, rest, rest, (struct impairment){0});
    world_run(world, APART_MS);
    ck_assert_uint_eq(members_known_to(witness), count);
}

START_TEST(a_majority_that_was_briefly_without_leases_still_overrules_the_rest)
{
    static struct op deletion;
    begin((struct world_options){.seed = (uint64_t)_i, .min_members = 2});
    start_cluster(3);
    write_keys(0, 0, 1, 1);
    size_t owner = holder_of(0, 0);
    size_t heir = holder_of(0, 1);
    acknowledged = 0;
    partition(1U << owner);
    deletion = (struct op){{.code = OP_DELETE, .key.bytes = slice_of("key0")}, count_acknowledged};
    world_submit(world, owner, &deletion);
    part_without_leases(1U << owner, _i % 2 == 0 ? 0 : 1000);
    expire_key(heir, 0, HOUR_MS);
    ck_assert_int_eq(acknowledged, 0);
    heal();
    expect_keys(0, 1, 1);
}
END_TEST

START_TEST(a_majority_without_leases_overrules_nobody_where_it_had_no_copy)
{
    begin((struct world_options){.seed = (uint64_t)_i, .min_members = 3});
    start_cluster(5);
    write_keys(0, 0, 1, 1);
    uint32_t holders = 1U << holder_of(0, 0) | 1U << holder_of(0, 1);
    partition(holders);
    part_without_leases(holders, 0);
    heal();
    expect_keys(0, 1, 1);
}
END_TEST

/* The holders are given up under a lease, their arc is started empty without one, and they return
 * before the fence is lifted. */
START_TEST(an_arc_started_empty_without_a_lease_overrules_nobody_before_its_fence_lifts)
{
    begin((struct world_options){.seed = (uint64_t)_i, .min_members = 3});
    start_cluster(5);
    write_keys(0, 0, 1, 1);
    uint32_t holders = 1U << holder_of(0, 0) | 1U << holder_of(0, 1);
    uint32_t rest = world_up_hosts(world) & ~holders;
    partition(holders);
    world_run(world, 2000);
    world_impair(world, rest, rest, (struct impairment){.delay_ms[CHANNEL_DATA] = 900});
    for (size_t host = 0; host < 5; host++) {
        while ((rest >> host & 1) && members_known_to(host) > 3)
            world_run(world, 1);
    }
    world_run(world, 20);
    world_impair(world, rest, rest, (struct impairment){.delay_ms = {1100, 900}});
    world_run(world, 1500);
    ck_assert(!is_serving((size_t)__builtin_ctz(rest)));
    network_mend_all(&world->network);
    world_impair(world, rest, rest,
                 (struct impairment){.delay_ms[CHANNEL_DATA] = (uint32_t)_i % 2 * 400});
    world_run(world, 5000);
    heal();
    expect_keys(0, 1, 1);
}
END_TEST

TCase *majority_tests(void)
{
    TCase *tests = story_case("majorities");
    tcase_add_loop_test(tests, one_of_fifteen_that_is_cut_off_never_outcounts_the_rest, 0, 2);
    tcase_add_loop_test(tests, a_member_behind_a_firewall_stops_before_it_is_declared_dead, 0, 8);
    tcase_add_loop_test(tests, a_half_that_served_keeps_its_writes_though_it_later_lost_its_quorum,
                        0, 4);
    tcase_add_loop_test(tests, overwrites_whose_commits_are_in_doubt_are_retried_in_order, 0, 4);
    tcase_add_loop_test(tests, a_write_is_not_forwarded_past_one_that_is_still_committing_here, 0,
                        6);
    tcase_add_loop_test(tests, a_majority_that_was_briefly_without_leases_still_overrules_the_rest,
                        0, 6);
    tcase_add_loop_test(tests, a_majority_without_leases_overrules_nobody_where_it_had_no_copy, 0,
                        6);
    tcase_add_loop_test(
        tests, an_arc_started_empty_without_a_lease_overrules_nobody_before_its_fence_lifts, 0, 4);
    return tests;
}
