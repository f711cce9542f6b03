/* Finding each other, and telling the dead from the slow. */
#include "tests/sim/scale.h"
#include "tests/sim/script.h"

enum {
    MINUTE_MS = 60000
};

static size_t members_seen_by(size_t host)
{
    return membership_live_count(cluster_membership(world->nodes[host].keyspace.cluster));
}

START_TEST(nodes_that_start_apart_become_one_ring)
{
    begin((struct world_options){.seed = (uint64_t)_i});
    world_cut(world, ALL_HOSTS, ALL_HOSTS, _i % 2);
    for (size_t host = 0; host < 5; host++)
        world_start(world, host, (struct node_spec){.seeds = 3});
    world_run(world, 10000);
    for (size_t host = 0; host < 5; host++) {
        ck_assert_uint_eq(members_seen_by(host), 1);
        write_keys(host, host * 20, 20, 1);
    }
    heal();
    expect_keys(0, 100, 1);
}
END_TEST

START_TEST(silent_seeds_do_not_delay_a_live_one)
{
    begin((struct world_options){0});
    world->nodes[0].state = world->nodes[1].state = HOST_SILENT;
    world_start(world, 2, (struct node_spec){0});
    world_start(world, 3, (struct node_spec){.seeds = 7});
    world_run(world, 1000);
    ck_assert(world_is_settled(world));
}
END_TEST

START_TEST(a_seed_that_starts_minutes_late_is_joined_within_five_seconds)
{
    begin((struct world_options){0});
    world_start(world, 1, (struct node_spec){.seeds = 1});
    world_run(world, (uint64_t)10 * MINUTE_MS + (uint64_t)_i * 700);
    ck_assert(!cluster_status(world->nodes[1].keyspace.cluster).is_ready);
    write_keys(1, 0, 50, 1);
    world_start(world, 0, (struct node_spec){0});
    world_run(world, 5000);
    ck_assert(world_is_settled(world));
    expect_keys(0, 50, 1);
}
END_TEST

START_TEST(an_hour_long_partition_heals_without_its_seed)
{
    begin((struct world_options){0});
    for (size_t host = 0; host < 5; host++)
        world_start(world, host, (struct node_spec){.seeds = 1});
    settle();
    write_keys(0, 0, 100, 1);
    partition(0x18);
    world_run(world, (uint64_t)60 * MINUTE_MS);
    world_leave(world, 0);
    world_run(world, 5000);
    ck_assert(!node_is_up(&world->nodes[0]));
    heal();
    expect_keys(0, 100, 1);
}
END_TEST

START_TEST(a_member_may_come_back_at_another_address)
{
    begin((struct world_options){0});
    start_cluster(3);
    write_keys(0, 0, 100, 1);
    uint64_t digest = ring_digest(cluster_ring(world->nodes[0].keyspace.cluster));
    world_crash(world, 2, _i == 0 ? HOST_EMPTY : HOST_SILENT);
    world_start(world, 5, (struct node_spec){.name = "node2", .seeds = 3});
    settle();
    ck_assert_uint_eq(world_up_hosts(world), 0x23);
    ck_assert_uint_eq(ring_digest(cluster_ring(world->nodes[5].keyspace.cluster)), digest);
    expect_keys(0, 100, 1);
}
END_TEST

START_TEST(a_second_live_node_with_one_name_is_refused)
{
    begin((struct world_options){0});
    start_cluster(3);
    write_keys(0, 0, 100, 1);
    /* Even with a clock that makes it look the older. */
    world_start(world, 5, (struct node_spec){.name = "node2", .seeds = 3, .skew_ms = -MINUTE_MS});
    world_run(world, 10000);
    ck_assert_uint_eq(world_up_hosts(world), 7);
    ck_assert(was_logged("the name \"node2\" belongs to the live member at host2:7400"));
    ck_assert(!was_logged("joined, at host5"));
    expect_keys(0, 100, 1);
}
END_TEST

