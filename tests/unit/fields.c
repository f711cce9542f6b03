#include "node/types/fields.h"
#include "common/record.h"
#include "common/units.h"
#include "tests/unit/store_fixture.h"

enum {
    NAMES = 700,
    BYTES_MAX = 1 << 20,
    LOW_BYTES_MAX = 1 << 16, /* under which a table of NAMES fields is long */
    CHANGE_BYTES_MAX = 3 * 33,
};

/* A hash as its owner has it, as a replica has it from the splices, and as it should be. */
struct model {
    uint64_t random;
    struct slice bytes;
    struct slice replica;
    struct slice values[NAMES]; /* with no data for a field that is absent */
    uint32_t count;
    size_t bytes_max;
    bool is_resized; /* as by an operation; otherwise it is changed in the room that it has */
    size_t changes;
    size_t rebuilds;
};

static struct slice name_of(size_t number, char *text)
{
    return (struct slice){text, format_unsigned(text, number)};
}

static void replace(struct slice *old, struct slice bytes)
{
    struct slice copy = exact_copy(bytes);
    exact_free(*old);
    *old = copy;
}

static void change_field(struct model *model, struct fields *fields, size_t number, bool deletes)
{
    char text[INTEGER_TEXT_MAX];
    struct slice name = name_of(number, text);
    struct slice *value = &model->values[number];
    bool was_there = value->data != NULL;
    *value = deletes ? (struct slice){0}
                     : fixture_value(random_next(&model->random), random_below(&model->random, 30));
    model->count += (uint32_t)(!deletes - was_there);
    if (deletes)
        REQUIRE(fields_delete(fields, name) == was_there);
    else
        REQUIRE(fields_set(fields, name, *value) == !was_there);
}

static void resize(struct slice *bytes, size_t length)
{
    struct buffer resized = {0};
    buffer_add(&resized, *bytes);
    buffer_repeat(&resized, 0, length - MIN(length, bytes->length));
    replace(bytes, (struct slice){buffer_slice(&resized).data, length});
    buffer_free(&resized);
}

static void change(struct model *model, size_t names, unsigned delete_percent)
{
    struct fields fields;
    fields_open(&fields, model->bytes, (uint32_t)random_next(&model->random), model->bytes_max);
    if (model->is_resized) {
        resize(&model->bytes, fields_length_for(&fields, 3, CHANGE_BYTES_MAX));
        fields_move(&fields, model->bytes);
        fields_trim(&fields, 3, CHANGE_BYTES_MAX);
    }
    for (size_t i = random_below(&model->random, 3); i < 3; i++)
        change_field(model, &fields, random_below(&model->random, names),
                     random_below(&model->random, 100) < delete_percent);
    if (fields.is_rebuilt) {
        replace(&model->bytes, fields.bytes);
        replace(&model->replica, fields.bytes);
    }
    resize(&model->bytes, fields.bytes.length);
    resize(&model->replica, fields.bytes.length);
    for (struct reader reader = reader_of(buffer_slice(&fields.splices)); reader_more(&reader);) {
        size_t offset = read_uint(&reader);
        struct slice bytes = read_bytes(&reader);
        memcpy((char *)model->replica.data + offset, bytes.data, bytes.length);
    }
    REQUIRE(slice_equal(model->bytes, model->replica));
    model->changes++;
    model->rebuilds += fields.is_rebuilt;
    fields_close(&fields);
}

static void count_field(void *context, const struct field *field)
{
    (void)field;
    ++*(size_t *)context;
}

static void check(const struct model *model)
{
    struct fields fields;
    fields_open(&fields, model->replica, 0, BYTES_MAX);
    for (size_t i = 0; i < NAMES; i++) {
        char text[INTEGER_TEXT_MAX];
        struct field field;
        bool is_found = fields_find(&fields, name_of(i, text), &field);
        REQUIRE(is_found == (model->values[i].data != NULL));
        REQUIRE(!is_found || slice_equal(field.value, model->values[i]));
    }
    size_t stepped = 0;
    size_t scanned = 0;
    for (struct field field = {0}; fields_next(&fields, &field);)
        stepped++;
    for (uint32_t cursor = 0; (cursor = fields_scan(&fields, cursor, count_field, &scanned)) != 0;)
        continue;
    REQUIRE(fields.count == model->count && stepped == model->count && scanned == model->count);
}

static struct model *grow(uint64_t seed, size_t names)
{
    struct model *model = must_calloc(1, sizeof *model);
    model->random = seed;
    model->bytes_max = BYTES_MAX;
    for (size_t i = 0; i < names; i++)
        change(model, names, 0);
    return model;
}

static void model_free(struct model *model)
{
    exact_free(model->bytes);
    exact_free(model->replica);
    free(model);
}

START_TEST(a_hash_and_its_spliced_copy_follow_the_model)
{
    static const size_t sizes[] = {3, 100, 200, NAMES};
    for (size_t size = 0; size < COUNT_OF(sizes); size++) {
        struct model *model = grow(size, sizes[size]);
        for (unsigned i = 0; i < 4000; i++) {
            change(model, sizes[size], i / 1000 % 2 == 0 ? 97 : 10);
            if (i % 100 == 0)
                check(model);
        }
        model_free(model);
    }
}
END_TEST

