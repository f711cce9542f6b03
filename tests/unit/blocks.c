/* Blocks, and the store's and the streams' use of them. */
#include "cluster/streams/assembly.h"
#include "cluster/streams/loans.h"
#include "common/record.h"
#include "tests/unit/store_fixture.h"

enum {
    LARGE_BYTES = 100000
};

static struct block *block_with(struct slice bytes)
{
    struct block *block = block_new(0);
    block_append(block, bytes);
    return block;
}

static bool is_zero(struct slice bytes)
{
    return bytes.data[0] == 0 && memcmp(bytes.data, bytes.data + 1, bytes.length - 1) == 0;
}

START_TEST(a_block_keeps_its_bytes_and_grows_by_zeroes)
{
    size_t others = blocks_unpaid_bytes();
    struct block *block = block_with(fixture_value(1, LARGE_BYTES));
    block_resize(block, 5000);
    block_resize(block, (size_t)10 * LARGE_BYTES);
    ck_assert(slice_equal((struct slice){block->memory, 5000}, fixture_value(1, 5000)));
    ck_assert(is_zero(slice_from(block_slice(block), 5000)));
    ck_assert_uint_eq(blocks_unpaid_bytes(), others + block_bytes(block->length));

    struct slice within = slice_from(block_slice(block), 70000);
    ck_assert_ptr_eq(block_around(within), block);
    ck_assert_ptr_null(block_around(fixture_value(1, LARGE_BYTES)));
    block_release(block);
    ck_assert_ptr_null(block_around(within));
    ck_assert_uint_eq(blocks_unpaid_bytes(), others);
}
END_TEST

START_TEST(a_long_block_goes_back_in_steps_and_before_more_is_taken)
{
    struct fixture f;
    const size_t step = BLOCKS_STEP_BYTES;
    fixture_open(&f, (struct store_options){.limit_bytes = 1 << 20});
    block_release(block_new(4 * step));
    ck_assert(store_is_pressed(f.store) && store_maintain(f.store));
    ck_assert_uint_eq(blocks_freed_bytes(), 3 * step);

    struct buffer buffer = {0};
    buffer_reserve(&buffer, step);
    block_release(block_new(step));
    ck_assert_uint_le(blocks_freed_bytes(), step);
    fixture_settle(&f);
    ck_assert_uint_eq(blocks_freed_bytes(), 0);
    buffer_free(&buffer);
    fixture_close(&f);
}
END_TEST

static struct entry peek(struct fixture *f, uint32_t number)
{
    struct key key = fixture_key(f, number);
    struct entry entry;
    ck_assert(store_peek(f->store, &key, &entry));
    return entry;
}

/* Sets the first byte, and the length. */
static struct patch patch_of(struct fixture *f, uint32_t number, size_t length)
{
    struct patch patch = {peek(f, number), .splices = BYTES("\x00\xc4\x01!")};
    patch.base = patch.entry.version;
    patch.entry.version = ++f->version;
    patch.entry.value.length = length;
    return patch;
}

START_TEST(the_store_adopts_a_value_in_transit_without_evicting_for_it)
{
    struct fixture f;
    fixture_open(&f, (struct store_options){.limit_bytes = 1 << 20, .evicts = true});
    for (uint32_t number = 10; number < 810; number++)
        fixture_set(&f, number, 1000, 0);
    struct block *record = block_with(fixture_value(1, LARGE_BYTES + 20));
    store_set_limit(f.store, store_stats(f.store).bytes + FIXTURE_SEGMENT_BYTES + 4096);
    struct entry entry = fixture_entry(&f, 0, ++f.version, 0);
    entry.value = (struct slice){record->memory + 10, LARGE_BYTES};
    ck_assert_int_eq(store_merge(f.store, &entry, false), MERGE_TAKEN);
    block_release(record);
    ck_assert_ptr_eq(peek(&f, 0).value.data, entry.value.data);
    fixture_set(&f, 1, 10, 0);
    ck_assert_uint_eq(store_stats(f.store).evictions, 0);

    /* What followed it in the record is no part of it. */
    struct patch patch = patch_of(&f, 0, LARGE_BYTES + 100);
    ck_assert_uint_eq(store_patch_cost(f.store, &patch), 100);
    ck_assert(store_patch(f.store, &patch));
    ck_assert(is_zero(slice_from(peek(&f, 0).value, LARGE_BYTES)));
    fixture_close(&f);
}
END_TEST

START_TEST(a_value_that_is_lent_stays_as_it_was)
{
    struct fixture f;
    size_t others = blocks_unpaid_bytes();
    fixture_open(&f, (struct store_options){.limit_bytes = 1 << 20});
    fixture_set(&f, 0, LARGE_BYTES, 0);
    struct entry lent = peek(&f, 0);
    struct block *block = block_around(lent.value);
    block_hold(block);
    if (_i == 0) {
        struct patch patch = patch_of(&f, 0, LARGE_BYTES);
        ck_assert_uint_ge(store_patch_cost(f.store, &patch), LARGE_BYTES);
        ck_assert(store_patch(f.store, &patch));
        ck_assert_int_eq(peek(&f, 0).value.data[0], '!');
    } else if (_i == 1) {
        fixture_set(&f, 0, LARGE_BYTES, 0);
    } else {
        fixture_delete(&f, 0);
    }
    ck_assert(slice_equal(lent.value, fixture_value(lent.version, LARGE_BYTES)));
    ck_assert_uint_eq(blocks_unpaid_bytes(), others + block_bytes(LARGE_BYTES));
    block_release(block);
    fixture_close(&f);
}
END_TEST

