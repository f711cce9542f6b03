/* The store's contracts, one at a time. store_model.c mixes them. */
#include "tests/unit/store_fixture.h"

static const struct store_options roomy = {.limit_bytes = 64 << 20, .evicts = true};

static enum merge_outcome merge(struct fixture *fixture, uint64_t version, bool wary)
{
    struct entry entry = fixture_entry(fixture, 0, version, 10);
    return store_merge(fixture->store, &entry, wary);
}

START_TEST(a_merge_takes_only_what_is_known_to_be_newer)
{
    struct fixture f;
    fixture_open(&f, roomy);
    ck_assert_int_eq(merge(&f, 10, true), MERGE_TAKEN);
    ck_assert_int_eq(merge(&f, 10, true), MERGE_KEPT);
    ck_assert_int_eq(merge(&f, 10, false), MERGE_TAKEN);
    ck_assert_int_eq(merge(&f, 9, false), MERGE_KEPT);
    struct key key = fixture_key(&f, 0);
    store_forget(f.store, &key, 9);
    ck_assert_uint_eq(fixture_read(&f, 0, 1), 1);
    store_forget(f.store, &key, 20);
    ck_assert_uint_eq(store_watermark(f.store, key.position), 20);
    ck_assert_int_eq(merge(&f, 20, true), MERGE_DOUBTED);
    ck_assert_int_eq(merge(&f, 15, false), MERGE_TAKEN);
    ck_assert_int_eq(merge(&f, 16, true), MERGE_TAKEN);
    store_flush(f.store, 0, 30);
    ck_assert_int_eq(merge(&f, 30, false), MERGE_KEPT);
    ck_assert_int_eq(merge(&f, 31, true), MERGE_TAKEN);
    fixture_close(&f);
}
END_TEST

START_TEST(a_tombstone_stays_until_the_horizon_passes_it)
{
    struct fixture f;
    fixture_open(&f, roomy);
    f.version = 10;
    fixture_delete(&f, 0);
    for (uint64_t horizon = 10; horizon <= 11; horizon++) {
        ck_assert_int_eq(merge(&f, 5, true), MERGE_KEPT);
        store_set_horizon(f.store, horizon);
        fixture_wait(&f, 1000);
        fixture_settle(&f);
    }
    ck_assert_uint_eq(store_stats(f.store).tombstones, 0);
    ck_assert_int_eq(merge(&f, 5, true), MERGE_DOUBTED);
    fixture_close(&f);
}
END_TEST

START_TEST(a_key_expires_at_its_deadline_and_still_voids_older_values)
{
    struct fixture f;
    fixture_open(&f, roomy);
    f.version = 10;
    fixture_set(&f, 0, 10, 500);
    fixture_set(&f, 1, 10, 500);
    fixture_wait(&f, 499);
    ck_assert_uint_eq(fixture_read(&f, 0, 2), 2);
    fixture_wait(&f, 1);
    ck_assert_uint_eq(fixture_read(&f, 0, 1), 0);
    fixture_settle(&f);
    ck_assert_uint_eq(store_item_count(f.store), 0);
    ck_assert_uint_eq(store_stats(f.store).expirations, 2);
    ck_assert_int_eq(merge(&f, 5, false), MERGE_KEPT);
    fixture_close(&f);
}
END_TEST

/* The lengths cross the line between items that share a segment and those with their own. */
START_TEST(an_entry_can_be_written_back_from_where_it_lies)
{
    struct fixture f;
    fixture_open(&f, roomy);
    for (size_t under = 0; under < 40; under++) {
        size_t length = FIXTURE_SEGMENT_BYTES / 8 - under;
        fixture_set(&f, 0, length, 0);
        struct key key = fixture_key(&f, 0);
        for (unsigned change = 1; change <= 4; change++) {
            struct entry entry;
            REQUIRE(store_peek(f.store, &key, &entry));
            int64_t expires_ms = entry.expires_ms = change & 1 ? DEADLINE_MS_MAX : 0;
            uint32_t flags = entry.flags = change & 2 ? UINT32_MAX : 0;
            REQUIRE(store_put(f.store, &entry) && store_peek(f.store, &key, &entry));
            REQUIRE(entry.expires_ms == expires_ms && entry.flags == flags);
            REQUIRE(slice_equal(entry.value, fixture_value(f.version, length)));
        }
    }
    fixture_close(&f);
}
END_TEST

START_TEST(keys_may_be_empty_or_of_the_greatest_length)
{
    struct fixture f;
    fixture_open(&f, roomy);
    for (size_t length = 0; length <= KEY_BYTES_MAX; length += KEY_BYTES_MAX) {
        struct entry entry = fixture_entry(&f, 0, ++f.version, FIXTURE_VALUE_BYTES_MAX);
        entry.key = (struct key){.bytes = fixture_value(0, length), .database = SCRIPT_DATABASE};
        entry.expires_ms = f.now_ms + 1000;
        store_prepare(f.store, &entry.key);
        ck_assert(!store_put(f.store, &entry));
        ck_assert(store_peek(f.store, &entry.key, &(struct entry){0}));
        fixture_wait(&f, 1000);
        fixture_settle(&f);
        ck_assert_int_eq(store_merge(f.store, &entry, true), MERGE_KEPT);
    }
    ck_assert_uint_eq(store_stats(f.store).tombstones, 2);
    ck_assert_uint_lt(store_stats(f.store).bytes, FIXTURE_VALUE_BYTES_MAX);
    fixture_close(&f);
}
END_TEST

enum {
    STAYING = 1500,
    PASSING = 20000,
};

static unsigned note_and_pause(void *context, const struct entry *entry)
{
    uint32_t number = fixture_number(&entry->key);
    if (number < STAYING)
        ((bool *)context)[number] = true;
    return SCAN_PAUSE;
}

/* Keys at one position come and go between pauses, so that tables grow, split and shrink. */
START_TEST(a_paused_scan_misses_nothing_while_tables_change)
{
    for (uint32_t pace = 20; pace <= 2000; pace *= 10) {
        struct fixture f;
        bool seen[STAYING] = {0};
        fixture_open(&f, (struct store_options){64 << 20, .key_position = position_at_top});
        for (uint32_t number = 0; number < STAYING; number++)
            fixture_set(&f, number, 1, 0);
        struct arc piece = {UINT32_MAX, UINT32_MAX};
        uint32_t cursor = 0;
        uint32_t changes = 0;
        while (!store_scan(f.store, piece, &cursor, note_and_pause, seen)) {
            for (uint32_t i = 0; i < pace && changes < PASSING * 2; i++, changes++) {
                struct key key = fixture_key(&f, STAYING + changes % PASSING);
                if (changes < PASSING)
                    fixture_set(&f, STAYING + changes, 1, 0);
                else
                    store_forget(f.store, &key, f.version);
            }
        }
        ck_assert_uint_gt(changes, PASSING);
        ck_assert_ptr_null(memchr(seen, false, sizeof seen));
        ck_assert_uint_eq(fixture_read(&f, 0, STAYING), STAYING);
        fixture_close(&f);
    }
}
END_TEST

TCase *store_tests(void)
{
    return CASE_OF("store", a_merge_takes_only_what_is_known_to_be_newer,
                   a_tombstone_stays_until_the_horizon_passes_it,
                   a_key_expires_at_its_deadline_and_still_voids_older_values,
                   an_entry_can_be_written_back_from_where_it_lies,
                   keys_may_be_empty_or_of_the_greatest_length,
                   a_paused_scan_misses_nothing_while_tables_change);
}
