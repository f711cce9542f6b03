/* Subscribers and caching clients, where the seeds seldom take them. */
#include <stdio.h>

#include "common/alloc.h"
#include "tests/sim/checks/checks.h"
#include "tests/sim/script.h"

enum {
    SMALL_BYTES = 32768,
    WINDOW_BYTES = 2048,
    KEYS = CACHE_PLACES,
};

static const struct interest news = {INTEREST_CHANNEL, "news"};
static const struct interest all_keys = {INTEREST_PREFIX, "key"};

static struct sim_audience audience;
static struct sim_key keys[KEYS];

static void open_story(int seed)
{
    begin((struct world_options){.seed = (uint64_t)seed, .window_bytes = WINDOW_BYTES});
    audience_init(&audience, world);
    for (size_t i = 0; i < KEYS; i++)
        snprintf(keys[i].name, sizeof keys[i].name, "key%zu", i);
}

static void close_story(void)
{
    settle();
    check_no_silence(&audience);
    for (size_t host = 0; host < HOSTS_MAX; host++)
        world_crash(world, host, HOST_SILENT);
    audience_free(&audience);
}

static void start_small(size_t count)
{
    for (size_t host = 0; host < count; host++)
        world_start(world, host, (struct node_spec){.seeds = 1, .memory_bytes = SMALL_BYTES});
    settle();
}

static void await_answers(void)
{
    while (audience.running > 0)
        world_run(world, 1);
}

static struct sim_recipient *seat_at(size_t seat, size_t host, const struct interest *interest)
{
    struct sim_recipient *recipient = audience_connect(&audience, seat, host, interest);
    ck_assert_ptr_nonnull(recipient);
    await_answers();
    ck_assert_uint_ne(recipient->confirmed_tick, 0);
    return recipient;
}

static const struct publication *publish(size_t host, size_t padding_bytes)
{
    const struct publication *publication = audience_publish(
        &audience,
        (struct publication){.host = host, .channel = &news, .padding_bytes = padding_bytes});
    await_answers();
    ck_assert_uint_eq(publication->status, STATUS_OK);
    return publication;
}

static size_t copies_in(const struct sim_recipient *cache)
{
    size_t count = 0;
    for (size_t i = 0; i < KEYS; i++)
        count += copy_is_held(&cache->copies[i]);
    return count;
}

static struct sim_recipient *fetch_all(struct sim_recipient *cache)
{
    for (size_t i = 0; i < KEYS; i++) {
        copy_fetch(cache_place(cache, &keys[i], i));
        await_answers();
    }
    return cache;
}

static struct sim_recipient *fill_cache(size_t seat, size_t host, const struct interest *prefix)
{
    return fetch_all(seat_at(seat, host, prefix));
}

static void hold_idle_channels(size_t host, int count)
{
    for (int i = 0; i < count; i++) {
        char name[24];
        snprintf(name, sizeof name, "idle%d", i);
        messaging_set_interest(cluster_messaging(node_rouse(&world->nodes[host])), INTEREST_CHANNEL,
                               slice_of(name), 1);
    }
}

/* As an eviction does, or a delete that has no room for its tombstone. */
static void forget_key(size_t host, size_t number)
{
    struct sim_node *node = &world->nodes[host];
    struct key key = {slice_of(keys[number].name)};
    node_rouse(node);
    store_prepare(node->keyspace.store, &key);
    store_forget(node->keyspace.store, &key, key_state_at(&keys[number], node).version);
}

START_TEST(a_newcomer_reaches_subscribers_from_its_first_moment_and_closes_none_by_leaving)
{
    open_story(_i);
    start_cluster(3);
    const struct sim_recipient *subscriber = seat_at(0, 1, &news);
    world_start(world, 3, (struct node_spec){.seeds = 1});
    const struct publication *publication = publish(3, 0);
    ck_assert_int_eq(publication->count, 1);
    ck_assert(subscriber_has(subscriber, publication));
    ck_assert_uint_eq(messaging_counts(world->nodes[3].keyspace.messaging).sent, 1);
    world_leave(world, 3);
    settle();
    ck_assert(recipient_is_open(subscriber));
    close_story();
}
END_TEST

