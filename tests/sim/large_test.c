/* Values of many windows: growing, renaming and handing them off. */
#include <stdio.h>

#include "cluster/parts.h"
#include "common/alloc.h"
#include "tests/sim/script.h"

enum {
    WINDOW_BYTES = 4096,
    LARGE_BYTES = 400000,
    FIELDS = 1500,
};

static struct slice large_value(void)
{
    static char bytes[LARGE_BYTES];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (char)(i % 251);
    return (struct slice){bytes, sizeof bytes};
}

static struct result call(size_t host, enum op_code code, const char *key, struct slice value)
{
    struct request request = {.code = (uint8_t)code, .key.bytes = slice_of(key), .value = value};
    struct result result = world_call(world, host, request);
    ck_assert_uint_eq(result.status, STATUS_OK);
    return result;
}

/* Empty if the host has none. */
static struct slice copy_at(size_t host, const char *name)
{
    struct store *store = world->nodes[host].keyspace.store;
    struct key key = {slice_of(name)};
    struct entry entry;
    store_prepare(store, &key);
    return store_peek(store, &key, &entry) ? entry.value : slice_of("");
}

/* Of a host with one peer. */
static const struct stream *stream_at(size_t host)
{
    static const struct stream none;
    const struct peer *peer = streams_peers(world->nodes[host].keyspace.cluster->streams)[0];
    return peer != NULL ? &peer->stream : &none;
}

/* Host 0 has the large value as "key0", and if `count` is 2 as "key1". Host 1 has joined and been
 * sent the start of one. */
static void begin_handoff(int seed, size_t count)
{
    begin((struct world_options){.seed = (uint64_t)seed, .window_bytes = WINDOW_BYTES});
    start_cluster(1);
    call(0, OP_SET, "key0", large_value());
    if (count == 2)
        call(0, OP_SET, "key1", large_value());
    world_start(world, 1, (struct node_spec){.seeds = 1});
    for (int ms = 0; stream_at(1)->staged == NULL; ms++) {
        ck_assert_int_lt(ms, 10000);
        world_run(world, 1);
    }
}

static uint32_t position_of(size_t number)
{
    char name[16];
    snprintf(name, sizeof name, "key%zu", number);
    return world->options.ring.hash->key_position(slice_of(name));
}

START_TEST(other_keys_are_written_and_read_while_a_large_value_is_handed_off)
{
    begin_handoff(_i, 1);
    for (size_t key = 1; key <= 3; key++) {
        if (position_of(key) == position_of(0))
            continue;
        write_keys(1, key, 1, 1);
        ck_assert_uint_eq(read_generation(1, key), 1);
    }
    ck_assert_ptr_nonnull(stream_at(1)->staged);
    settle();
    ck_assert(slice_equal(copy_at(1, "key0"), large_value()));
}
END_TEST

START_TEST(a_write_to_a_value_that_is_being_handed_off_reaches_both_copies)
{
    begin_handoff(_i, 1);
    call((size_t)_i % 2, OP_APPEND, "key0", slice_of("+"));
    settle();
    ck_assert_uint_eq(copy_at(0, "key0").length, LARGE_BYTES + 1);
    ck_assert(slice_equal(copy_at(1, "key0"), copy_at(0, "key0")));
}
END_TEST

static void on_appended(struct op *op, const struct result *result)
{
    ck_assert_uint_eq(result->status, STATUS_OK);
    op->done = NULL;
}

START_TEST(a_patch_that_a_newcomer_cannot_apply_does_not_bring_the_value_whole)
{
    static struct op ops[2];
    static const char *const names[] = {"key0", "key1"};
    begin_handoff(_i, COUNT_OF(ops));
    ck_assert_uint_ne(position_of(0), position_of(1));
    for (size_t i = 0; i < COUNT_OF(ops); i++) {
        ops[i] = (struct op){
            {.code = OP_APPEND, .key.bytes = slice_of(names[i]), .value = slice_of("+")},
            on_appended};
        world_submit(world, 0, &ops[i]);
    }
    while (ops[0].done != NULL || ops[1].done != NULL || !world_is_settled(world)) {
        agenda_step(&world->agenda, UINT64_MAX);
        if (stream_at(0)->loans.count > 0)
            ck_abort_msg("a value was sent whole");
    }
    for (size_t i = 0; i < COUNT_OF(ops); i++) {
        ck_assert_uint_eq(copy_at(0, names[i]).length, LARGE_BYTES + 1);
        ck_assert(slice_equal(copy_at(1, names[i]), copy_at(0, names[i])));
    }
}
END_TEST

