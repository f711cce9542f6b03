#include "common/name_table.h"

#include <stdio.h>

#include "tests/unit/unit.h"

enum {
    NAMES = 600,
    IDS = 9,
    STEPS_PER_TIDE = 12000,
    TIDES = 6,
    NONE = -1,
};

struct model {
    struct name_table table;
    uint64_t values[NAMES][IDS]; /* 0 for one that does not hold the name */
    uint64_t added[NAMES];       /* when it was; 0 while it is absent */
    uint64_t clock;
    int cursor;
};

struct name {
    char bytes[32];
};

/* The first is empty, and the others have a zero byte in them. */
static struct slice text_of(int number, struct name *name)
{
    int length = snprintf(name->bytes, sizeof name->bytes, "_%*d", number % 20, number);
    name->bytes[0] = '\0';
    return (struct slice){name->bytes, number == 0 ? 0 : (size_t)length};
}

static struct name_entry *find(const struct name_table *table, int number)
{
    return number == NONE ? NULL : name_table_find(table, text_of(number, &(struct name){0}));
}

static int added_after(const struct model *model, uint64_t moment)
{
    int next = NONE;
    for (int i = 0; i < NAMES; i++) {
        if (model->added[i] > moment && (next == NONE || model->added[i] < model->added[next]))
            next = i;
    }
    return next;
}

static void hold(struct model *model, int number, uint64_t id)
{
    struct holder *holder = name_table_hold(&model->table, text_of(number, &(struct name){0}), id);
    REQUIRE(holder->id == id && holder->value == model->values[number][id]);
    holder->value = model->values[number][id] = ++model->clock;
    if (model->added[number] == 0)
        model->added[number] = model->clock;
}

static void note_gone(struct model *model, int number)
{
    if (model->cursor == number)
        model->cursor = added_after(model, model->added[number]);
    model->added[number] = 0;
    memset(model->values[number], 0, sizeof model->values[number]);
}

static uint64_t total_of(const struct model *model, int number)
{
    uint64_t total = 0;
    for (size_t id = 0; id < IDS; id++)
        total += model->values[number][id];
    return total;
}

static void release(struct model *model, int number, uint64_t id)
{
    struct name_entry *entry = find(&model->table, number);
    struct holder *holder = name_holder(entry, id);
    REQUIRE((holder != NULL) == (model->values[number][id] != 0));
    if (holder == NULL)
        return;
    model->values[number][id] = 0;
    REQUIRE(name_table_release(&model->table, entry, holder) == (total_of(model, number) == 0));
    if (total_of(model, number) == 0)
        note_gone(model, number);
}

static void compare(const struct model *model)
{
    const struct name_table *table = &model->table;
    const struct name_entry *previous = NULL;
    size_t count = 0;
    size_t least_bytes = 0;
    for (int i = added_after(model, 0); i != NONE; i = added_after(model, model->added[i])) {
        const struct name_entry *entry = find(table, i);
        REQUIRE(entry != NULL && entry->previous == previous);
        REQUIRE(entry == (previous != NULL ? previous->next : table->first));
        least_bytes +=
            name_cost(name_text(entry)) + (entry->holder_count - 1) * sizeof(struct holder);
        previous = entry;
        count++;
    }
    REQUIRE(table->last == previous && table->count == count);
    REQUIRE(table->bytes >= least_bytes && (table->bytes == 0) == (count == 0));
    for (int i = 0; i < NAMES; i++)
        REQUIRE(name_total(find(table, i)) == total_of(model, i));
}

static void take_step(struct model *model, uint64_t *random, bool is_rising)
{
    int number = (int)random_below(random, NAMES);
    uint64_t id = random_below(random, number % 2 == 0 ? IDS : 2);
    uint32_t dice = random_below(random, 100);
    struct name_entry *entry = find(&model->table, number);
    REQUIRE((entry != NULL) == (model->added[number] != 0));
    if (dice < (is_rising ? 80 : 1)) {
        hold(model, number, id);
    } else if (dice % 2 == 0) {
        release(model, number, id);
    } else if (entry != NULL) {
        if (dice % 3 == 0) {
            model->table.cursor = entry;
            model->cursor = number;
        }
        name_table_remove(&model->table, entry);
        note_gone(model, number);
    }
    REQUIRE(model->table.cursor == find(&model->table, model->cursor));
}

START_TEST(it_agrees_with_a_model_as_it_fills_and_empties)
{
    static struct model model = {.table.seed = 7, .cursor = NONE};
    size_t others_bytes = name_tables_total_bytes();
    uint64_t random = 1;
    for (int step = 1; step <= TIDES * STEPS_PER_TIDE; step++) {
        take_step(&model, &random, (step - 1) / STEPS_PER_TIDE % 2 == 0);
        REQUIRE(name_tables_total_bytes() == others_bytes + model.table.bytes);
        if (step % 1000 == 0)
            compare(&model);
    }
    name_table_clear(&model.table);
    ck_assert_uint_eq(name_tables_total_bytes(), others_bytes);
    ck_assert_uint_eq(model.table.seed, 7);
    ck_assert_ptr_null(find(&model.table, 1));
}
END_TEST

START_TEST(its_buckets_follow_its_names_a_few_at_a_time)
{
    enum {
        MANY = 20000
    };
    struct name_table table = {0};
    for (int i = 0; i < MANY; i++) {
        size_t bytes = table.bytes;
        struct name name;
        name_table_hold(&table, text_of(i, &name), 0);
        REQUIRE(table.bucket_count == table.count && table.bucket_capacity < 2 * table.count);
        REQUIRE(table.bytes == bytes + name_cost(text_of(i, &name)));
    }
    for (int i = 0; i < MANY; i++) {
        size_t buckets = table.bucket_count;
        REQUIRE(find(&table, i) == table.first);
        name_table_remove(&table, table.first);
        REQUIRE(buckets - table.bucket_count <= 3 && table.bucket_count <= 3 * table.count + 1);
        REQUIRE(table.bucket_capacity < 2 * table.bucket_count);
    }
    ck_assert_uint_eq(table.bytes, 0);
    name_table_clear(&table);
}
END_TEST

START_TEST(a_walk_meets_each_name_that_stays_once)
{
    struct name_table table = {0};
    for (int i = 0; i < NAMES; i++)
        name_table_hold(&table, text_of(i, &(struct name){0}), 0)->value = (uint64_t)i;
    uint64_t expected = 0;
    for (table.cursor = table.first; table.cursor != NULL; expected += 2) {
        REQUIRE(name_total(table.cursor) == expected);
        table.cursor = table.cursor->next;
        name_table_remove(&table, table.cursor);
    }
    ck_assert_uint_eq(expected, NAMES);
    ck_assert_uint_eq(table.count, NAMES / 2);
    name_table_clear(&table);
}
END_TEST

TCase *name_table_tests(void)
{
    return CASE_OF("name_table", it_agrees_with_a_model_as_it_fills_and_empties,
                   its_buckets_follow_its_names_a_few_at_a_time,
                   a_walk_meets_each_name_that_stays_once);
}
