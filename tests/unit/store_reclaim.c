/* The store under its memory limit: what goes, in what order, and that memory comes back. */
#include <unistd.h>

#include "tests/unit/store_fixture.h"

enum {
    LIMIT = 4 << 20,
    /* The segment that a write opens in the main queue, and a table that it makes grow. */
    SLACK = 2 * FIXTURE_SEGMENT_BYTES,
    LENGTH = 200,
    FITTING = LIMIT / (LENGTH + 50), /* so many items of LENGTH fit, with a little to spare */
    FRESH = 1 << 20,                 /* the first of the keys that a test adds later */
};

static const struct store_options evicting = {.limit_bytes = LIMIT, .evicts = true};
static const struct store_options refusing = {.limit_bytes = LIMIT};

static void fill(struct fixture *f, uint32_t first, uint32_t count, size_t length)
{
    for (uint32_t number = first; number < first + count; number++) {
        REQUIRE(fixture_set(f, number, length, 0));
        REQUIRE(store_stats(f->store).bytes <= LIMIT + SLACK);
    }
}

START_TEST(the_limit_holds_and_is_used_as_sizes_shift)
{
    static const uint32_t lengths[] = {100, 1000, 100000, 2100, 60, 30000, 300};
    struct fixture f;
    fixture_open(&f, evicting);
    for (uint32_t i = 0; i < COUNT_OF(lengths); i++) {
        uint32_t count = LIMIT / (lengths[i] + 50) * 2;
        for (uint32_t number = i * FRESH; number < i * FRESH + count; number++) {
            fill(&f, number, 1, lengths[i]);
            REQUIRE(fixture_read(&f, number, 1) == 1);
        }
        /* A large item takes whole pages. */
        size_t page = (size_t)getpagesize();
        size_t footprint = lengths[i] + 50;
        if (footprint > FIXTURE_SEGMENT_BYTES / 8)
            footprint = (footprint + page - 1) / page * page;
        ck_assert_uint_gt(fixture_read(&f, i * FRESH, count) * footprint, (size_t)LIMIT / 4 * 3);
    }
    fixture_close(&f);
}
END_TEST

START_TEST(overwriting_evicts_nothing_while_there_is_room)
{
    struct fixture f;
    uint64_t seed = 1;
    uint32_t count = FITTING * 4 / 5;
    fixture_open(&f, evicting);
    fill(&f, 0, count, LENGTH);
    for (int i = 0; i < FITTING * 2; i++)
        fill(&f, random_below(&seed, count), 1, random_below(&seed, (uint64_t)LENGTH * 2));
    ck_assert_uint_eq(store_stats(f.store).evictions, 0);
    ck_assert_uint_eq(fixture_read(&f, 0, count), count);
    fixture_close(&f);
}
END_TEST

START_TEST(room_is_found_wherever_it_lies)
{
    for (uint32_t i = 0; i < 8; i++) {
        struct fixture f;
        fixture_open(&f, i % 2 ? evicting : refusing);
        fill(&f, 0, FITTING, LENGTH);
        for (uint32_t number = 0; number < FITTING / 4; number++) {
            struct key key = fixture_key(&f, i / 2 * (FITTING / 4) + number);
            if (number % 5 != 0)
                store_forget(f.store, &key, f.version);
        }
        fill(&f, FRESH, FITTING / 8, LENGTH);
        ck_assert_uint_eq(store_stats(f.store).evictions, 0);
        fixture_close(&f);
    }
}
END_TEST

/* Keys that are read now and then outlast many times the limit of keys that never are. */
static void check_scan_resistance(size_t hot_length, uint32_t hot, bool some_expire)
{
    struct fixture f;
    fixture_open(&f, evicting);
    fill(&f, 0, hot, hot_length);
    for (uint32_t i = 0; i < FITTING * 3; i++) {
        if (i % (FITTING / 2) == 0)
            ck_assert_uint_eq(fixture_read(&f, 0, hot), hot);
        fixture_set(&f, FRESH + i, LENGTH,
                    some_expire && i % 10 == 0 ? 1 + (int64_t)(mix64(i) % 100000) : 0);
        fixture_wait(&f, 5);
    }
    ck_assert_uint_eq(fixture_read(&f, 0, hot), hot);
    fixture_close(&f);
}

