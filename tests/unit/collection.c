#include <stdio.h>

#include "common/units.h"
#include "node/types/collection.h"
#include "tests/unit/damage.h"
#include "tests/unit/unit.h"

enum {
    NAMES = 6000, /* enough for a sequence of three levels */
    BYTES_MAX = 1 << 22,
    ROUNDS = 2500,
};

struct name {
    char text[300];
    size_t length;
};

/* A collection as its owner has it, as a replica has it from the splices, and as it should be. */
struct model {
    uint64_t random;
    enum entry_type type;
    struct slice bytes;
    struct slice replica;
    struct element elements[2 * NAMES]; /* in order, if it has one */
    size_t count;
    size_t most;
    size_t spliced_bytes;
    size_t layout_changes;
    struct name names[NAMES];
};

static uint32_t roll(struct model *model, size_t bound)
{
    return random_below(&model->random, bound);
}

static struct model *model_new(enum entry_type type, uint64_t seed)
{
    struct model *model = must_calloc(1, sizeof *model);
    model->random = seed;
    model->type = type;
    for (size_t i = 0; i < NAMES; i++) {
        struct name *name = &model->names[i];
        name->length = format_unsigned(name->text, i) + (i % 97 == 0 ? 250 + i % 9 : 0);
    }
    return model;
}

static void model_free(struct model *model)
{
    exact_free(model->bytes);
    exact_free(model->replica);
    free(model);
}

static void model_insert(struct model *model, size_t rank, struct element element)
{
    struct element *at = model->elements + rank;
    memmove(at + 1, at, (model->count++ - rank) * sizeof *at);
    *at = element;
    model->most = MAX(model->most, model->count);
}

static void model_remove(struct model *model, size_t rank, size_t count)
{
    struct element *at = model->elements + rank;
    memmove(at, at + count, ((model->count -= count) - rank) * sizeof *at);
}

/* Names lie apart, so one is known by its address. */
static size_t model_find(const struct model *model, struct slice member)
{
    size_t rank = 0;
    while (rank < model->count && model->elements[rank].bytes.data != member.data)
        rank++;
    return rank;
}

static void add(struct model *model, struct collection *collection)
{
    const struct name *name = &model->names[roll(model, NAMES)];
    struct element element = {{name->text, name->length},
                              model->type == ENTRY_SORTED_SET ? roll(model, 50) : 0};
    if (model->type == ENTRY_LIST) {
        size_t ranks[] = {0, model->count, roll(model, model->count + 1)};
        size_t rank = ranks[roll(model, COUNT_OF(ranks))];
        collection_insert(collection, rank, element.bytes);
        model_insert(model, rank, element);
        return;
    }
    size_t rank = model_find(model, element.bytes);
    bool is_there = rank < model->count;
    REQUIRE(collection_find(collection, element.bytes, &(struct element){0}) == is_there);
    if (!is_there)
        collection_add(collection, &element);
    else if (model->type == ENTRY_SORTED_SET)
        collection_rescore(collection, &element);
    model_remove(model, rank, is_there);
    for (rank = 0; rank < model->count && compare_elements(&model->elements[rank], &element) < 0;)
        rank++;
    model_insert(model, rank, element);
    REQUIRE(model->type == ENTRY_SET ||
            collection_rank(collection, &(struct bound){element}) == rank);
}

static void take(struct model *model, struct collection *collection)
{
    size_t rank = roll(model, model->count);
    size_t count = 1;
    if (model->type == ENTRY_SET || (model->type == ENTRY_SORTED_SET && roll(model, 2) == 0)) {
        REQUIRE(collection_discard(collection, model->elements[rank].bytes));
    } else {
        count += roll(model, 40) == 0 ? roll(model, MIN(model->count - rank, 100)) : 0;
        collection_remove(collection, rank, count);
    }
    model_remove(model, rank, count);
}

static void save(struct model *model, struct collection *collection)
{
    struct collection_change change = collection_finish(collection, BYTES_MAX);
    REQUIRE(!collection_is_damaged(collection));
    if (change.is_rebuilt) {
        struct slice copy = exact_copy(change.bytes);
        model->layout_changes += model->bytes.length > 0 && model->bytes.data[0] != copy.data[0];
        exact_free(model->bytes);
        exact_free(model->replica);
        model->bytes = copy;
        model->replica = exact_copy(copy);
        return;
    }
    model->spliced_bytes += change.splices.length;
    for (struct reader splices = reader_of(change.splices); reader_more(&splices);) {
        size_t offset = read_uint(&splices);
        struct slice bytes = read_bytes(&splices);
        REQUIRE(offset + bytes.length <= model->replica.length);
        memcpy((char *)model->replica.data + offset, bytes.data, bytes.length);
    }
}

static void open_model(struct model *model, struct collection *collection)
{
    if (model->count == 0)
        collection_create(collection, model->type, (uint32_t)model->random);
    else
        collection_open(collection, model->type, model->bytes);
}