/* The farewell is slow to be acknowledged. Meanwhile the newcomer meets the member or, in every
 * other run, only hears of it. */
START_TEST(a_member_that_has_said_farewell_closes_no_subscriber_of_a_newcomer)
{
    open_story(_i);
    start_cluster(3);
    world_run(world, 5000);
    world_leave(world, 2);
    while (!world->nodes[2].is_stopping)
        agenda_step(&world->agenda, UINT64_MAX);
    network_hold_data(&world->network, 1, 2, 100);
    if (_i % 2 == 1) {
        for (size_t host = 0; host < 2; host++)
            network_impair(&world->network, host, 2,
                           (struct impairment){.delay_ms[CHANNEL_GOSSIP] = 140});
        world_cut(world, 1 << 3, 1 << 2, false);
    }
    world_start(world, 3, (struct node_spec){.seeds = 1});
    const struct sim_recipient *subscriber = seat_at(0, 3, &news);
    settle();
    ck_assert(was_logged("node3: node2 joined"));
    ck_assert(recipient_is_open(subscriber));
    close_story();
}
END_TEST

START_TEST(a_death_closes_subscribers_and_empties_caches)
{
    open_story(_i);
    start_cluster(3);
    const struct sim_recipient *subscriber = seat_at(0, 0, &news);
    const struct sim_recipient *tracker = fill_cache(1, 0, NULL);
    const struct sim_recipient *listener = fill_cache(2, 1, &all_keys);
    ck_assert_uint_eq(copies_in(tracker) + copies_in(listener), (size_t)2 * KEYS);
    world_crash(world, 2, HOST_EMPTY);
    settle();
    ck_assert(subscriber->was_expelled);
    ck_assert_uint_eq(copies_in(tracker) + copies_in(listener), 0);
    close_story();
}
END_TEST

START_TEST(a_subscription_made_in_a_partition_ends_with_it)
{
    open_story(_i);
    start_cluster(4);
    partition(3);
    world_run(world, 15000);
    const struct sim_recipient *subscriber = seat_at(0, 0, &news);
    ck_assert_int_eq(publish(2, 0)->count, 0);
    world_crash(world, 2, HOST_EMPTY);
    world_run(world, 15000);
    heal();
    ck_assert(subscriber->was_expelled);
    close_story();
}
END_TEST

/* The witness may lose the publisher before the two have agreed on anything. */
START_TEST(a_member_that_has_only_glimpsed_a_lost_publisher_tells_of_it)
{
    enum {
        PUBLISHER = 2,
        WITNESS = 3
    };
    open_story(_i);
    start_cluster(2);
    const struct sim_recipient *subscriber = seat_at(0, 0, &news);
    partition(3);
    world_start(world, PUBLISHER, (struct node_spec){0});
    world_start(world, WITNESS, (struct node_spec){.seeds = 1 | 1 << PUBLISHER});
    while (!node_lists(&world->nodes[WITNESS], world->nodes[PUBLISHER].boot))
        world_run(world, 1);
    world_run(world, (uint64_t)_i);
    publish(PUBLISHER, 0);
    world_crash(world, PUBLISHER, HOST_EMPTY);
    world_run(world, 15000);
    heal();
    ck_assert(subscriber->was_expelled);
    close_story();
}
END_TEST

/* Its own client's message comes before it has read what piled up. */
START_TEST(a_message_that_lay_unread_through_an_expulsion_is_not_overtaken)
{
    open_story(_i);
    start_cluster(3);
    const struct sim_recipient *subscriber = seat_at(0, 2, &news);
    world_pause(world, 2);
    publish(0, 0);
    world_resume(world, 2);
    publish(2, 0);
    settle();
    ck_assert(subscriber->was_expelled);
    close_story();
}
END_TEST

