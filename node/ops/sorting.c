/* OP_SORT and OP_SORT_STORE. The value holds, packed: the key to sort, how many to skip, how many
 * to take or -1, the pattern to sort by or none, and then the patterns of what to give for each.
 *
 * In a pattern, the first "*" stands for the element, and a "->" after it leads to a hash's field.
 * "#" is the element itself. The result has for each a packed 1 and its bytes, or 0. */
#include "node/ops/operand.h"

#include "common/alloc.h"
#include "common/quicksort.h"
#include "common/random.h"
#include "node/ops/work.h"
#include "node/types/fields.h"

/* It is kept short, since there is one for every element. */
struct sorted {
    const char *bytes;
    union {
        double score;
        const char *text; /* under TERM_BY_BYTES with a pattern; NULL if there is none */
    };
    uint32_t length;
    uint32_t text_length;
};

struct sorting {
    struct keyspace *keyspace;
    const struct request *request;
    struct result *result;
    struct collection *built; /* NULL unless the outcome is stored */
    struct operand source;
    struct slice pattern;
    struct reader patterns;
    bool is_by_text;
    struct buffer key;
    struct buffer all; /* of struct sorted */
};

/* Gives no `data` where there is no such string or field. */
static struct slice follow(struct sorting *self, struct slice pattern, struct slice element)
{
    if (!work_add(self->keyspace, 0, pattern.length + element.length, self->result))
        return (struct slice){0};
    const char *star = memchr(pattern.data, '*', pattern.length);
    if (star == NULL)
        return slice_equal(pattern, slice_of("#")) ? element : (struct slice){0};
    struct slice rest = slice_from(pattern, (size_t)(star + 1 - pattern.data));
    const char *arrow = memmem(rest.data, rest.length, "->", 2);
    struct slice name = {0};
    if (arrow != NULL && arrow + 2 < rest.data + rest.length) {
        name = slice_from(rest, (size_t)(arrow + 2 - rest.data));
        rest.length -= name.length + 2;
    }
    if (pattern.length + element.length > KEY_BYTES_MAX)
        return (struct slice){0};
    buffer_clear(&self->key);
    buffer_append(&self->key, pattern.data, (size_t)(star - pattern.data));
    buffer_add(&self->key, element);
    buffer_add(&self->key, rest);
    struct entry entry;
    if (!ops_other_entry(self->keyspace, self->request, buffer_slice(&self->key), &entry,
                         self->result) ||
        entry.type != (name.length > 0 ? ENTRY_HASH : ENTRY_STRING))
        return (struct slice){0};
    if (entry.type == ENTRY_STRING)
        return entry.value;
    struct fields fields;
    struct field field;
    fields_open(&fields, entry.value, 0, self->keyspace->max_value);
    return fields_find(&fields, name, &field) ? field.value : (struct slice){0};
}

/* A number that orders texts by their first bytes, so that most comparisons need not fetch them. */
static double score_of_beginning(struct slice text)
{
    enum {
        EXACT_BYTES = 6 /* that a double holds */
    };
    uint64_t number = 0;
    for (size_t i = 0; i < EXACT_BYTES; i++)
        number = number << 8 | (i < text.length ? (unsigned char)text.data[i] : 0);
    return (double)number;
}

static void list(void *context, const struct element *element)
{
    struct sorting *self = context;
    struct sorted each = {element->bytes.data, .length = (uint32_t)element->bytes.length};
    struct slice text = element->bytes;
    bool is_in_range;
    if (!work_add(self->keyspace, 1, 0, self->result))
        return;
    if (self->pattern.length > 0)
        text = follow(self, self->pattern, element->bytes);
    if (self->is_by_text && self->pattern.length == 0) {
        each.score = score_of_beginning(text);
    } else if (self->is_by_text) {
        each.text = text.data;
        each.text_length = (uint32_t)text.length;
    } else if (text.data != NULL && work_add(self->keyspace, 0, text.length, self->result) &&
               (!parse_score_loosely(text, &each.score, &is_in_range) || !is_in_range)) {
        self->result->status = STATUS_NOT_FLOAT;
    }
    buffer_append(&self->all, &each, sizeof each);
}

static int compare_texts(struct sorting *self, const struct sorted *a, const struct sorted *b)
{
    if (a->text == NULL || b->text == NULL)
        return (a->text != NULL) - (b->text != NULL);
    return work_compare(self->keyspace, (struct slice){a->text, a->text_length},
                        (struct slice){b->text, b->text_length}, self->result);
}

static int compare(void *context, const void *a, const void *b)
{
    struct sorting *self = context;
    const struct sorted *left = a;
    const struct sorted *right = b;
    int order = self->is_by_text && self->pattern.length > 0
                    ? compare_texts(self, left, right)
                    : (left->score > right->score) - (left->score < right->score);
    return order != 0 ? order
                      : work_compare(self->keyspace, (struct slice){left->bytes, left->length},
                                     (struct slice){right->bytes, right->length}, self->result);
}

