/* Members that gossip, behind links that are slow or lose large packets. */
#include "cluster/parts.h"
#include "common/alloc.h"
#include "tests/sim/script.h"

enum {
    KEYS = 50,
    ERRORS_MS_MAX = 15000,
    STEP_MS = 100,
};

static size_t members_known_to(size_t host)
{
    return membership_live_count(cluster_membership(world->nodes[host].keyspace.cluster));
}

static size_t relayed_streams(void)
{
    size_t count = 0;
    for (const struct sim_node *node = world->nodes; node < world->nodes + HOSTS_MAX; node++) {
        if (!node_is_up(node))
            continue;
        FOR_EACH_PEER (peer, node->keyspace.cluster->streams)
            count += peer->stream.via != 0;
    }
    return count;
}

static void ignore_result(struct op *op, const struct result *result)
{
    (void)op;
    (void)result;
}

static struct request large_write(void)
{
    static const char zeroes[4096];
    return (struct request){
        .code = OP_SET, .key.bytes = slice_of("key0"), .value = {zeroes, sizeof zeroes}};
}

/* Returns the sick host, which is the owner of key0, once it has had time to be routed around. */
static size_t sicken_owner(void)
{
    static struct op op;
    size_t sick = holder_of(0, 0);
    op = (struct op){large_write(), ignore_result};
    world_impair(world, 1U << sick, ALL_HOSTS, (struct impairment){.packet_bytes_max = 1400});
    world_submit(world, holder_of(0, 1), &op);
    world_run(world, ERRORS_MS_MAX);
    return sick;
}

START_TEST(two_members_that_cannot_exchange_data_part_and_meet_again)
{
    begin((struct world_options){.seed = (uint64_t)_i});
    start_cluster(2);
    write_keys(0, 1, KEYS, 1);
    sicken_owner();
    for (size_t host = 0; host < 2; host++)
        ck_assert_uint_eq(world_call(world, host, large_write()).status, STATUS_OK);
    expect_keys(1, KEYS, 1);
    write_keys(0, 1, KEYS / 2, 2);
    write_keys(1, 1 + KEYS / 2, KEYS / 2, 2);
    for (unsigned ms = 0; ms < 60000; ms += STEP_MS) {
        ck_assert_uint_eq(members_known_to(0) + members_known_to(1), 2);
        world_run(world, STEP_MS);
    }
    heal();
    expect_keys(1, KEYS, 2);
}
END_TEST

START_TEST(a_member_that_relapses_stays_out_for_longer_each_time)
{
    begin((struct world_options){.seed = (uint64_t)_i});
    start_cluster(3);
    uint64_t last_ms = 0;
    for (int bout = 0; bout < 3; bout++) {
        size_t sick = sicken_owner();
        ck_assert_uint_eq(members_known_to((sick + 1) % 3), 2);
        uint64_t mended_ms = world->agenda.now_ms;
        heal();
        uint64_t out_ms = world->agenda.now_ms - mended_ms;
        ck_assert_uint_gt(out_ms, last_ms + 2000);
        last_ms = out_ms;
    }
}
END_TEST

/* It slows gradually and acknowledgements keep coming, so the sender never has cause to poll. */
START_TEST(a_slow_link_under_steady_load_is_routed_around_until_it_is_mended)
{
    enum {
        MEMBERS = 4,
        PERIOD_MS = 20,
        REQUESTS = ERRORS_MS_MAX / PERIOD_MS,
        DETOUR_MS_MAX = 2500
    };
    static struct op ops[REQUESTS];
    begin((struct world_options){.seed = (uint64_t)_i});
    start_cluster(MEMBERS);
    size_t owner = holder_of(0, 0);
    size_t entry = holder_of(0, 1);
    for (uint32_t i = 0; i < REQUESTS; i++) {
        uint32_t delay_ms = MIN(i * PERIOD_MS, 600 + 700 * (uint32_t)_i);
        world_impair(world, 1U << owner, 1U << entry,
                     (struct impairment){.delay_ms[CHANNEL_DATA] = delay_ms});
        ops[i] = (struct op){large_write(), ignore_result};
        ops[i].request.value.length = 8;
        world_submit(world, i % 2 == 0 ? entry : owner, &ops[i]);
        world_run(world, PERIOD_MS);
        ck_assert_uint_eq(members_known_to(entry) + members_known_to(owner), 2 * (size_t)MEMBERS);
        ck_assert(i * PERIOD_MS < DETOUR_MS_MAX || relayed_streams() > 0);
    }
    for (unsigned generation = 1; generation <= 20; generation++) {
        uint64_t start_ms = world->agenda.now_ms;
        ck_assert_uint_eq(write_key(entry, 0, generation).status, STATUS_OK);
        ck_assert_uint_lt(world->agenda.now_ms - start_ms, STEP_MS);
        world_run(world, 3 * (uint64_t)STEP_MS);
    }
    ck_assert_uint_gt(relayed_streams(), 0);
    heal();
    world_run(world, ERRORS_MS_MAX);
    ck_assert_uint_eq(relayed_streams(), 0);
}
END_TEST