/* The first node gives up on the subscriber's while the message is on its way, since it finds
 * connections refused. The subscriber's node only suspects it yet. */
START_TEST(a_message_that_is_slow_to_come_from_a_lost_member_is_not_overtaken)
{
    enum {
        SLOW_MS = 2500
    };
    open_story(_i);
    start_cluster(2);
    const struct sim_recipient *subscriber = seat_at(0, 1, &news);
    world_cut(world, 1 << 1, 1 << 0, false);
    network_impair(&world->network, 0, 1, (struct impairment){.delay_ms = {SLOW_MS, SLOW_MS}});
    const struct publication *first =
        audience_publish(&audience, (struct publication){.channel = &news});
    world_run(world, 1000);
    while (first->end_tick == 0) {
        cluster_refused(node_rouse(&world->nodes[0]), world->nodes[1].address.text);
        world_run(world, 10);
    }
    ck_assert(first->status == STATUS_OK && !subscriber_has(subscriber, first));
    ck_assert(recipient_is_open(subscriber));
    publish(1, 0);
    world_run(world, (uint64_t)3 * SLOW_MS);
    heal();
    ck_assert(subscriber->was_expelled);
    close_story();
}
END_TEST

START_TEST(a_stall_that_expels_nobody_only_delays_messages)
{
    open_story(_i);
    start_cluster(3);
    const struct sim_recipient *subscriber = seat_at(0, 2, &news);
    world_pause(world, 2);
    const struct publication *first =
        audience_publish(&audience, (struct publication){.channel = &news});
    world_run(world, 1800);
    /* What it asks the third node on waking is answered late. */
    network_hold_data(&world->network, 1, 2, 200);
    world_resume(world, 2);
    await_answers();
    ck_assert(!first->was_pending);
    const struct publication *second = publish(2, 0);
    world_run(world, 500);
    ck_assert(was_logged("was held up") && recipient_is_open(subscriber));
    ck_assert(subscriber_has(subscriber, first) && subscriber_has(subscriber, second));
    close_story();
}
END_TEST

START_TEST(a_transaction_in_doubt_closes_subscribers_everywhere)
{
    open_story(_i);
    start_cluster(3);
    const struct sim_recipient *near = seat_at(0, 0, &news);
    const struct sim_recipient *far = seat_at(1, 2, &news);
    ck_assert(messaging_conclude(cluster_messaging(node_rouse(&world->nodes[0])), &(struct op){0},
                                 &(struct result){.status = STATUS_REPLICA_SILENT}));
    world_run(world, 100);
    ck_assert(near->was_expelled && far->was_expelled);
    close_story();
}
END_TEST

START_TEST(a_message_longer_than_the_outboxes_reaches_each_member_once)
{
    enum {
        MEMBERS = 6
    };
    open_story(_i);
    start_small(MEMBERS);
    for (size_t host = 0; host < MEMBERS; host++)
        seat_at(host, host, &news);
    const struct publication *publication = publish(2, SMALL_BYTES / 8);
    ck_assert_int_eq(publication->count, MEMBERS);
    ck_assert(!publication->was_pending);
    ck_assert_uint_eq(messaging_counts(world->nodes[2].keyspace.messaging).sent, MEMBERS - 1);
    close_story();
}
END_TEST

START_TEST(a_member_too_small_to_list_the_interests_sends_everything)
{
    open_story(_i);
    start_cluster(2);
    hold_idle_channels(0, 200);
    const struct sim_recipient *subscriber = seat_at(0, 0, &news);
    seat_at(1, 0, &all_keys);
    world_start(world, 2, (struct node_spec){.seeds = 1, .memory_bytes = SMALL_BYTES});
    settle();
    ck_assert_ptr_null(name_table_find(
        messaging_interests(world->nodes[2].keyspace.messaging, news.kind), slice_of(news.name)));
    ck_assert(subscriber_has(subscriber, publish(2, 0)));
    ck_assert_uint_eq(copies_in(fill_cache(2, 0, &all_keys)), KEYS);
    write_keys(1, 0, KEYS, 1);
    close_story();
}
END_TEST