START_TEST(of_two_that_took_one_name_while_apart_the_younger_hands_over_and_goes)
{
    begin((struct world_options){0});
    start_cluster(3);
    partition(0x21);
    world_run(world, 15000);
    world_start(world, 5, (struct node_spec){.name = "node2", .seeds = 1});
    world_run(world, 2000);
    write_keys(5, 0, 100, 1);
    heal();
    world_run(world, 10000);
    settle();
    ck_assert_uint_eq(world_up_hosts(world), 7);
    expect_keys(0, 100, 1);
}
END_TEST

START_TEST(old_rumours_do_not_touch_restarted_nodes)
{
    begin((struct world_options){.seed = (uint64_t)_i});
    start_cluster(4);
    for (size_t round = 0; round < 12; round++) {
        world_pause(world, round % 4);
        world_run(world, round % 3 == 0 ? 5000 : 1000);
        world_resume(world, round % 4);
        world_run(world, 200);
    }
    world->network.weather.gossip_delay_ms = 3000;
    world_run(world, 2500);
    for (size_t host = 0; host < 4; host++) {
        world_crash(world, host, HOST_EMPTY);
        world_start(world, host, (struct node_spec){.seeds = 7});
        world_run(world, 300);
    }
    world->network.weather.gossip_delay_ms = 0;
    settle();
    size_t deaths = world->deaths_declared;
    world_run(world, MINUTE_MS);
    ck_assert(world_is_settled(world));
    ck_assert_uint_eq(world->deaths_declared, deaths);
}
END_TEST

START_TEST(another_cluster_at_a_vacated_address_stays_apart)
{
    begin((struct world_options){0});
    start_cluster(3);
    write_keys(0, 0, 100, 1);
    world_crash(world, 2, HOST_EMPTY);
    world_start(world, 2, (struct node_spec){.cluster = "other"});
    for (int i = 0; i < 200; i++) {
        world_run(world, 100);
        ck_assert_uint_eq(members_seen_by(2), 1);
    }
    ck_assert_uint_eq(members_seen_by(0), 2);
    ck_assert(was_logged("\"cluster\" is \"other\" on host2:7400 but \"hearsay\" on host0:7400"));
    ck_assert_uint_eq(store_item_count(world->nodes[2].keyspace.store), 0);
    world_crash(world, 2, HOST_EMPTY);
    expect_keys(0, 100, 1);
}
END_TEST

START_TEST(a_newcomer_does_not_join_a_stranger_that_has_only_just_started_at_a_seed)
{
    begin((struct world_options){.seed = (uint64_t)_i});
    start_cluster(3);
    world_start(world, 4, (struct node_spec){.seeds = 1 << 4, .is_outsider = true});
    world_run(world, 5000);
    world_crash(world, 2, HOST_EMPTY);
    settle();
    world_start(world, 2,
                (struct node_spec){.name = "other", .seeds = 1 << 4, .is_outsider = true});
    /* With no wait, the greeting may reach it before its first turn. */
    if (_i < 8)
        world_run(world, (uint64_t)_i * 20);
    world_start(world, 3, (struct node_spec){.seeds = 7});
    world_run(world, 10000);
    ck_assert_uint_eq(members_seen_by(3), 3);
    ck_assert_uint_eq(members_seen_by(2), 2);
    world_crash(world, 2, HOST_EMPTY);
    world_crash(world, 4, HOST_EMPTY);
}
END_TEST

START_TEST(a_member_that_would_refuse_requests_is_given_no_arcs)
{
    begin((struct world_options){0});
    start_cluster(2);
    write_keys(0, 0, 100, 1);
    world_start(world, 2, (struct node_spec){.seeds = 1, .min_members = 4});
    world_run(world, 5000);
    for (size_t key = 0; key < 100; key++)
        ck_assert_uint_eq(read_generation(key % 2, key), 1);
    ck_assert(!world_is_ready(world, 2) && !world_is_settled(world));
    ck_assert(was_logged("node2 has a higher \"min_members\""));
    world_start(world, 3, (struct node_spec){.seeds = 1});
    settle();
    expect_keys(0, 100, 1);
}
END_TEST

