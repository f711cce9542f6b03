/* Flushes that are planned for later. */
#include "tests/sim/script.h"

enum {
    KEYS = 100,
    DELAY_MS = 2 * SETTLE_LIMIT_MS,
};

static void plan_flush(size_t host, int64_t delay_ms)
{
    struct request request = {.code = OP_FLUSH, .expiry_ms = delay_ms};
    ck_assert_uint_eq(world_call(world, host, request).status, STATUS_OK);
}

static void start_with_plan(int seed)
{
    begin((struct world_options){.seed = (uint64_t)seed});
    start_cluster(3);
    write_keys(0, 0, KEYS, 1);
    plan_flush(1, DELAY_MS);
}

START_TEST(a_plan_outlives_every_member_that_was_told)
{
    start_with_plan(_i);
    world_start(world, 3, (struct node_spec){.seeds = 1});
    settle();
    for (size_t host = 0; host < 3; host++) {
        world_crash(world, host, HOST_EMPTY);
        settle();
    }
    write_keys(3, KEYS, KEYS, 1);
    expect_keys(0, (size_t)2 * KEYS, 1);
    world_run(world, DELAY_MS);
    expect_keys(0, (size_t)2 * KEYS, 0);
    write_keys(3, 0, KEYS, 2);
    world_start(world, 4, (struct node_spec){.seeds = 1 << 3});
    settle();
    expect_keys(0, KEYS, 2);
}
END_TEST

START_TEST(a_later_flush_replaces_the_plan)
{
    start_with_plan(_i);
    plan_flush(2, _i % 2 == 0 ? 0 : 1000);
    world_run(world, 1100);
    expect_keys(0, KEYS, 0);
    write_keys(0, 0, KEYS, 2);
    world_start(world, 3, (struct node_spec){.seeds = 1});
    world_run(world, DELAY_MS);
    expect_keys(0, KEYS, 2);
}
END_TEST

START_TEST(a_plan_that_was_replaced_does_not_call_off_its_successor)
{
    start_with_plan(_i);
    world_pause(world, 2);
    world_run(world, SETTLE_LIMIT_MS);
    plan_flush(0, (int64_t)2 * DELAY_MS);
    world_run(world, DELAY_MS);
    world_resume(world, 2);
    settle();
    write_keys(0, 0, KEYS, 2);
    world_run(world, DELAY_MS);
    expect_keys(0, KEYS, 0);
}
END_TEST

TCase *flush_tests(void)
{
    TCase *tests = story_case("flushes");
    tcase_add_loop_test(tests, a_plan_outlives_every_member_that_was_told, 0, 2);
    tcase_add_loop_test(tests, a_later_flush_replaces_the_plan, 0, 2);
    tcase_add_loop_test(tests, a_plan_that_was_replaced_does_not_call_off_its_successor, 0, 2);
    return tests;
}