static void count_element(void *context, const struct element *element)
{
    (void)element;
    ++*(size_t *)context;
}

static void check(struct model *model)
{
    struct collection collection;
    size_t visited = 0;
    REQUIRE(slice_equal(model->bytes, model->replica));
    open_model(model, &collection);
    REQUIRE(collection_count(&collection) == model->count);
    collection_each(&collection, count_element, &visited);
    REQUIRE(visited == model->count);
    for (size_t rank = 0; rank < model->count; rank++) {
        struct element found;
        if (model->type == ENTRY_SET)
            REQUIRE(collection_find(&collection, model->elements[rank].bytes, &found));
        else
            found = collection_at(&collection, rank);
        REQUIRE(compare_elements(&found, &model->elements[rank]) == 0);
    }
    REQUIRE(!collection_is_damaged(&collection));
}

static void change(struct model *model, size_t count, uint32_t adds_in_ten)
{
    struct collection collection;
    open_model(model, &collection);
    for (; count > 0; count--)
        (model->count == 0 || roll(model, 10) < adds_in_ten ? add : take)(model, &collection);
    if (model->count > 0)
        save(model, &collection);
    collection_close(&collection);
}

START_TEST(each_type_and_its_spliced_copy_follow_the_model_through_every_layout)
{
    for (enum entry_type type = ENTRY_SET; type <= ENTRY_LIST; type++) {
        struct model *model = model_new(type, type);
        for (size_t round = 0; round < ROUNDS; round++) {
            bool grows = round < ROUNDS / 3 || round > ROUNDS - 100;
            change(model, 1 + roll(model, model->count < 200 ? 4 : 16), grows ? 10 : 1);
            if (round % 50 == 0 || model->count < 200)
                check(model);
        }
        ck_assert_uint_gt(model->most, 3000);
        ck_assert_uint_ge(model->layout_changes, 3);
        model_free(model);
    }
}
END_TEST

START_TEST(a_small_change_to_a_large_collection_is_a_short_patch)
{
    for (enum entry_type type = ENTRY_SET; type <= ENTRY_LIST; type++) {
        struct model *model = model_new(type, 1);
        change(model, NAMES, 10);
        for (size_t round = 0; round < 500; round++)
            change(model, 1, 7);
        check(model);
        ck_assert_uint_gt(model->spliced_bytes, 0);
        ck_assert_uint_lt(model->spliced_bytes / 500, 600);
        model_free(model);
    }
}
END_TEST

static void note_seen(void *context, const struct element *element)
{
    ((bool *)context)[strtoul(element->bytes.data, NULL, 10) % NAMES] = true;
}

START_TEST(a_scan_reaches_what_stays_while_the_table_grows_and_shrinks)
{
    static bool seen[NAMES];
    struct collection set;
    char text[INTEGER_TEXT_MAX + 1];
    uint32_t cursor = 0;
    collection_create(&set, ENTRY_SET, 5);
    for (size_t i = 0; i < 500; i++)
        collection_add(&set, &(struct element){{text, (size_t)sprintf(text, "%zu.", i)}});
    size_t step = 0;
    do {
        cursor = collection_scan(&set, cursor, note_seen, seen);
        for (size_t i = 0; step < 200 && i < 40; i++) {
            struct slice passing = {text, (size_t)sprintf(text, "%zu.", 500 + step % 100 * 40 + i)};
            if (step < 100)
                collection_add(&set, &(struct element){passing});
            else
                REQUIRE(collection_discard(&set, passing));
        }
        step++;
    } while (cursor != 0);
    ck_assert_uint_gt(step, 200);
    ck_assert_ptr_null(memchr(seen, false, 500));
    collection_close(&set);
}
END_TEST

START_TEST(damaged_bytes_are_noticed_and_never_followed_out_of_the_value)
{
    uint64_t random = 1;
    size_t noticed = 0;
    for (size_t round = 0; round < 1500; round++) {
        char plan[2 + 3 * 6];
        for (size_t i = 0; i < sizeof plan; i++)
            plan[i] = (char)random_next(&random);
        if (round % 2 == 0)
            plan[2] = 0;
        REQUIRE(round % 10 != 0 || !damage_and_use((struct slice){plan, 2}));
        noticed += damage_and_use((struct slice){plan, sizeof plan});
    }
    ck_assert_uint_gt(noticed, 500);
}
END_TEST

TCase *collection_tests(void)
{
    return CASE_OF("collection",
                   each_type_and_its_spliced_copy_follow_the_model_through_every_layout,
                   a_small_change_to_a_large_collection_is_a_short_patch,
                   a_scan_reaches_what_stays_while_the_table_grows_and_shrinks,
                   damaged_bytes_are_noticed_and_never_followed_out_of_the_value);
}