static void give(struct sorting *self, struct slice bytes)
{
    struct keyspace *keyspace = self->keyspace;
    if (self->result->status != STATUS_OK)
        return;
    if (self->built != NULL) {
        struct growth growth = {0};
        growth_add(&growth, bytes.length);
        if (collection_fits(self->built, growth, keyspace->max_value))
            collection_insert(self->built, collection_count(self->built), bytes);
        else
            self->result->status = STATUS_VALUE_TOO_LARGE;
        return;
    }
    pack_uint(&keyspace->answer, bytes.data != NULL);
    if (bytes.data != NULL)
        pack_bytes(&keyspace->answer, bytes);
    self->result->number++;
    ops_check_answer(keyspace, self->result);
}

/* Gives an element, or what the patterns make of it. */
static void give_for(void *context, const struct element *element)
{
    struct sorting *self = context;
    if (!reader_more(&self->patterns))
        give(self, element->bytes);
    for (struct reader each = self->patterns;
         reader_more(&each) && work_add(self->keyspace, 1, 0, self->result);)
        give(self, follow(self, read_bytes(&each), element->bytes));
}

/* Gives the `count` elements from the rank `first`, as they would be if all were sorted. */
static void give_sorted(struct sorting *self, size_t first, size_t count, bool is_reversed)
{
    size_t size = operand_count(&self->source);
    buffer_reserve(&self->all, MIN(size, WORK_ELEMENTS_MAX) * sizeof(struct sorted));
    collection_each(&self->source.collection, list, self);
    struct sorted *all = (void *)self->all.memory;
    if (self->result->status == STATUS_OK && buffer_length(&self->all) != size * sizeof *all)
        self->result->status = STATUS_DAMAGED;
    if (self->result->status != STATUS_OK)
        return;
    quicksort(&(struct sortable){all, size, sizeof *all, compare, self}, first, count,
              &self->keyspace->random);
    for (size_t i = 0; i < count; i++) {
        const struct sorted *each = &all[first + (is_reversed ? count - 1 - i : i)];
        give_for(self, &(struct element){{each->bytes, each->length}});
    }
}

static bool open_source(struct sorting *self, struct slice key)
{
    unsigned types = 1U << ENTRY_SET | 1U << ENTRY_SORTED_SET | 1U << ENTRY_LIST;
    return operand_read_other(&self->source, self->keyspace, self->request, key, types,
                              self->result);
}

static bool keeps_order(const struct sorting *self)
{
    return (self->request->flags & TERM_UNSORTED) && self->source.entry.type != ENTRY_SET;
}

/* The scratch memory, and the part of the source that is given. */
static size_t bytes_needed(const struct sorting *self, uint64_t taken)
{
    size_t size = operand_count(&self->source);
    size_t given = self->source.entry.value.length / MAX(size, 1) * MIN(taken, size);
    return given + (keeps_order(self) ? 0 : MIN(size, WORK_ELEMENTS_MAX) * sizeof(struct sorted));
}

static void sort(struct sorting *self)
{
    uint32_t terms = self->request->flags;
    struct reader reader = reader_of(self->request->value);
    struct slice key = read_bytes(&reader);
    uint64_t skipped = read_uint(&reader);
    uint64_t taken = (uint64_t)read_int(&reader);
    self->pattern = read_bytes(&reader);
    self->patterns = reader;
    self->is_by_text = terms & (TERM_BY_BYTES | TERM_UNSORTED);
    if (terms & TERM_UNSORTED)
        self->pattern.length = 0;
    if (reader.failed)
        self->result->status = STATUS_MALFORMED;
    if (!open_source(self, key) ||
        (work_make_room(self->keyspace, bytes_needed(self, taken)) && !open_source(self, key)))
        return;
    size_t size = operand_count(&self->source);
    skipped = MIN(skipped, size);
    taken = MIN(taken, size - skipped);
    size_t first = terms & TERM_REVERSE ? size - skipped - taken : skipped;
    if (!work_add(self->keyspace, taken, 0, self->result))
        return;
    if (!keeps_order(self))
        give_sorted(self, first, taken, terms & TERM_REVERSE);
    else
        collection_visit(&self->source.collection, first, taken, terms & TERM_REVERSE, give_for,
                         self);
    operand_answer(&self->source);
    buffer_free(&self->key);
    buffer_free(&self->all);
}

void op_sort(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    sort(&(struct sorting){keyspace, request, result});
}

void op_sort_store(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct collection built;
    collection_create(&built, ENTRY_LIST, (uint32_t)random_next(&keyspace->random));
    sort(&(struct sorting){keyspace, request, result, .built = &built});
    operand_replace(keyspace, request, &built, result);
}
