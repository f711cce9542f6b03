/* Changes of the ring over slow links, with a death or another change at the worst moment. */
#include <stdio.h>

#include "tests/sim/script.h"

enum {
    KEYS = 2000,
    PATIENCE_MS = 10000,
    SMALL_BYTES = 128 << 10,
};

static void slow_down(size_t from, size_t to, uint32_t ms)
{
    network_impair(&world->network, from, to, (struct impairment){.delay_ms[CHANNEL_DATA] = ms});
}

static struct arcs served_by(size_t host)
{
    return cluster_served_arcs(world->nodes[host].keyspace.cluster);
}

static void step_before(uint64_t deadline_ms)
{
    ck_assert(agenda_step(&world->agenda, deadline_ms));
}

START_TEST(a_grant_that_a_change_of_ring_overtakes_is_not_taken_up)
{
    begin((struct world_options){.seed = (uint64_t)_i});
    start_cluster(3);
    world->expects_one_server = true;
    uint64_t width = arcs_width(served_by(0));
    slow_down(0, 1, 300);
    world_set_weight(world, 1, 400);
    for (uint64_t until_ms = world->agenda.now_ms + PATIENCE_MS; arcs_width(served_by(0)) == width;)
        step_before(until_ms);
    world_set_weight(world, 1, 100);
    world_run(world, 2000);
    heal();
}
END_TEST

START_TEST(the_first_write_of_an_heir_has_every_copy)
{
    begin((struct world_options){.seed = (uint64_t)_i, .ring.copies = 3});
    start_cluster(4);
    write_keys(0, 0, 1, 1);
    size_t giver = holder_of(0, 0);
    size_t heir = holder_of(0, 1);
    uint32_t position = world->options.ring.hash->key_position(slice_of("key0"));
    for (size_t host = 0; host < 4; host++)
        slow_down(giver, host, host == heir ? 0 : 150);
    world_leave(world, giver);
    for (uint64_t until_ms = world->agenda.now_ms + PATIENCE_MS;
         !arcs_contain(served_by(heir), position);)
        step_before(until_ms);
    write_keys(heir, 0, 1, 2);
    world_crash(world, heir, HOST_EMPTY);
    world_crash(world, giver, HOST_EMPTY);
    expect_keys(0, 1, 2);
}
END_TEST

START_TEST(a_copy_that_was_half_sent_takes_no_keys_from_a_whole_one)
{
    begin((struct world_options){.seed = (uint64_t)_i, .window_bytes = 512});
    start_cluster(3);
    write_keys(0, 0, KEYS, 1);
    world_start(world, 3, (struct node_spec){.seeds = 7});
    const struct keyspace *newcomer = &world->nodes[3].keyspace;
    for (uint64_t until_ms = world->agenda.now_ms + PATIENCE_MS;
         cluster_status(newcomer->cluster).keys_received < KEYS / 20;)
        step_before(until_ms);
    /* As when its sources evict keys that it has not been sent yet. */
    for (uint64_t at = 0; at <= UINT32_MAX;
         at = store_part_end(newcomer->store, (uint32_t)at) + UINT64_C(1))
        store_raise_watermark(newcomer->store, (uint32_t)at, cluster_clock(newcomer->cluster));
    world_crash(world, (size_t)_i % 3, HOST_EMPTY);
    settle();
    expect_keys(0, KEYS, 1);
}
END_TEST

/* Leaves hosts 0 to 2 running, and returns a key whose replica host 3 will be when it starts. */
static size_t start_without_replica(struct world_options options)
{
    size_t key = 0;
    begin(options);
    start_cluster(4);
    while (holder_of(key, 1) != 3)
        key++;
    world_leave(world, 3);
    settle();
    return key;
}

static uint64_t version_at(size_t host, struct slice name)
{
    struct store *store = world->nodes[host].keyspace.store;
    struct key key = {name};
    struct entry entry;
    store_prepare(store, &key);
    return store_find(store, &key, &entry) ? entry.version : 0;
}

static struct slice name_key(struct buffer *out, size_t key)
{
    buffer_printf(out, "key%zu", key);
    return buffer_slice(out);
}

