/* What a forwarded write costs, and its answer's way through the follower. */
#include <stdio.h>

#include "tests/sim/script.h"

enum {
    HOP_MS = 20,
    LARGE_BYTES = 200 << 10,
    LARGE_COUNT = 12,
};

static const char zeroes[LARGE_BYTES];
static size_t entry, owner, follower;

struct call {
    struct op op;
    int status; /* -1 until it is answered */
    char key[24];
};

static void on_result(struct op *op, const struct result *result)
{
    ((struct call *)op)->status = result->status;
}

static void submit(struct call *call, size_t host, enum op_code code, size_t key,
                   struct slice value)
{
    snprintf(call->key, sizeof call->key, "key%zu", key);
    call->status = -1;
    call->op = (struct op){
        {.code = (uint8_t)code, .key.bytes = slice_of(call->key), .value = value}, on_result};
    world_submit(world, host, &call->op);
}

static void start_three(struct world_options options)
{
    begin(options);
    start_cluster(3);
    owner = holder_of(0, 0);
    follower = holder_of(0, 1);
    entry = 3 - owner - follower;
}

static uint64_t time_write(void)
{
    uint64_t start_ms = world->agenda.now_ms;
    write_keys(entry, 0, 1, 1);
    return world->agenda.now_ms - start_ms;
}

START_TEST(a_write_is_answered_after_three_packets)
{
    start_three((struct world_options){.seed = (uint64_t)_i});
    world_impair(world, ALL_HOSTS, ALL_HOSTS,
                 (struct impairment){.delay_ms[CHANNEL_DATA] = HOP_MS});
    uint64_t took_ms = time_write();
    ck_assert_uint_ge(took_ms, (uint64_t)3 * HOP_MS);
    ck_assert_uint_lt(took_ms, (uint64_t)4 * HOP_MS);
}
END_TEST

START_TEST(the_owner_answers_when_the_follower_is_not_heard)
{
    start_three((struct world_options){.seed = (uint64_t)_i});
    world_cut(world, 1U << follower, 1U << entry, false);
    ck_assert_uint_lt(time_write(), 150);
}
END_TEST

START_TEST(a_write_that_failed_is_not_taken_for_overtaken)
{
    static struct call calls[2];
    start_three((struct world_options){.seed = (uint64_t)_i});
    struct request set = {.code = OP_SET, .key.bytes = slice_of("key0"), .value = slice_of("1")};
    ck_assert_uint_eq(world_call(world, entry, set).status, STATUS_OK);
    world->nodes[owner].keyspace.max_value = 100;
    world_cut(world, 1U << owner, 1U << entry, false);
    submit(&calls[0], entry, OP_SET, 0, (struct slice){zeroes, 101});
    submit(&calls[1], entry, OP_APPEND, 0, slice_of("+"));
    world_run(world, 20);
    world_crash(world, owner, HOST_EMPTY);
    settle();
    world_run(world, 2000);
    size_t length = call_on(entry, OP_GET, 0).value.length;
    ck_assert_int_eq(calls[0].status, STATUS_OK);
    ck_assert_uint_ge(length, 101);
}
END_TEST

START_TEST(large_values_cross_each_link_once)
{
    static struct call calls[LARGE_COUNT];
    start_three((struct world_options){.seed = (uint64_t)_i, .window_bytes = 8192});
    network_impair(&world->network, owner, follower, (struct impairment){.delay_ms = {0, 10}});
    uint64_t before = world->network.bytes[CHANNEL_DATA];
    for (size_t i = 0; i < LARGE_COUNT; i++)
        submit(&calls[i], i % 2 == 0 ? entry : follower, OP_SET, 0,
               (struct slice){zeroes, LARGE_BYTES});
    world_run(world, REQUEST_DEADLINE_MS);
    for (size_t i = 0; i < LARGE_COUNT; i++)
        ck_assert_int_eq(calls[i].status, STATUS_OK);
    ck_assert_uint_eq((world->network.bytes[CHANNEL_DATA] - before) / LARGE_BYTES / 3,
                      2 * LARGE_COUNT / 3);
}
END_TEST

TCase *forwarding_tests(void)
{
    TCase *tests = story_case("forwarding");
    tcase_add_loop_test(tests, a_write_is_answered_after_three_packets, 0, 2);
    tcase_add_loop_test(tests, the_owner_answers_when_the_follower_is_not_heard, 0, 2);
    tcase_add_loop_test(tests, a_write_that_failed_is_not_taken_for_overtaken, 0, 2);
    tcase_add_loop_test(tests, large_values_cross_each_link_once, 0, 2);
    return tests;
}