START_TEST(a_scan_does_not_push_out_what_is_read)
{
    check_scan_resistance(LENGTH, 300, false);
    check_scan_resistance(20000, 50, false);
}
END_TEST

START_TEST(steady_expiry_does_not_push_out_what_is_read)
{
    check_scan_resistance(LENGTH, 300, true);
}
END_TEST

START_TEST(expired_items_go_before_live_ones)
{
    for (uint32_t i = 0; i < 6; i++) {
        struct fixture f;
        uint32_t every = 2 + i / 2;
        fixture_open(&f, i % 2 ? evicting : refusing);
        for (uint32_t number = 0; number < FITTING; number++)
            REQUIRE(fixture_set(&f, number, LENGTH, number % every == 0 ? 1000 : 0));
        fixture_wait(&f, 1000);
        fill(&f, FRESH, FITTING / every * 2 / 3, LENGTH);
        ck_assert_uint_eq(store_stats(f.store).evictions, 0);
        fixture_close(&f);
    }
}
END_TEST

START_TEST(volatile_eviction_takes_only_what_expires)
{
    enum {
        LONG_MS = 1000000,
        LARGE = 5000,
    };
    struct fixture f;
    uint32_t count = 2;
    fixture_open(&f, (struct store_options){.limit_bytes = LIMIT, .evicts_expiring = true});
    REQUIRE(fixture_set(&f, 0, LARGE, LONG_MS) && fixture_set(&f, 0, LARGE, 0));
    REQUIRE(fixture_set(&f, 1, LENGTH, LONG_MS) && fixture_set(&f, 1, LENGTH, 0));
    REQUIRE(fixture_set(&f, FRESH - 1, LARGE, 0) && fixture_set(&f, FRESH - 1, LARGE, LONG_MS));
    for (uint32_t passing = FRESH; count < FITTING * 3 / 4; count++) {
        REQUIRE(fixture_set(&f, count, LENGTH, 0) && !store_is_full(f.store));
        for (int i = 0; i < 3; i++)
            REQUIRE(fixture_set(&f, passing++, LENGTH, LONG_MS));
    }
    ck_assert_uint_gt(store_stats(f.store).evictions, FITTING);
    while (fixture_set(&f, count, LENGTH, 0))
        REQUIRE(++count < FITTING * 2);
    fixture_settle(&f);
    ck_assert(store_is_full(f.store));
    ck_assert_uint_eq(fixture_read(&f, 0, count), count);
    ck_assert_uint_eq(store_stats(f.store).items, count);
    fixture_close(&f);
}
END_TEST

START_TEST(volatile_eviction_goes_on_in_the_last_of_the_room)
{
    enum {
        ROOM = 4 * FIXTURE_SEGMENT_BYTES,
        LONG_MS = 1000000,
    };
    struct fixture f;
    uint32_t count = 0;
    fixture_open(&f, (struct store_options){.limit_bytes = LIMIT, .evicts_expiring = true});
    while (store_stats(f.store).bytes < LIMIT - ROOM)
        REQUIRE(fixture_set(&f, count++, 1, 0));
    for (uint32_t passing = FRESH; passing < FRESH + count; passing++)
        REQUIRE(fixture_set(&f, passing, LENGTH, LONG_MS));
    ck_assert_uint_eq(fixture_read(&f, 0, count), count);
    fixture_close(&f);
}
END_TEST

START_TEST(without_eviction_writes_are_refused_and_nothing_is_lost)
{
    struct fixture f;
    uint32_t count = 0;
    fixture_open(&f, refusing);
    ck_assert(!store_is_full(f.store));
    while (fixture_set(&f, count, LENGTH, 0))
        REQUIRE(++count < FITTING * 2);
    fixture_settle(&f);
    ck_assert(count >= FITTING && store_is_full(f.store));
    ck_assert_uint_eq(fixture_read(&f, 0, count), count);
    for (uint32_t number = 0; number < count; number += 4)
        fixture_delete(&f, number);
    fixture_settle(&f);
    ck_assert(!store_is_full(f.store));
    fill(&f, FRESH, count / 5, LENGTH);
    ck_assert_uint_eq(fixture_read(&f, 0, count), count - (count + 3) / 4);
    fixture_close(&f);
}
END_TEST