static void lose_data_of(size_t host, uint32_t lost_ms)
{
    for (size_t other = 0; other < HOSTS_MAX; other++) {
        network_reroute(&world->network, host, other, lost_ms);
        network_reroute(&world->network, other, host, lost_ms);
    }
}

/* An outage of the follower has the healthy members probed. Those of the owner then come as far
 * apart as its probes do, so that each may take one. */
START_TEST(a_member_whose_links_twice_lose_data_for_a_moment_is_not_expelled)
{
    enum {
        MEMBERS = 5,
        PERIOD_MS = 20,
        REQUESTS = 9000 / PERIOD_MS,
        LOST_MS = 1400,
        FIRST_MS = 2000,
    };
    static struct op ops[REQUESTS];
    begin((struct world_options){.seed = (uint64_t)_i});
    start_cluster(MEMBERS);
    size_t owner = holder_of(0, 0);
    size_t follower = holder_of(0, 1);
    lose_data_of(follower, LOST_MS);
    for (uint32_t i = 0; i < REQUESTS; i++) {
        uint32_t ms = i * PERIOD_MS;
        if (ms == FIRST_MS || ms == FIRST_MS + 1800 + STEP_MS * (uint32_t)_i)
            lose_data_of(owner, LOST_MS);
        ops[i] = (struct op){large_write(), ignore_result};
        ops[i].request.value.length = 8;
        world_submit(world, i % MEMBERS, &ops[i]);
        world_run(world, PERIOD_MS);
        ck_assert_uint_eq(members_known_to(owner), MEMBERS);
    }
    settle();
}
END_TEST

/* Each stall is long enough to count as lag, and comes before the last is forgotten. */
START_TEST(a_broken_link_whose_detour_stalls_now_and_then_expels_nobody)
{
    enum {
        MEMBERS = 4,
        PERIOD_MS = 20,
        REQUESTS = ERRORS_MS_MAX / PERIOD_MS,
        STALL_MS = 650,
        STALL_PERIOD_MS = 1200
    };
    static struct op ops[REQUESTS];
    begin((struct world_options){.seed = (uint64_t)_i});
    start_cluster(MEMBERS);
    size_t owner = holder_of(0, 0);
    size_t entry = holder_of(0, 1);
    world_impair(world, 1U << owner, 1U << entry, (struct impairment){.packet_bytes_max = 1400});
    for (uint32_t i = 0; i < REQUESTS; i++) {
        for (size_t other = 0; i * PERIOD_MS % STALL_PERIOD_MS == 0 && other < MEMBERS; other++)
            network_hold_data(&world->network, other, owner, STALL_MS);
        ops[i] = (struct op){large_write(), ignore_result};
        world_submit(world, entry, &ops[i]);
        world_run(world, PERIOD_MS);
        ck_assert_uint_eq(members_known_to(owner) + members_known_to(entry), 2 * (size_t)MEMBERS);
    }
    heal();
}
END_TEST

TCase *sickness_tests(void)
{
    TCase *tests = story_case("sickness");
    tcase_add_loop_test(tests, two_members_that_cannot_exchange_data_part_and_meet_again, 0, 4);
    tcase_add_loop_test(tests, a_member_that_relapses_stays_out_for_longer_each_time, 0, 2);
    tcase_add_loop_test(tests, a_slow_link_under_steady_load_is_routed_around_until_it_is_mended, 0,
                        6);
    tcase_add_loop_test(tests, a_member_whose_links_twice_lose_data_for_a_moment_is_not_expelled, 0,
                        6);
    tcase_add_loop_test(tests, a_broken_link_whose_detour_stalls_now_and_then_expels_nobody, 0, 3);
    return tests;
}