static void forget_at(size_t host, const char *name)
{
    struct store *store = world->nodes[host].keyspace.store;
    struct key key = {slice_of(name)};
    store_prepare(store, &key);
    struct entry entry;
    ck_assert(store_find(store, &key, &entry));
    store_forget(store, &key, entry.version);
}

START_TEST(a_complete_follower_that_lacks_a_large_value_is_sent_it_again)
{
    begin((struct world_options){.seed = (uint64_t)_i, .window_bytes = WINDOW_BYTES});
    start_cluster(2);
    call(0, OP_SET, "key0", large_value());
    forget_at(holder_of(0, 1), "key0");
    call(0, OP_APPEND, "key0", slice_of("+"));
    ck_assert_uint_eq(copy_at(holder_of(0, 1), "key0").length, LARGE_BYTES + 1);
}
END_TEST

START_TEST(a_value_that_goes_while_it_is_handed_off_is_withdrawn)
{
    begin_handoff(_i, 1);
    if (_i % 2 == 0)
        forget_at(0, "key0");
    else
        world_crash(world, 0, HOST_EMPTY);
    settle();
    ck_assert_uint_eq(call_on(1, OP_GET, 0).status, STATUS_MISS);
    ck_assert_uint_eq(blocks_unpaid_bytes(), 0);
}
END_TEST

START_TEST(a_large_value_is_renamed_without_being_sent_again)
{
    begin((struct world_options){.seed = (uint64_t)_i, .window_bytes = WINDOW_BYTES});
    start_cluster(2);
    call(0, OP_SET, "{0}a", large_value());
    uint64_t before = stream_at(0)->received + stream_at(1)->received;
    call(0, OP_RENAME, "{0}a", slice_of("{0}longer"));
    ck_assert_uint_lt(stream_at(0)->received + stream_at(1)->received, before + WINDOW_BYTES);
    for (size_t host = 0; host < 2; host++) {
        ck_assert(slice_equal(copy_at(host, "{0}longer"), large_value()));
        ck_assert_uint_eq(copy_at(host, "{0}a").length, 0);
    }
}
END_TEST

/* With no length, deletes them. */
static void change_fields(size_t first, size_t end, size_t length)
{
    struct slice bytes = large_value();
    struct buffer words = {0};
    for (size_t field = first; field < end; field++) {
        buffer_clear(&words);
        pack_bytes(&words, (struct slice){(const char *)&field, sizeof field});
        if (length > 0)
            pack_bytes(&words, (struct slice){bytes.data + field, length});
        call(0, length > 0 ? OP_HASH_SET : OP_HASH_DELETE, "key0", buffer_slice(&words));
    }
    buffer_free(&words);
}

START_TEST(a_long_hash_grows_and_shrinks_by_patches_while_a_member_joins)
{
    begin((struct world_options){.seed = (uint64_t)_i, .window_bytes = WINDOW_BYTES});
    start_cluster(1);
    change_fields(0, FIELDS, 100);
    size_t full_bytes = copy_at(0, "key0").length;
    world_start(world, 1, (struct node_spec){.seeds = 1});
    for (size_t round = 0; round < 15; round++) {
        change_fields(round * 100, round * 100 + 100, 99);
        world_run(world, 1);
    }
    settle();
    change_fields(0, FIELDS, 101);
    ck_assert(slice_equal(copy_at(1, "key0"), copy_at(0, "key0")));
    ck_assert_uint_lt(copy_at(0, "key0").length, 2 * full_bytes);
    change_fields(10, FIELDS, 0);
    ck_assert(slice_equal(copy_at(1, "key0"), copy_at(0, "key0")));
    ck_assert_uint_lt(copy_at(0, "key0").length, full_bytes / 10);
    ck_assert_int_eq(call(1, OP_HASH_MEASURE, "key0", slice_of("")).number, 10);
}
END_TEST

TCase *large_tests(void)
{
    TCase *tests = story_case("large");
    tcase_add_loop_test(tests, other_keys_are_written_and_read_while_a_large_value_is_handed_off, 0,
                        6);
    tcase_add_loop_test(tests, a_write_to_a_value_that_is_being_handed_off_reaches_both_copies, 0,
                        6);
    tcase_add_loop_test(tests, a_patch_that_a_newcomer_cannot_apply_does_not_bring_the_value_whole,
                        0, 10);
    tcase_add_test(tests, a_complete_follower_that_lacks_a_large_value_is_sent_it_again);
    tcase_add_loop_test(tests, a_value_that_goes_while_it_is_handed_off_is_withdrawn, 0, 6);
    tcase_add_loop_test(tests, a_large_value_is_renamed_without_being_sent_again, 0, 2);
    tcase_add_loop_test(tests, a_long_hash_grows_and_shrinks_by_patches_while_a_member_joins, 0, 3);
    return tests;
}
