/* Members that gossip, behind links that lose large packets. */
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

TCase *sickness_tests(void)
{
    TCase *tests = story_case("sickness");
    tcase_add_loop_test(tests, two_members_that_cannot_exchange_data_part_and_meet_again, 0, 4);
    tcase_add_loop_test(tests, a_member_that_relapses_stays_out_for_longer_each_time, 0, 2);
    return tests;
}
