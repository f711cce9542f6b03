/* Unions, intersections and differences of sets and sorted sets. The outcome is built up from one
 * key after another, so only one of them is open at a time. */
#include "node/ops/operand.h"

#include <math.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/random.h"

struct input {
    struct slice key;
    double weight;
    size_t count;
    size_t place;
};

struct combination {
    struct keyspace *keyspace;
    const struct request *request;
    struct result *result;
    struct input *inputs;
    size_t input_count;
    size_t walked;
    struct operand source; /* the input that is open, */
    double weight;         /* and its weight */
    struct collection *built;
    struct collection *spare;
    struct collection both[2];
};

static bool open_input(struct combination *self, const struct input *input)
{
    unsigned types = 1U << ENTRY_SET | 1U << request_type(self->request);
    self->weight = input->weight;
    return operand_read_other(&self->source, self->keyspace, self->request, input->key, types,
                              self->result);
}

static int compare_inputs(const void *a, const void *b)
{
    const struct input *left = a;
    const struct input *right = b;
    if (left->count != right->count)
        return left->count < right->count ? -1 : 1;
    return left->place < right->place ? -1 : 1;
}

/* Smallest first, unless the first is to be subtracted from. That keeps an intersection short, and
 * rounds sums as Redis does. */
static bool read_inputs(struct combination *self)
{
    size_t capacity = 0;
    struct reader reader = reader_of(self->request->value);
    while (reader_more(&reader)) {
        struct input input = {.key = read_bytes(&reader), .place = self->input_count};
        input.weight = read_score(&reader);
        if (reader.failed || !open_input(self, &input))
            break;
        input.count = operand_count(&self->source);
        self->inputs = must_grow(self->inputs, self->input_count, &capacity, sizeof input);
        self->inputs[self->input_count++] = input;
    }
    if (reader.failed || self->request->value.length == 0)
        self->result->status = STATUS_MALFORMED;
    if (self->result->status == STATUS_OK && !(self->request->flags & TERM_EXCEPT))
        qsort(self->inputs, self->input_count, sizeof *self->inputs, compare_inputs);
    return self->result->status == STATUS_OK;
}

static double or_zero(double score)
{
    return isnan(score) ? 0 : score;
}

static double weighted(const struct combination *self, const struct element *element)
{
    return self->weight * (self->source.entry.type == ENTRY_SET ? 1 : element->score);
}

static double aggregate(const struct combination *self, double total, double score)
{
    if (self->request->flags & TERM_HIGHER)
        return score > total ? score : total;
    if (self->request->flags & TERM_LOWER)
        return score < total ? score : total;
    return or_zero(total + score);
}

static void unite(void *context, const struct element *element)
{
    struct combination *self = context;
    struct element new = {element->bytes, or_zero(weighted(self, element))};
    struct element old;
    if (!collection_find(self->built, new.bytes, &old)) {
        collection_add(self->built, &new);
    } else if (self->built->type == ENTRY_SORTED_SET) {
        new.score = aggregate(self, old.score, new.score);
        if (new.score != old.score)
            collection_rescore(self->built, &new);
    }
}

static void subtract(void *context, const struct element *element)
{
    collection_discard(((struct combination *)context)->built, element->bytes);
}

/* Visits what has been built, and carries over what the open input allows. */
static void sift(void *context, const struct element *element)
{
    struct combination *self = context;
    struct element kept = *element;
    struct element other;
    bool is_shared = collection_find(&self->source.collection, kept.bytes, &other);
    if (is_shared == ((self->request->flags & TERM_EXCEPT) != 0))
        return;
    if (is_shared)
        kept.score = aggregate(self, kept.score, weighted(self, &other));
    collection_add(self->spare, &kept);
}

static void create(struct combination *self, struct collection *collection)
{
    collection_create(collection, request_type(self->request),
                      (uint32_t)random_next(&self->keyspace->random));
}

static void take_input(struct combination *self, bool is_first)
{
    uint32_t terms = self->request->flags;
    size_t built_count = collection_count(self->built);
    bool unites = is_first || !(terms & (TERM_COMMON | TERM_EXCEPT));
    bool sifts = !unites && ((terms & TERM_COMMON) || built_count < operand_count(&self->source));
    self->walked += sifts ? built_count : operand_count(&self->source);
    if (self->walked > ELEMENTS_WALKED_MAX) {
        self->result->status = STATUS_TOO_MANY_ELEMENTS;
    } else if (sifts) {
        struct collection *old = self->built;
        create(self, self->spare);
        collection_each(old, sift, self);
        collection_close(old);
        self->built = self->spare;
        self->spare = old;
    } else {
        collection_each(&self->source.collection, unites ? unite : subtract, self);
    }
    if (collection_is_damaged(&self->source.collection))
        self->result->status = STATUS_DAMAGED;
    else if (!collection_fits(self->built, (struct growth){0}, 2 * self->keyspace->max_value))
        self->result->status = STATUS_VALUE_TOO_LARGE;
}

/* Leaves the outcome in `built`, which is to be closed even after a failure. */
static void combine(struct combination *self)
{
    self->built = &self->both[0];
    self->spare = &self->both[1];
    if (request_type(self->request) != ENTRY_SET && request_type(self->request) != ENTRY_SORTED_SET)
        self->result->status = STATUS_MALFORMED;
    create(self, self->built);
    if (self->result->status == STATUS_OK && read_inputs(self)) {
        for (size_t i = 0; i < self->input_count && open_input(self, &self->inputs[i]); i++)
            take_input(self, i == 0);
    }
    free(self->inputs);
}

void op_combine(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct combination self = {keyspace, request, result};
    combine(&self);
    size_t count = collection_count(self.built);
    if (result->status == STATUS_OK && (request->flags & TERM_COUNT)) {
        result->number = (int64_t)MIN(count, request->amount > 0 ? (size_t)request->amount : count);
    } else if (result->status == STATUS_OK) {
        collection_each(self.built, operand_give, &self.source);
        operand_answer(&self.source);
    }
    collection_close(self.built);
}

void op_combine_store(struct keyspace *keyspace, const struct request *request,
                      struct result *result)
{
    struct combination self = {keyspace, request, result};
    combine(&self);
    operand_replace(keyspace, request, self.built, result);
}