START_TEST(a_renamed_value_stays_where_it_is_and_is_counted_once)
{
    struct fixture f;
    fixture_open(&f, (struct store_options){.limit_bytes = 1 << 20});
    fixture_set(&f, 0, LARGE_BYTES, 0);
    size_t before = store_stats(f.store).bytes;
    struct patch patch = patch_of(&f, 0, LARGE_BYTES);
    patch.is_rename = true;
    patch.source = patch.entry.key;
    patch.entry.key = (struct key){.bytes = slice_of("another, longer name")};
    store_prepare(f.store, &patch.entry.key);
    ck_assert(!store_patch(f.store, &patch));
    patch.splices.length = 0;
    ck_assert(store_patch(f.store, &patch));
    ck_assert_uint_lt(store_stats(f.store).bytes, before + LARGE_BYTES / 2);

    fixture_delete(&f, 0);
    struct entry renamed;
    ck_assert(store_peek(f.store, &patch.entry.key, &renamed));
    ck_assert_ptr_eq(renamed.value.data, patch.entry.value.data);
    ck_assert(slice_equal(renamed.value, fixture_value(patch.base, LARGE_BYTES)));
    ck_assert_uint_ge(store_stats(f.store).bytes, before);
    fixture_close(&f);
}
END_TEST

START_TEST(a_buffer_and_its_loans_read_as_one_queue)
{
    uint64_t random = 1;
    struct block *block = block_with(fixture_value(1, 300));
    struct loans loans = {0};
    struct buffer own = {0};
    struct buffer model = {0};
    for (int i = 0; i < 20000; i++) {
        struct slice bytes = slice_from(block_slice(block), random_below(&random, 300));
        uint64_t choice = random_below(&random, 3);
        if (choice == 0)
            loans_add(&loans, (struct loan){buffer_length(&own), bytes, block});
        else if (choice == 1)
            buffer_add(&own, bytes);
        if (choice <= 1) {
            buffer_add(&model, bytes);
        } else {
            size_t length = random_below(&random, buffer_length(&model) + 1);
            loans_consume(&loans, &own, length);
            buffer_consume(&model, length);
        }
        REQUIRE(buffer_length(&own) + loans.bytes == buffer_length(&model));
        REQUIRE(block->holders == 1 + loans.count);
        for (size_t offset = 0; offset < buffer_length(&model);) {
            struct slice part = loans_read(&loans, &own, offset);
            REQUIRE(part.length > 0 && offset + part.length <= buffer_length(&model));
            REQUIRE(memcmp(part.data, buffer_slice(&model).data + offset, part.length) == 0);
            offset += 1 + random_below(&random, part.length);
        }
    }
    loans_free(&loans);
    block_release(block);
    buffer_free(&own);
    buffer_free(&model);
}
END_TEST

START_TEST(records_are_put_together_and_long_ones_in_blocks)
{
    uint64_t random = 1;
    size_t others = blocks_unpaid_bytes();
    struct assembly assembly = {.long_bytes = 1000};
    struct buffer sent = {0};
    struct buffer taken = {0};
    for (uint64_t i = 0; i < 200; i++) {
        size_t mark = record_begin(&sent, 1);
        pack_bytes(&sent, fixture_value(i, random_below(&random, i % 2 == 0 ? 20 : 9000)));
        record_end(&sent, mark);
    }
    for (struct slice rest = buffer_slice(&sent); rest.length > 0;) {
        struct slice fresh = {rest.data, 1 + random_below(&random, MIN(rest.length, 500))};
        struct slice records;
        rest = slice_from(rest, fresh.length);
        do {
            REQUIRE(assembly_take(&assembly, &fresh, &records));
            REQUIRE(records.length == 0 ||
                    (block_around(records) != NULL) == (records.length > assembly.long_bytes));
            buffer_add(&taken, records);
        } while (records.length > 0);
    }
    ck_assert(slice_equal(buffer_slice(&taken), buffer_slice(&sent)));
    ck_assert_uint_eq(blocks_unpaid_bytes(), others);
    assembly_free(&assembly);
    buffer_free(&sent);
    buffer_free(&taken);
}
END_TEST

TCase *blocks_tests(void)
{
    TCase *tests = CASE_OF("blocks", a_block_keeps_its_bytes_and_grows_by_zeroes,
                           a_long_block_goes_back_in_steps_and_before_more_is_taken,
                           the_store_adopts_a_value_in_transit_without_evicting_for_it,
                           a_renamed_value_stays_where_it_is_and_is_counted_once,
                           a_buffer_and_its_loans_read_as_one_queue,
                           records_are_put_together_and_long_ones_in_blocks);
    tcase_add_loop_test(tests, a_value_that_is_lent_stays_as_it_was, 0, 3);
    return tests;
}