START_TEST(a_full_replica_says_so_and_stores_what_it_must)
{
    struct fixture f;
    fixture_open(&f, refusing);
    fill(&f, 0, FITTING, LENGTH);
    store_set_limit(f.store, LIMIT / 2);
    struct entry entry = fixture_entry(&f, 0, ++f.version, LENGTH + 1);
    ck_assert(!store_can_take(f.store, entry_bytes(&entry)));
    ck_assert_uint_eq(store_space(f.store).free_bytes, 0);
    ck_assert_int_eq(store_merge(f.store, &entry, false), MERGE_TAKEN);
    struct entry found;
    ck_assert(store_find(f.store, &entry.key, &found));
    ck_assert_uint_eq(found.value.length, LENGTH + 1);
    ck_assert_uint_eq(store_watermark(f.store, entry.key.position), 0);
    fixture_close(&f);
}
END_TEST

START_TEST(a_merge_that_is_not_taken_evicts_nothing)
{
    struct fixture f;
    fixture_open(&f, evicting);
    fill(&f, 0, FITTING * 2, LENGTH);
    uint64_t evictions = store_stats(f.store).evictions;
    struct entry entry = fixture_entry(&f, FITTING * 2 - 1, 1, FIXTURE_VALUE_BYTES_MAX);
    ck_assert_int_eq(store_merge(f.store, &entry, false), MERGE_KEPT);
    entry = fixture_entry(&f, FRESH, 1, FIXTURE_VALUE_BYTES_MAX);
    ck_assert_int_eq(store_merge(f.store, &entry, true), MERGE_DOUBTED);
    ck_assert_uint_eq(store_stats(f.store).evictions, evictions);
    fixture_close(&f);
}
END_TEST

START_TEST(whatever_is_evicted_lies_under_a_watermark)
{
    struct fixture f;
    fixture_open(&f, (struct store_options){LIMIT, true, .part_bits = 12});
    fill(&f, 0, FITTING * 2, LENGTH);
    ck_assert_uint_ge(store_stats(f.store).evictions, FITTING / 2);
    for (uint32_t number = 0; number < FITTING * 2; number++)
        REQUIRE(fixture_read(&f, number, 1) == 1 ||
                store_watermark(f.store, fixture_key(&f, number).position) >= number + 1);
    fixture_close(&f);
}
END_TEST

static void count_call(void *context, const struct key *key)
{
    (void)key;
    ++*(int *)context;
}

START_TEST(reads_are_reported_once_and_only_when_memory_is_short)
{
    struct fixture f;
    int calls = 0;
    fixture_open(&f, (struct store_options){LIMIT, true, .context = &calls, .on_hot = count_call});
    fill(&f, 0, 100, LENGTH);
    fixture_read(&f, 0, 10);
    ck_assert_int_eq(calls, 0);
    fill(&f, 100, FITTING - 100, LENGTH);
    fixture_read(&f, 0, 10);
    fixture_read(&f, 0, 10);
    ck_assert_int_eq(calls, 10);

    struct key key = fixture_key(&f, 20);
    store_note_hot(f.store, &key);
    fill(&f, FRESH, FITTING / 2, LENGTH);
    ck_assert_uint_eq(fixture_read(&f, 10, 20), 1);
    fixture_close(&f);
}
END_TEST

