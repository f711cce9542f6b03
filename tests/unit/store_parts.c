/* Changing part of an item, and listing or counting part of the store. */
#include "common/record.h"
#include "tests/unit/store_fixture.h"

static struct fixture fixture;

/* Puts `bytes` at `offset` in key 1, which is then `length` long. */
static bool patch(uint64_t base, size_t length, size_t offset, struct slice bytes)
{
    struct buffer splices = {0};
    pack_uint(&splices, offset);
    pack_bytes(&splices, bytes);
    struct patch change = {fixture_entry(&fixture, 1, base + 1, length), base,
                           buffer_slice(&splices)};
    bool is_taken = store_patch(fixture.store, &change);
    buffer_free(&splices);
    return is_taken;
}

static void put(struct slice value)
{
    struct entry entry = fixture_entry(&fixture, 1, 10, 0);
    entry.value = value;
    store_put(fixture.store, &entry);
}

static void expect(uint64_t version, struct slice value)
{
    struct key key = fixture_key(&fixture, 1);
    struct entry entry;
    ck_assert(store_peek(fixture.store, &key, &entry));
    ck_assert_uint_eq(entry.version, version);
    ck_assert(slice_equal(entry.value, value));
}

START_TEST(a_patch_changes_extends_and_shortens)
{
    fixture_open(&fixture, (struct store_options){.limit_bytes = 1 << 20});
    put(BYTES("abcdef"));
    ck_assert(patch(10, 6, 4, BYTES("XY")));
    expect(11, BYTES("abcdXY"));
    ck_assert(patch(11, 10, 8, BYTES("Z")));
    expect(12, BYTES("abcdXY\0\0Z\0"));
    ck_assert(patch(12, 2, 0, BYTES("")));
    expect(13, BYTES("ab"));
    fixture_close(&fixture);
}
END_TEST

START_TEST(a_patch_that_does_not_fit_changes_nothing)
{
    fixture_open(&fixture, (struct store_options){.limit_bytes = 1 << 20});
    ck_assert(!patch(10, 6, 0, BYTES("X")));
    put(BYTES("abcdef"));
    ck_assert(!patch(9, 6, 0, BYTES("X")));
    ck_assert(!patch(11, 6, 0, BYTES("X")));
    ck_assert(!patch(10, 6, 5, BYTES("XY")));
    ck_assert(!patch(10, 6, SIZE_MAX, BYTES("XY")));
    expect(10, BYTES("abcdef"));
    store_flush(fixture.store, DATABASE_ALL, 10);
    ck_assert(!patch(10, 6, 0, BYTES("X")));
    fixture_close(&fixture);
}
END_TEST

enum {
    LASTING = 20000,
    PASSING = 3000, /* added after each page */
};

static unsigned note(void *context, const struct entry *entry)
{
    uint32_t number = fixture_number(&entry->key);
    ((uint32_t *)context)[MIN(number, LASTING)]++;
    return SCAN_ON;
}

START_TEST(pages_reach_each_key_once_while_the_part_grows)
{
    static uint32_t visits[LASTING + 1];
    fixture_open(&fixture,
                 (struct store_options){.limit_bytes = 64 << 20, .key_position = position_at_top});
    uint32_t count = 0;
    uint16_t page = 0;
    do {
        for (uint32_t end = MAX(count + PASSING, LASTING); count < MIN(end, 5 * LASTING); count++)
            REQUIRE(fixture_set(&fixture, count, 1, 0));
        REQUIRE(store_is_crowded(fixture.store, UINT32_MAX));
        page = store_scan_page(fixture.store, (struct arc){0xf0000000, UINT32_MAX}, page, note,
                               visits);
    } while (page != 0);
    ck_assert_uint_gt(count, 2 * (uintmax_t)LASTING);
    for (size_t i = 0; i < LASTING; i++)
        REQUIRE(visits[i] == 1);
    fixture_close(&fixture);
}
END_TEST

static size_t keys_hashed;

static uint32_t counted_position(struct slice key)
{
    keys_hashed++;
    return position_anywhere(key);
}

START_TEST(counting_the_same_arcs_again_visits_no_key)
{
    struct arc arc = {0x12345678, 0x9abcdef0};
    fixture_open(&fixture,
                 (struct store_options){.limit_bytes = 64 << 20, .key_position = counted_position});
    size_t within = 0;
    for (uint32_t number = 0; number < 2000; number++) {
        REQUIRE(fixture_set(&fixture, number, 1, 0));
        within += arcs_contain(arcs_of(&arc), fixture_key(&fixture, number).position);
        keys_hashed = 0;
        REQUIRE(store_count(fixture.store, DATABASE_ALL, arcs_of(&arc)) == within);
        REQUIRE(number == 0 || keys_hashed == 0);
    }
    fixture_close(&fixture);
}
END_TEST

TCase *store_parts_tests(void)
{
    return CASE_OF("store_parts", a_patch_changes_extends_and_shortens,
                   a_patch_that_does_not_fit_changes_nothing,
                   counting_the_same_arcs_again_visits_no_key,
                   pages_reach_each_key_once_while_the_part_grows);
}
