/* Patches that reach a replica which lacks the version that they build on. */
#include "tests/sim/script.h"

enum {
    FIRST_BYTES = 3000,
    APPENDS = 20,
};

static size_t acknowledged;

static void on_appended(struct op *op, const struct result *result)
{
    (void)op;
    acknowledged += result->status == STATUS_OK;
}

static void forget_at(size_t host, struct slice name)
{
    struct store *store = world->nodes[host].keyspace.store;
    struct key key = {name};
    struct entry entry;
    store_prepare(store, &key);
    ck_assert(store_find(store, &key, &entry));
    store_forget(store, &key, entry.version);
}

START_TEST(an_acknowledged_append_outlives_the_owner_though_the_replica_lacked_the_key)
{
    static const char zeroes[FIRST_BYTES];
    static struct op ops[APPENDS];
    begin((struct world_options){.seed = (uint64_t)_i});
    start_cluster(3);
    size_t owner = holder_of(0, 0);
    size_t replica = holder_of(0, 1);
    struct request request = {
        .code = OP_SET, .key.bytes = slice_of("key0"), .value = {zeroes, FIRST_BYTES}};
    ck_assert_uint_eq(world_call(world, owner, request).status, STATUS_OK);
    forget_at(replica, request.key.bytes);

    request.code = OP_APPEND;
    request.value = slice_of("+");
    acknowledged = 0;
    for (size_t i = 0; i < APPENDS; i++) {
        ops[i] = (struct op){.request = request, .done = on_appended};
        world_submit(world, owner, &ops[i]);
        if (_i % 2 == 0 && acknowledged == 0)
            world_run(world, 1);
    }
    while (acknowledged == 0)
        agenda_step(&world->agenda, UINT64_MAX);
    size_t promised = acknowledged;
    world_cut(world, 1U << owner, ALL_HOSTS, false);
    world_crash(world, owner, HOST_EMPTY);
    settle();
    struct result found = call_on(replica, OP_GET, 0);
    ck_assert_uint_eq(found.status, STATUS_OK);
    ck_assert_uint_ge(found.value.length, FIRST_BYTES + promised);
    ck_assert_uint_le(found.value.length, FIRST_BYTES + APPENDS);
    for (size_t i = 0; i < found.value.length; i++)
        ck_assert(found.value.data[i] == (i < FIRST_BYTES ? '\0' : '+'));
}
END_TEST

static void ignore_result(struct op *op, const struct result *result)
{
    (void)op, (void)result;
}

START_TEST(a_declined_write_does_not_bring_back_what_a_rename_replaced)
{
    enum {
        MEMORY_BYTES = 8 * (FIRST_BYTES + 100) /* so that the replica declines the append */
    };
    static const char zeroes[FIRST_BYTES];
    begin((struct world_options){.seed = (uint64_t)_i});
    for (size_t host = 0; host < 2; host++)
        world_start(world, host, (struct node_spec){.seeds = 3, .memory_bytes = MEMORY_BYTES});
    settle();
    size_t owner = holder_of(0, 0);
    struct key source = {slice_of("{key0}source")};
    struct key target = {slice_of("key0")};
    world_call(world, owner, (struct request){source, {zeroes, FIRST_BYTES}, .code = OP_SET});
    world_call(world, owner, (struct request){target, slice_of("old"), .code = OP_SET});
    forget_at(1 - owner, source.bytes);
    struct op rename = {{source, target.bytes, .code = OP_RENAME}, ignore_result};
    world_submit(world, owner, &rename);
    struct request append = {target, {zeroes, 200}, .code = OP_APPEND};
    ck_assert_uint_eq(world_call(world, owner, append).status, STATUS_VALUE_TOO_LARGE);
    ck_assert(!slice_equal(call_on(owner, OP_GET, 0).value, slice_of("old")));
}
END_TEST

TCase *patch_tests(void)
{
    TCase *tests = story_case("patches");
    tcase_add_loop_test(
        tests, an_acknowledged_append_outlives_the_owner_though_the_replica_lacked_the_key, 0, 20);
    tcase_add_loop_test(tests, a_declined_write_does_not_bring_back_what_a_rename_replaced, 0, 3);
    return tests;
}