START_TEST(a_replica_that_was_let_go_never_serves_its_old_copy)
{
    struct buffer text = {0};
    size_t key = start_without_replica((struct world_options){.seed = (uint64_t)_i});
    struct slice name = name_key(&text, key);
    size_t owner = holder_of(key, 0);
    size_t former = holder_of(key, 1);
    unsigned generation = 0;
    slow_down(owner, former, 150);
    world_start(world, 3, (struct node_spec){.seeds = 7});
    do {
        write_keys(owner, key, 1, ++generation);
        ck_assert_uint_lt(generation, 1000);
    } while (version_at(former, name) == version_at(owner, name));
    /* What is still on its way must not arrive. */
    world_pause(world, former);
    world_crash(world, owner, HOST_EMPTY);
    world_crash(world, 3, HOST_EMPTY);
    world_run(world, 200);
    datagram_drop_all(&world->nodes[former].unread);
    world_resume(world, former);
    unsigned found = read_generation(former, key);
    ck_assert(found == 0 || found == generation);
    buffer_free(&text);
}
END_TEST

static void ignore_result(struct op *op, const struct result *result)
{
    (void)op;
    (void)result;
}

/* The first write waits for a replica whose word is stuck behind a large value. The second needs
 * only the new replica. */
START_TEST(a_write_is_not_retried_over_a_later_one_that_was_acknowledged)
{
    static const char zeroes[1 << 19];
    struct buffer texts[2] = {0};
    size_t key =
        start_without_replica((struct world_options){.seed = (uint64_t)_i, .window_bytes = 1024});
    size_t owner = holder_of(key, 0);
    size_t former = holder_of(key, 1);
    size_t entry = 3 - owner - former;
    size_t large = 0;
    while (holder_of(large, 0) != former || holder_of(large, 1) != owner)
        large++;
    struct key name = {name_key(&texts[0], key)};
    struct op ops[] = {
        {{.code = OP_SET,
          .key.bytes = name_key(&texts[1], large),
          .value = {zeroes, sizeof zeroes}},
         ignore_result},
        {{.code = OP_APPEND, .key = name, .value = {zeroes, 1}}, ignore_result},
        {{.code = OP_SET, .key = name, .value = slice_of("1 of an earlier write")}, ignore_result}};
    world_call(world, owner, (struct request){.code = OP_SET, .key = name, .value = {zeroes, 300}});
    store_prepare(world->nodes[former].keyspace.store, &name);
    store_forget(world->nodes[former].keyspace.store, &name, version_at(former, name.bytes));

    world_submit(world, former, &ops[0]);
    world_submit(world, entry, &ops[1]);
    world_submit(world, entry, &ops[2]);
    world_run(world, 20);
    world_start(world, 3, (struct node_spec){.seeds = 7});
    world_run(world, 300);
    write_keys(entry, key, 1, 2);
    world_crash(world, owner, HOST_EMPTY);
    world_run(world, REQUEST_DEADLINE_MS + 1000);
    expect_keys(key, 1, 2);
    buffer_free(&texts[0]);
    buffer_free(&texts[1]);
}
END_TEST

START_TEST(a_leaver_hands_over_to_a_member_that_has_only_just_been_given_weight)
{
    begin((struct world_options){.seed = (uint64_t)_i});
    start_cluster(2);
    world_set_weight(world, 1, 0);
    settle();
    write_keys(0, 0, 20, 1);
    world->network.weather.delay_ms = 50;
    world_set_weight(world, 1, 100);
    world_leave(world, 0);
    world_run(world, 2000);
    ck_assert(!node_is_up(&world->nodes[0]));
    expect_keys(0, 20, 1);
}
END_TEST

/* Two members of one size evict much the same keys, so neither warns. Their heir evicts none. */
START_TEST(a_roomy_heir_makes_good_the_copies_that_a_follower_had_evicted)
{
    begin((struct world_options){.seed = (uint64_t)_i, .ring.copies = 3});
    for (size_t host = 0; host < 2; host++)
        world_start(world, host, (struct node_spec){.seeds = 3, .memory_bytes = SMALL_BYTES});
    settle();
    write_keys(0, 0, KEYS, 1);
    struct store *store = world->nodes[1].keyspace.store;
    node_rouse(&world->nodes[1]);
    store_set_limit(store, 0);
    store_make_room(store, 1);
    store_set_limit(store, (size_t)8 * SMALL_BYTES);
    ck_assert_uint_eq(store_item_count(store), 0);
    ck_assert(!world->has_warned_of_drops);

    world_start(world, 2, (struct node_spec){.seeds = 3});
    settle();
    size_t kept = 0;
    for (size_t key = 0; key < KEYS; key++) {
        char name[24];
        snprintf(name, sizeof name, "key%zu", key);
        if (holder_of(key, 0) != 2 || version_at(2, slice_of(name)) == 0)
            continue;
        kept++;
        ck_assert_uint_eq(version_at(1, slice_of(name)), version_at(2, slice_of(name)));
    }
    ck_assert_uint_gt(kept, 0);
}
END_TEST