START_TEST(a_large_hash_is_seldom_rebuilt)
{
    struct model *model = grow(1, NAMES);
    model->changes = model->rebuilds = 0;
    while (model->changes < 5000)
        change(model, NAMES, 20);
    ck_assert_uint_lt(model->rebuilds, model->changes / 50);
    model_free(model);
}
END_TEST

static struct model *grow_long(uint64_t seed)
{
    struct model *model = grow(seed, 0);
    model->bytes_max = LOW_BYTES_MAX;
    model->is_resized = true;
    while (model->count < NAMES / 5)
        change(model, NAMES, 0);
    return model;
}

START_TEST(a_long_hash_grows_and_is_compacted_without_being_rebuilt)
{
    struct model *model = grow_long(1);
    model->rebuilds = 0;
    for (unsigned i = 0; i < 6000; i++) {
        change(model, NAMES, i / 1000 % 2 == 0 ? 5 : 50);
        REQUIRE(model->bytes.length < LOW_BYTES_MAX * 3 / 4);
        if (i % 20 == 0)
            check(model);
    }
    ck_assert_uint_eq(model->rebuilds, 0);
    while (model->count > 5)
        change(model, NAMES, 100);
    check(model);
    ck_assert_uint_lt(model->bytes.length, LOW_BYTES_MAX / 32);
    model_free(model);
}
END_TEST

/* A member with a higher limit takes it for a table that is not long, as an older release would. */
START_TEST(a_long_hash_may_be_changed_by_a_member_that_does_not_compact_it)
{
    struct model *model = grow_long(2);
    for (unsigned i = 0; i < 10000; i++) {
        if (random_below(&model->random, model->is_resized ? 30 : 10) == 0)
            model->is_resized = !model->is_resized;
        model->bytes_max = model->is_resized ? LOW_BYTES_MAX : (size_t)16 * BYTES_MAX;
        change(model, NAMES, i / 1000 % 2 == 0 ? 5 : 80);
        if (i % 20 == 0)
            check(model);
    }
    model_free(model);
}
END_TEST

START_TEST(a_damaged_long_hash_is_compacted_within_its_bytes)
{
    struct model *model = grow_long(3);
    uint64_t *random = &model->random;
    for (int i = 0; i < 3000; i++) {
        change(model, NAMES, 30);
        struct slice bytes = exact_copy(model->bytes);
        for (int k = 0; k < 1 + i % 20; k++)
            ((char *)bytes.data)[random_below(random, bytes.length)] = (char)random_next(random);
        uint32_t gap = htole32((uint32_t)random_below(random, bytes.length));
        memcpy((char *)bytes.data + bytes.length - sizeof gap, &gap, sizeof gap);
        struct fields fields;
        fields_open(&fields, bytes, 0, LOW_BYTES_MAX);
        for (size_t number = 0; number < 20; number++) {
            char text[INTEGER_TEXT_MAX];
            fields_delete(&fields, name_of(number, text));
            fields_set(&fields, name_of(number + 1, text), slice_of("changed"));
            REQUIRE(fields.used <= fields.bytes.length);
        }
        fields_close(&fields);
        exact_free(bytes);
    }
    model_free(model);
}
END_TEST

/* A peer's bytes may be anything. A sanitizer sees any access outside them. */
START_TEST(damaged_bytes_still_take_a_field)
{
    for (uint64_t seed = 0; seed < 10; seed++) {
        struct model *model = grow(seed, seed % 2 == 0 ? 10 : 200);
        uint64_t *random = &model->random;
        for (int i = 0; i < 300; i++) {
            struct slice bytes = model->bytes;
            bytes.length -= i % 4 == 0 ? random_below(random, bytes.length) : 0;
            bytes = exact_copy(bytes);
            for (int k = 0; k < 1 + i % 20; k++)
                ((char *)bytes.data)[random_below(random, 1 + random_below(random, bytes.length))] =
                    (char)(random_next(random) >> random_below(random, 64));
            struct fields fields;
            struct field field;
            fields_open(&fields, bytes, 0, BYTES_MAX);
            fields_scan(&fields, (uint32_t)random_next(random), count_field, &(size_t){0});
            fields_delete(&fields, slice_of("1"));
            fields_set(&fields, slice_of("2"), slice_of("changed"));
            fields_set(&fields, slice_of("new"), slice_of("value"));
            REQUIRE(fields_find(&fields, slice_of("new"), &field));
            REQUIRE(slice_equal(field.value, slice_of("value")));
            fields_close(&fields);
            exact_free(bytes);
        }
        model_free(model);
    }
}
END_TEST

TCase *fields_tests(void)
{
    return CASE_OF(
        "fields", a_hash_and_its_spliced_copy_follow_the_model, a_large_hash_is_seldom_rebuilt,
        a_long_hash_grows_and_is_compacted_without_being_rebuilt,
        a_long_hash_may_be_changed_by_a_member_that_does_not_compact_it,
        a_damaged_long_hash_is_compacted_within_its_bytes, damaged_bytes_still_take_a_field);
}