/* The prefix is the last of many interests, which requests overtake. */
START_TEST(a_newcomer_that_serves_before_it_knows_a_prefix_leaves_no_stale_copy)
{
    open_story(_i);
    start_cluster(2);
    hold_idle_channels(0, 50000);
    struct sim_recipient *cache = seat_at(0, 0, &all_keys);
    world_run(world, 5000);
    world_start(world, 2, (struct node_spec){.seeds = 1});
    settle();
    fetch_all(cache);
    write_keys(1, 0, KEYS, 1);
    ck_assert_uint_eq(
        messaging_interests(world->nodes[2].keyspace.messaging, INTEREST_PREFIX)->count, 0);
    close_story();
}
END_TEST

START_TEST(keys_that_one_side_has_forgotten_leave_the_other_sides_caches_at_the_merge)
{
    open_story(_i);
    start_cluster(2);
    write_keys(0, 0, KEYS, 1);
    partition(1);
    world_run(world, 15000);
    const struct sim_recipient *caches[] = {fill_cache(0, 0, NULL), fill_cache(1, 1, NULL)};
    for (size_t i = 0; i < KEYS; i++)
        forget_key(i % 2, i);
    world_run(world, 10);
    ck_assert(copies_in(caches[0]) == KEYS / 2 && copies_in(caches[1]) == KEYS / 2);
    heal();
    world_run(world, 100);
    ck_assert_uint_eq(copies_in(caches[0]) + copies_in(caches[1]), 0);
    close_story();
}
END_TEST

START_TEST(a_full_table_sheds_keys_by_invalidating_them)
{
    open_story(_i);
    start_small(2);
    world_set_weight(world, 0, 0);
    world_run(world, 1000);
    const struct sim_recipient *cache = fill_cache(0, 0, NULL);
    world_run(world, 100);
    size_t tracked = messaging_counts(world->nodes[1].keyspace.messaging).tracked_keys;
    ck_assert(tracked > 0 && tracked < KEYS);
    ck_assert_uint_eq(copies_in(cache), tracked);
    close_story();
}
END_TEST

/* The outboxes are filled in one turn, by changes to keys that the client has no copy of. */
START_TEST(a_change_that_finds_the_outboxes_full_empties_the_cache)
{
    open_story(_i);
    start_small(1);
    const struct sim_recipient *listener = fill_cache(0, 0, &all_keys);
    const struct sim_recipient *tracker = seat_at(1, 0, NULL);
    copy_fetch(cache_place(audience.seats[1], &keys[0], 0));
    ck_assert_uint_eq(copies_in(listener) + copies_in(tracker), KEYS + 1);
    for (int i = 0; i < SMALL_BYTES / 64; i++)
        write_key(0, KEYS, 1);
    write_key(0, 0, 1);
    world_run(world, 10);
    ck_assert_uint_eq(copies_in(listener) + copies_in(tracker), 0);
    close_story();
}
END_TEST

START_TEST(an_expiry_is_reported_though_nobody_reads_the_key)
{
    open_story(_i);
    start_cluster(3);
    for (size_t i = 0; i < KEYS; i++)
        world_call(world, 0,
                   (struct request){.code = OP_SET,
                                    .key.bytes = slice_of(keys[i].name),
                                    .value = slice_of("value"),
                                    .options = OPTION_EXPIRES,
                                    .expiry_ms = 3000});
    const struct sim_recipient *tracker = fill_cache(0, 0, NULL);
    const struct sim_recipient *listener = fill_cache(1, 1, &all_keys);
    ck_assert_uint_eq(copies_in(tracker) + copies_in(listener), (size_t)2 * KEYS);
    world_run(world, 5000);
    ck_assert_uint_eq(copies_in(tracker) + copies_in(listener), 0);
    close_story();
}
END_TEST