START_TEST(a_join_to_a_full_cache_sends_items_to_the_newcomer_only)
{
    uint64_t received[3];
    begin((struct world_options){.seed = (uint64_t)_i});
    for (size_t host = 0; host < 3; host++)
        world_start(world, host, (struct node_spec){.seeds = 7, .memory_bytes = SMALL_BYTES});
    settle();
    write_keys(0, 0, (size_t)4 * KEYS, 1);
    for (size_t host = 0; host < 3; host++) {
        ck_assert_uint_gt(store_stats(world->nodes[host].keyspace.store).evictions, 0);
        received[host] = cluster_status(world->nodes[host].keyspace.cluster).keys_received;
    }
    world_start(world, 3, (struct node_spec){.seeds = 7, .memory_bytes = (size_t)8 * SMALL_BYTES});
    settle();
    for (size_t host = 0; host < 3; host++)
        ck_assert_uint_eq(cluster_status(world->nodes[host].keyspace.cluster).keys_received,
                          received[host]);
}
END_TEST

/* Under `volatile`, both members are full of lasting keys. One is restarted with more memory. */
START_TEST(a_full_member_that_once_evicted_does_not_stop_a_rollout_of_more_memory)
{
    begin((struct world_options){
        .seed = (uint64_t)_i, .refuses_when_full = true, .evicts_expiring = true});
    for (size_t host = 0; host < 2; host++)
        world_start(world, host,
                    (struct node_spec){.seeds = 3, .memory_bytes = SMALL_BYTES + host * 8192});
    settle();
    size_t key = 0;
    for (; key < 3000; key++) {
        char name[24];
        snprintf(name, sizeof name, "key%zu", key);
        world_call(world, 0,
                   (struct request){.code = OP_SET,
                                    .key.bytes = slice_of(name),
                                    .value = slice_of("for an hour"),
                                    .options = OPTION_EXPIRES,
                                    .expiry_ms = HOUR_MS});
    }
    for (size_t refused = 0; refused < 50; key++)
        refused += write_key(0, key, 1).status != STATUS_OK;
    settle();
    ck_assert(store_is_full(world->nodes[0].keyspace.store));
    world_leave(world, 1);
    world_run(world, PATIENCE_MS);
    ck_assert(!node_is_up(&world->nodes[1]));
    ck_assert(store_is_full(world->nodes[0].keyspace.store));
    world_start(world, 1, (struct node_spec){.seeds = 3, .memory_bytes = (size_t)8 * SMALL_BYTES});
    settle();
    ck_assert(world_is_ready(world, 0) && world_is_ready(world, 1));
}
END_TEST

TCase *handover_tests(void)
{
    TCase *tests = story_case("handovers");
    tcase_add_loop_test(tests, a_grant_that_a_change_of_ring_overtakes_is_not_taken_up, 0, 3);
    tcase_add_loop_test(tests, the_first_write_of_an_heir_has_every_copy, 0, 3);
    tcase_add_loop_test(tests, a_copy_that_was_half_sent_takes_no_keys_from_a_whole_one, 0, 3);
    tcase_add_loop_test(tests, a_replica_that_was_let_go_never_serves_its_old_copy, 0, 3);
    tcase_add_loop_test(tests, a_write_is_not_retried_over_a_later_one_that_was_acknowledged, 0, 3);
    tcase_add_loop_test(tests, a_leaver_hands_over_to_a_member_that_has_only_just_been_given_weight,
                        0, 3);
    tcase_add_loop_test(tests, a_roomy_heir_makes_good_the_copies_that_a_follower_had_evicted, 0,
                        3);
    tcase_add_loop_test(tests, a_join_to_a_full_cache_sends_items_to_the_newcomer_only, 0, 2);
    tcase_add_loop_test(
        tests, a_full_member_that_once_evicted_does_not_stop_a_rollout_of_more_memory, 0, 2);
    return tests;
}
