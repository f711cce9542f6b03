/* Replicas that are behind their owner when it dies. */
#include <stdio.h>

#include "tests/sim/script.h"

enum {
    VALUE_BYTES = 3000 /* enough for an append to be sent as a patch */
};

static const char zeroes[1 << 18];

static void ignore_result(struct op *op, const struct result *result)
{
    (void)op;
    (void)result;
}

static struct request request_on_key0(enum op_code code, struct slice value)
{
    return (struct request){.code = (uint8_t)code, .key.bytes = slice_of("key0"), .value = value};
}

/* Writes key0, and returns what its replica then has. */
static struct entry write_zeroes(void)
{
    struct request request = request_on_key0(OP_SET, (struct slice){zeroes, VALUE_BYTES});
    struct store *store = world->nodes[holder_of(0, 1)].keyspace.store;
    struct entry entry;
    ck_assert_uint_eq(world_call(world, 0, request).status, STATUS_OK);
    store_prepare(store, &request.key);
    ck_assert(store_find(store, &request.key, &entry));
    return entry;
}

static void expect_append_to_outlive_owner(void)
{
    size_t owner = holder_of(0, 0);
    size_t replica = holder_of(0, 1);
    ck_assert_uint_eq(world_call(world, owner, request_on_key0(OP_APPEND, slice_of("+"))).status,
                      STATUS_OK);
    world_crash(world, owner, HOST_EMPTY);
    struct result found = call_on(replica, OP_GET, 0);
    ck_assert_uint_eq(found.value.length, VALUE_BYTES + 1);
    ck_assert_mem_eq(found.value.data, zeroes, VALUE_BYTES);
}

START_TEST(a_patch_is_not_applied_to_an_older_value)
{
    begin((struct world_options){0});
    start_cluster(2);
    struct entry entry = write_zeroes();
    entry.version--;
    entry.value = slice_of("older");
    store_put(world->nodes[holder_of(0, 1)].keyspace.store, &entry);
    expect_append_to_outlive_owner();
}
END_TEST

START_TEST(a_patch_waits_for_a_complaint_that_is_queued_behind_a_large_value)
{
    static struct op large;
    char name[24];
    begin((struct world_options){.seed = (uint64_t)_i, .window_bytes = 1024});
    start_cluster(2);
    size_t replica = holder_of(0, 1);
    struct entry entry = write_zeroes();
    store_forget(world->nodes[replica].keyspace.store, &entry.key, entry.version);
    snprintf(name, sizeof name, "key%zu", key_owned_by(replica));
    large =
        (struct op){{.code = OP_SET, .key.bytes = slice_of(name), .value = {zeroes, sizeof zeroes}},
                    ignore_result};
    world_submit(world, replica, &large);
    expect_append_to_outlive_owner();
}
END_TEST

START_TEST(a_write_that_reached_one_replica_of_two_does_not_surface_later)
{
    static struct op unacknowledged;
    begin((struct world_options){.seed = (uint64_t)_i, .ring.copies = 3});
    start_cluster(3);
    write_keys(0, 0, 1, 1);
    size_t owner = holder_of(0, 0);
    size_t behind = holder_of(0, 1 + (size_t)_i % 2);
    world_cut(world, 1U << owner, 1U << behind, false);
    unacknowledged = (struct op){request_on_key0(OP_SET, slice_of("2 of key0")), ignore_result};
    world_submit(world, owner, &unacknowledged);
    world_run(world, 20);
    world_crash(world, owner, HOST_EMPTY);
    world_impair(world, ALL_HOSTS, ALL_HOSTS, (struct impairment){.delay_ms[CHANNEL_DATA] = 50});
    unsigned first = read_generation(behind, 0);
    heal();
    expect_keys(0, 1, first);
}
END_TEST

TCase *lagging_tests(void)
{
    TCase *tests = story_case("lagging");
    tcase_add_test(tests, a_patch_is_not_applied_to_an_older_value);
    tcase_add_loop_test(tests, a_patch_waits_for_a_complaint_that_is_queued_behind_a_large_value, 0,
                        2);
    tcase_add_loop_test(tests, a_write_that_reached_one_replica_of_two_does_not_surface_later, 0,
                        4);
    return tests;
}