START_TEST(keys_that_leave_with_the_last_member_to_have_weight_leave_caches_too)
{
    open_story(_i);
    start_cluster(2);
    world_set_weight(world, 0, 0);
    world_run(world, 1000);
    write_keys(0, 0, KEYS, 1);
    const struct sim_recipient *cache = fill_cache(0, 0, NULL);
    ck_assert_uint_eq(copies_in(cache), KEYS);
    world_leave(world, 1);
    world_run(world, 5000);
    ck_assert(!node_is_up(&world->nodes[1]));
    ck_assert_uint_eq(copies_in(cache), 0);
    world_set_weight(world, 0, WEIGHT_NORMAL);
    world_run(world, 1000);
    close_story();
}
END_TEST

/* The GRANT is slow, so the keys expire when the giver has stopped and the heir has not started. */
START_TEST(an_expiry_between_two_serving_members_leaves_no_copy_under_a_prefix)
{
    enum {
        LIFE_MS = 5000,
        SLOW_MS = 300
    };
    open_story(_i);
    start_cluster(2);
    uint64_t expiry_ms = world->agenda.now_ms + LIFE_MS;
    write_keys(0, 0, KEYS, 1);
    for (size_t i = 0; i < KEYS; i++)
        expire_key(0, i, (int64_t)(expiry_ms - world->agenda.now_ms));
    const struct sim_recipient *listener = fill_cache(0, 1, &all_keys);
    ck_assert_uint_eq(copies_in(listener), KEYS);
    network_impair(&world->network, 0, 1, (struct impairment){.delay_ms[CHANNEL_DATA] = SLOW_MS});
    world_run(world, expiry_ms - world->agenda.now_ms - SLOW_MS - 20 * (uint64_t)(_i + 1));
    world_set_weight(world, 0, 0);
    world_run(world, LIFE_MS);
    ck_assert_uint_eq(copies_in(listener), 0);
    close_story();
}
END_TEST

TCase *messaging_tests(void)
{
    TCase *tests = story_case("messaging");
    tcase_add_loop_test(
        tests, a_newcomer_reaches_subscribers_from_its_first_moment_and_closes_none_by_leaving, 0,
        4);
    tcase_add_loop_test(tests, a_member_that_has_said_farewell_closes_no_subscriber_of_a_newcomer,
                        0, 4);
    tcase_add_test(tests, a_death_closes_subscribers_and_empties_caches);
    tcase_add_test(tests, a_subscription_made_in_a_partition_ends_with_it);
    tcase_add_loop_test(tests, a_member_that_has_only_glimpsed_a_lost_publisher_tells_of_it, 0, 6);
    tcase_add_loop_test(tests, a_message_that_lay_unread_through_an_expulsion_is_not_overtaken, 0,
                        2);
    tcase_add_loop_test(tests, a_message_that_is_slow_to_come_from_a_lost_member_is_not_overtaken,
                        0, 4);
    tcase_add_loop_test(tests, a_stall_that_expels_nobody_only_delays_messages, 0, 2);
    tcase_add_test(tests, a_transaction_in_doubt_closes_subscribers_everywhere);
    tcase_add_test(tests, a_message_longer_than_the_outboxes_reaches_each_member_once);
    tcase_add_test(tests, a_member_too_small_to_list_the_interests_sends_everything);
    tcase_add_test(tests, a_newcomer_that_serves_before_it_knows_a_prefix_leaves_no_stale_copy);
    tcase_add_test(tests,
                   keys_that_one_side_has_forgotten_leave_the_other_sides_caches_at_the_merge);
    tcase_add_test(tests, a_full_table_sheds_keys_by_invalidating_them);
    tcase_add_test(tests, a_change_that_finds_the_outboxes_full_empties_the_cache);
    tcase_add_test(tests, an_expiry_is_reported_though_nobody_reads_the_key);
    tcase_add_test(tests, keys_that_leave_with_the_last_member_to_have_weight_leave_caches_too);
    tcase_add_loop_test(tests, an_expiry_between_two_serving_members_leaves_no_copy_under_a_prefix,
                        0, 8);
    return tests;
}
