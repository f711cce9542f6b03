/* Writes that are made before the news of a flush arrives. */
#include "tests/sim/script.h"

static bool is_flushed;

static void on_flushed(struct op *op, const struct result *result)
{
    (void)op;
    ck_assert_uint_eq(result->status, STATUS_OK);
    is_flushed = true;
}

static size_t next_key_of(size_t host, size_t key)
{
    while (holder_of(++key, 0) != host)
        continue;
    return key;
}

/* With one copy, a member's requests on its own keys take no time. */
START_TEST(a_flush_has_one_moment_on_a_busy_member_that_hears_late)
{
    begin((struct world_options){.seed = (uint64_t)_i, .ring.copies = 1});
    start_cluster(2);
    size_t old = key_owned_by(1);
    size_t before = next_key_of(1, old);
    size_t busy = next_key_of(1, before);
    write_keys(1, old, 1, 1);
    network_impair(&world->network, 0, 1, (struct impairment){.delay_ms = {50, 300}});
    struct op flush = {{.code = OP_FLUSH}, on_flushed};
    is_flushed = false;
    world_submit(world, 0, &flush);
    while (!is_flushed) {
        if (read_generation(1, old) != 0) {
            write_keys(1, before, 1, 1);
            ck_assert_uint_eq(read_generation(1, old), 1);
        }
        write_keys(1, busy, 1, 1);
        world_run(world, 1);
    }
    expect_keys(old, 1, 0);
    expect_keys(before, 1, 0);
}
END_TEST

/* As offered by a member that has yet to hear of the flush. */
START_TEST(a_value_built_on_a_flushed_one_does_not_displace_a_valid_one)
{
    begin((struct world_options){.ring.copies = 1});
    start_cluster(1);
    struct keyspace *keyspace = &world->nodes[0].keyspace;
    struct entry offer = {.key.bytes = slice_of("key0"),
                          .value = slice_of("3 of key0"),
                          .type = ENTRY_STRING,
                          .origin = write_key(0, 0, 1).version};
    ck_assert_uint_eq(call_on(0, OP_FLUSH, 0).status, STATUS_OK);
    write_keys(0, 0, 1, 2);
    offer.version = cluster_next_version(keyspace->cluster);
    store_prepare(keyspace->store, &offer.key);
    store_merge(keyspace->store, &offer, true);
    expect_keys(0, 1, 2);
}
END_TEST

static void call_ok(size_t host, struct request request)
{
    ck_assert_uint_eq(world_call(world, host, request).status, STATUS_OK);
}

static struct request set_to(const char *key, const char *value)
{
    return (struct request){.code = OP_SET, .key.bytes = slice_of(key), .value = slice_of(value)};
}

/* One side flushes and sets the key. The other then replaces that twice, in the end with a value
 * that the flush voids. Either member may be the one that serves the key afterwards. */
START_TEST(a_voided_rename_does_not_bring_back_what_it_had_replaced)
{
    size_t flusher = (size_t)_i % 2;
    size_t renamer = 1 - flusher;
    struct slice key = slice_of("{t}key");
    begin((struct world_options){.seed = (uint64_t)_i});
    start_cluster(2);
    call_ok(0, set_to("{t}old", "1"));
    partition(1);
    world_run(world, SETTLE_LIMIT_MS);
    call_ok(flusher, (struct request){.code = OP_FLUSH});
    call_ok(flusher, set_to("{t}key", "2"));
    world_run(world, 1000);
    call_ok(renamer, set_to("{t}key", "3"));
    call_ok(renamer,
            (struct request){.code = OP_RENAME, .key.bytes = slice_of("{t}old"), .value = key});
    if (_i >= 2)
        call_ok(renamer, (struct request){.code = OP_INCREMENT, .key.bytes = key, .amount = 1});
    heal();
    struct request get = {.code = OP_GET, .key.bytes = key};
    ck_assert_uint_eq(world_call(world, 0, get).status, STATUS_MISS);
    world_crash(world, flusher, HOST_EMPTY);
    settle();
    ck_assert_uint_eq(world_call(world, renamer, get).status, STATUS_MISS);
}
END_TEST

TCase *flush_race_tests(void)
{
    TCase *tests = story_case("flush-races");
    tcase_add_loop_test(tests, a_flush_has_one_moment_on_a_busy_member_that_hears_late, 0, 2);
    tcase_add_test(tests, a_value_built_on_a_flushed_one_does_not_displace_a_valid_one);
    tcase_add_loop_test(tests, a_voided_rename_does_not_bring_back_what_it_had_replaced, 0, 4);
    return tests;
}