START_TEST(the_last_member_with_weight_says_what_is_lost_with_it)
{
    begin((struct world_options){0});
    start_cluster(2);
    write_keys(0, 0, 100, 1);
    world_set_weight(world, 1, 0);
    settle();
    world_leave(world, 0);
    world_run(world, 5000);
    ck_assert(was_logged("100 keys are lost with this node"));
    ck_assert(!world_is_ready(world, 1));
}
END_TEST

START_TEST(short_pauses_and_lost_packets_expel_nobody)
{
    size_t count = (size_t)_i;
    begin((struct world_options){.seed = count});
    start_cluster(count);
    world->network.weather.loss_permille = world->network.weather.stall_permille = 50;
    for (size_t round = 0; round < 60; round++) {
        world_pause(world, round % count);
        world_run(world, 1000);
        world_resume(world, round % count);
        world_run(world, 4037);
    }
    ck_assert_uint_eq(world->deaths_declared, 0);
}
END_TEST

START_TEST(a_broken_link_is_bridged_by_a_third_member)
{
    begin((struct world_options){.seed = (uint64_t)_i});
    start_cluster(3);
    world_cut(world, 1, 2, _i % 2);
    if (_i >= 2)
        world_cut(world, 2, 1, _i % 2);
    for (unsigned generation = 1; generation <= 6; generation++) {
        write_keys(generation % 3, 0, 50, generation);
        expect_keys(0, 50, generation);
        world_run(world, 10000);
    }
    world_start(world, 3, (struct node_spec){.seeds = 1});
    settle();
    expect_keys(0, 50, 6);
    ck_assert_uint_eq(world->deaths_declared, 0);
}
END_TEST

START_TEST(gossip_costs_a_node_no_more_in_a_larger_cluster)
{
    struct scale_report small = scale_measure(10, 1);
    struct scale_report large = scale_measure(100, 1);
    ck_assert(small.has_converged && large.has_converged);
    ck_assert_uint_eq(small.false_deaths + large.false_deaths, 0);
    ck_assert_double_lt(large.bytes_per_second, small.bytes_per_second * 1.1);
}
END_TEST

TCase *membership_tests(void)
{
    TCase *tests = story_case("membership");
    tcase_add_loop_test(tests, nodes_that_start_apart_become_one_ring, 0, 4);
    tcase_add_test(tests, silent_seeds_do_not_delay_a_live_one);
    tcase_add_loop_test(tests, a_seed_that_starts_minutes_late_is_joined_within_five_seconds, 0, 5);
    tcase_add_test(tests, an_hour_long_partition_heals_without_its_seed);
    tcase_add_loop_test(tests, a_member_may_come_back_at_another_address, 0, 2);
    tcase_add_test(tests, a_second_live_node_with_one_name_is_refused);
    tcase_add_test(tests, of_two_that_took_one_name_while_apart_the_younger_hands_over_and_goes);
    tcase_add_loop_test(tests, old_rumours_do_not_touch_restarted_nodes, 0, 8);
    tcase_add_test(tests, another_cluster_at_a_vacated_address_stays_apart);
    tcase_add_loop_test(
        tests, a_newcomer_does_not_join_a_stranger_that_has_only_just_started_at_a_seed, 0, 40);
    tcase_add_test(tests, a_member_that_would_refuse_requests_is_given_no_arcs);
    tcase_add_test(tests, the_last_member_with_weight_says_what_is_lost_with_it);
    tcase_add_loop_test(tests, short_pauses_and_lost_packets_expel_nobody, 2, 11);
    tcase_add_loop_test(tests, a_broken_link_is_bridged_by_a_third_member, 0, 4);
    tcase_add_test(tests, gossip_costs_a_node_no_more_in_a_larger_cluster);
    return tests;
}
