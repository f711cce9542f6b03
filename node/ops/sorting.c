/* OP_SORT and OP_SORT_STORE. The value holds, packed: the key to sort, how many to skip, how many
 * to take or -1, the pattern to sort by or none, and then the patterns of what to give for each.
 *
 * In a pattern, the first "*" stands for the element, and a "->" after it leads to a hash's field.
 * "#" is the element itself. The result has for each a packed 1 and its bytes, or 0. */
#include "node/ops/operand.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/random.h"
#include "node/types/fields.h"

struct sorted {
    struct slice bytes;
    struct slice text; /* to sort by, under TERM_BY_BYTES; no `data` if there is none */
    double score;
};

struct sorting {
    struct keyspace *keyspace;
    const struct request *request;
    struct result *result;
    struct buffer key;
    struct sorted *all;
    size_t count;
    size_t capacity;
    struct collection *built; /* NULL unless the outcome is stored */
};

/* Gives no `data` where there is no such string or field. */
static struct slice follow(struct sorting *self, struct slice pattern, struct slice element)
{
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

static void list(void *context, const struct element *element)
{
    struct sorting *self = context;
    self->all = must_grow(self->all, self->count, &self->capacity, sizeof *self->all);
    self->all[self->count++] = (struct sorted){element->bytes};
}

static int compare(const void *a, const void *b)
{
    const struct sorted *left = a;
    const struct sorted *right = b;
    if (left->score != right->score)
        return left->score < right->score ? -1 : 1;
    int order = compare_bytes(left->text, right->text);
    return order != 0 ? order : compare_bytes(left->bytes, right->bytes);
}

static void sort_by(struct sorting *self, struct slice pattern)
{
    for (size_t i = 0; i < self->count && self->result->status == STATUS_OK; i++) {
        struct sorted *each = &self->all[i];
        struct slice text = pattern.length > 0 ? follow(self, pattern, each->bytes) : each->bytes;
        bool is_in_range;
        if (self->request->flags & TERM_BY_BYTES)
            *each = (struct sorted){each->bytes, text, text.data != NULL};
        else if (text.data != NULL &&
                 (!parse_score_loosely(text, &each->score, &is_in_range) || !is_in_range))
            self->result->status = STATUS_NOT_FLOAT;
    }
    if (self->count > 0 && self->result->status == STATUS_OK)
        qsort(self->all, self->count, sizeof *self->all, compare);
}

static void give(struct sorting *self, struct slice bytes)
{
    struct keyspace *keyspace = self->keyspace;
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

static void give_range(struct sorting *self, size_t skipped, size_t taken, struct reader patterns)
{
    size_t walked = self->count;
    skipped = MIN(skipped, self->count);
    taken = MIN(taken, self->count - skipped);
    for (size_t i = skipped; i < skipped + taken && self->result->status == STATUS_OK; i++) {
        size_t place = self->request->flags & TERM_REVERSE ? self->count - 1 - i : i;
        struct slice element = self->all[place].bytes;
        if (!reader_more(&patterns))
            give(self, element);
        for (struct reader each = patterns;
             reader_more(&each) && self->result->status == STATUS_OK;) {
            give(self, follow(self, read_bytes(&each), element));
            if (++walked > ELEMENTS_WALKED_MAX)
                self->result->status = STATUS_TOO_MANY_ELEMENTS;
        }
    }
}

static void sort(struct sorting *self)
{
    struct operand source;
    struct reader reader = reader_of(self->request->value);
    struct slice key = read_bytes(&reader);
    uint64_t skipped = read_uint(&reader);
    uint64_t taken = (uint64_t)read_int(&reader);
    struct slice pattern = read_bytes(&reader);
    unsigned types = 1U << ENTRY_SET | 1U << ENTRY_SORTED_SET | 1U << ENTRY_LIST;
    if (reader.failed)
        self->result->status = STATUS_MALFORMED;
    if (!operand_read_other(&source, self->keyspace, self->request, key, types, self->result))
        return;
    if (operand_count(&source) > ELEMENTS_WALKED_MAX) {
        self->result->status = STATUS_TOO_MANY_ELEMENTS;
        return;
    }
    collection_each(&source.collection, list, self);
    if (!(self->request->flags & TERM_UNSORTED))
        sort_by(self, pattern);
    else if (source.entry.type == ENTRY_SET && self->count > 0)
        qsort(self->all, self->count, sizeof *self->all, compare);
    give_range(self, skipped, taken, reader);
    operand_answer(&source);
    buffer_free(&self->key);
    free(self->all);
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