START_TEST(memory_returns_after_a_flush_and_after_a_purge)
{
    for (int flushes = 0; flushes <= 1; flushes++) {
        struct fixture f;
        fixture_open(&f, (struct store_options){LIMIT, true, .part_bits = 1});
        fill(&f, 0, FITTING * 2, LENGTH);
        if (flushes)
            store_flush(f.store, 0, f.version);
        else
            fixture_purge(&f, (struct arc){0, INT32_MAX});
        fixture_settle(&f);
        ck_assert_uint_lt(store_stats(f.store).bytes, (size_t)LIMIT / 10 * 6);
        if (flushes)
            store_flush(f.store, DATABASE_ALL, f.version);
        else
            fixture_purge(&f, (struct arc){1U << 31, UINT32_MAX});
        fixture_settle(&f);
        ck_assert_uint_eq(store_item_count(f.store), 0);
        ck_assert_uint_le(store_stats(f.store).bytes, f.empty_bytes + SLACK);
        fixture_close(&f);
    }
}
END_TEST

START_TEST(any_limit_is_reached_though_everything_is_hot)
{
    for (size_t length = LENGTH; length <= 20000; length *= 100) {
        struct fixture f;
        uint32_t count = (uint32_t)(LIMIT / (length + 50));
        fixture_open(&f, evicting);
        fill(&f, 0, count, length);
        for (size_t limit = LIMIT / 2; limit > 0; limit /= 8) {
            for (int reads = 0; reads < 3; reads++)
                fixture_read(&f, 0, count);
            store_set_limit(f.store, limit);
            fixture_settle(&f);
            REQUIRE(store_stats(f.store).bytes <= MAX(limit, f.empty_bytes));
        }
        ck_assert(fixture_set(&f, 0, FIXTURE_VALUE_BYTES_MAX, 0));
        ck_assert_uint_eq(fixture_read(&f, 0, count), 1);
        fixture_close(&f);
    }
}
END_TEST

START_TEST(a_step_of_purging_gives_back_only_so_much)
{
    struct fixture f;
    fixture_open(
        &f, (struct store_options){LIMIT, true, .part_bits = 1, .key_position = position_at_top});
    fill(&f, 0, 30, 100000);
    ck_assert(!store_purge(f.store, (struct arc){1U << 31, UINT32_MAX}, &(size_t){200}));
    ck_assert_uint_ge(store_item_count(f.store), 25);
    fixture_close(&f);
}
END_TEST

/* However long the run of hot items that eviction has to pass, and without a write doing any. */
START_TEST(maintenance_evicts_ahead_of_writes)
{
    struct fixture f;
    uint32_t hot = FITTING / 2;
    fixture_open(&f, (struct store_options){LIMIT, true, .headroom_bytes = LIMIT / 16});
    fill(&f, 0, hot, LENGTH);
    fixture_read(&f, 0, hot);
    for (uint32_t number = FRESH; number < FRESH + FITTING; number += 20) {
        uint64_t evictions = store_stats(f.store).evictions;
        fill(&f, number, 20, LENGTH);
        REQUIRE(store_stats(f.store).evictions == evictions);
        for (int turn = 0; turn < 4; turn++)
            store_maintain(f.store);
    }
    ck_assert_uint_gt(store_stats(f.store).evictions, FITTING / 3);
    ck_assert_uint_eq(fixture_read(&f, 0, hot), hot);
    fixture_close(&f);
}
END_TEST

TCase *store_reclaim_tests(void)
{
    return CASE_OF(
        "store_reclaim", the_limit_holds_and_is_used_as_sizes_shift,
        overwriting_evicts_nothing_while_there_is_room, room_is_found_wherever_it_lies,
        a_scan_does_not_push_out_what_is_read, steady_expiry_does_not_push_out_what_is_read,
        expired_items_go_before_live_ones, without_eviction_writes_are_refused_and_nothing_is_lost,
        volatile_eviction_takes_only_what_expires,
        volatile_eviction_goes_on_in_the_last_of_the_room,
        a_full_replica_says_so_and_stores_what_it_must, a_merge_that_is_not_taken_evicts_nothing,
        whatever_is_evicted_lies_under_a_watermark,
        reads_are_reported_once_and_only_when_memory_is_short,
        memory_returns_after_a_flush_and_after_a_purge,
        any_limit_is_reached_though_everything_is_hot, maintenance_evicts_ahead_of_writes,
        a_step_of_purging_gives_back_only_so_much);
}
