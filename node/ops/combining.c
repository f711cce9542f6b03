/* Unions, intersections and differences of sets and sorted sets. Only one key is open at a time.
 *
 * A union is built up from one key after another. An intersection is *sifted*: the members of its
 * smallest key are looked for in the others, a batch at a time. A difference is sifted too, unless
 * it is cheaper to copy the first key and take the others out. */
#include "node/ops/operand.h"

#include <math.h>

#include "common/alloc.h"
#include "common/quicksort.h"
#include "common/random.h"
#include "node/ops/work.h"

enum {
    BATCH_MAX = 256,
    SCORED_BYTES = 16, /* that a set's member gains in a sorted set */
    RANKING_READS = 3, /* of a member's bytes, to place it among those with the same score */
};

struct input {
    struct slice key;
    double weight;
    uint32_t count;
    uint32_t place;
};

struct combination {
    struct keyspace *keyspace;
    const struct request *request;
    struct result *result;
    struct buffer scratch; /* holds `inputs` */
    struct input *inputs;
    size_t input_count;
    struct operand source; /* the input that is open, */
    double weight;         /* and its weight */
    bool is_built;         /* otherwise, members go to the result as they are found */
    struct collection built;
};

struct sieve {
    struct combination *combination;
    struct operand first;
    struct element batch[BATCH_MAX];
    size_t count;
};

static bool stores(const struct combination *self)
{
    return self->request->code == OP_COMBINE_STORE;
}

static bool open_as(struct combination *self, const struct input *input, struct operand *operand)
{
    unsigned types = 1U << ENTRY_SET | 1U << request_type(self->request);
    if (!operand_read_other(operand, self->keyspace, self->request, input->key, types,
                            self->result))
        return false;
    size_t read =
        input->key.length + (operand->collection.is_packed ? operand->entry.value.length : 0);
    return work_add(self->keyspace, 0, read, self->result);
}

static bool open_input(struct combination *self, const struct input *input)
{
    self->weight = input->weight;
    return open_as(self, input, &self->source);
}

static void check_damage(struct combination *self, const struct operand *operand)
{
    if (collection_is_damaged(&operand->collection))
        self->result->status = STATUS_DAMAGED;
}

static int compare_inputs(void *context, const void *a, const void *b)
{
    const struct input *left = a;
    const struct input *right = b;
    (void)context;
    if (left->count != right->count)
        return left->count < right->count ? -1 : 1;
    return left->place < right->place ? -1 : 1;
}

static struct input read_input(struct reader *reader)
{
    struct input input = {.key = read_bytes(reader)};
    input.weight = read_score(reader);
    return input;
}

/* Smallest first, unless the first is to be subtracted from. That keeps an intersection short, and
 * rounds sums as Redis does. */
static bool read_inputs(struct combination *self)
{
    struct reader reader = reader_of(self->request->value);
    for (; reader_more(&reader); self->input_count++)
        read_input(&reader);
    if (reader.failed || self->input_count == 0) {
        self->result->status = STATUS_MALFORMED;
        return false;
    }
    size_t bytes = self->input_count * sizeof *self->inputs;
    work_make_room(self->keyspace, bytes);
    self->inputs = (void *)buffer_reserve(&self->scratch, bytes);
    reader = reader_of(self->request->value);
    for (uint32_t place = 0; place < self->input_count; place++) {
        struct input *input = &self->inputs[place];
        *input = read_input(&reader);
        if (!open_input(self, input))
            return false;
        input->count = (uint32_t)operand_count(&self->source);
        input->place = place;
    }
    struct sortable inputs = {self->inputs, self->input_count, sizeof *self->inputs,
                              compare_inputs};
    if (!(self->request->flags & TERM_EXCEPT))
        quicksort(&inputs, 0, inputs.count, &self->keyspace->random);
    return true;
}

/* What is only read may be longer than what can be stored. */
static size_t built_bytes_max(const struct combination *self)
{
    return 2 * self->keyspace->max_value;
}

/* Opens an input, with room for all of it to be added to what has been built. */
static bool open_to_copy(struct combination *self, const struct input *input,
                         struct operand *operand)
{
    if (!open_as(self, input, operand))
        return false;
    size_t bytes =
        collection_length_for(&self->built, (struct growth){0}, 0) + operand->entry.value.length +
        (operand->entry.type != self->built.type ? input->count : 0) * (size_t)SCORED_BYTES;
    return !self->is_built ||
           !work_make_room(self->keyspace,
                           self->scratch.capacity + MIN(bytes, built_bytes_max(self))) ||
           open_as(self, input, operand);
}

static bool visit(struct combination *self, const struct element *element)
{
    return work_add(self->keyspace, 1, element->bytes.length, self->result);
}

static bool may_rank(struct combination *self, const struct element *element)
{
    return self->built.type != ENTRY_SORTED_SET ||
           work_add(self->keyspace, 1, RANKING_READS * element->bytes.length, self->result);
}

static void build(struct combination *self, const struct element *element)
{
    if (!may_rank(self, element))
        return;
    collection_add(&self->built, element);
    if (!collection_fits(&self->built, (struct growth){0}, built_bytes_max(self)))
        self->result->status = stores(self) ? STATUS_VALUE_TOO_LARGE : STATUS_REPLY_TOO_LARGE;
}

static double or_zero(double score)
{
    return isnan(score) ? 0 : score;
}

static double score_in(const struct operand *operand, const struct element *element)
{
    return operand->entry.type == ENTRY_SET ? 1 : element->score;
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
    struct element new = {element->bytes, or_zero(self->weight * score_in(&self->source, element))};
    struct element old;
    if (!visit(self, element))
        return;
    if (!collection_find(&self->built, new.bytes, &old)) {
        build(self, &new);
    } else if (self->built.type == ENTRY_SORTED_SET) {
        new.score = aggregate(self, old.score, new.score);
        if (new.score != old.score && may_rank(self, &new))
            collection_rescore(&self->built, &new);
    }
}

static void subtract(void *context, const struct element *element)
{
    struct combination *self = context;
    if (visit(self, element))
        collection_discard(&self->built, element->bytes);
}

static void build_in_turn(struct combination *self)
{
    self->is_built = true;
    for (size_t i = 0; i < self->input_count; i++) {
        const struct input *input = &self->inputs[i];
        bool unites = i == 0 || !(self->request->flags & TERM_EXCEPT);
        if (!(unites ? open_to_copy : open_as)(self, input, &self->source))
            return;
        self->weight = input->weight;
        collection_each(&self->source.collection, unites ? unite : subtract, self);
        check_damage(self, &self->source);
    }
}

/* Keeps those of the batch that the open input allows. */
static void filter(struct sieve *sieve)
{
    struct combination *self = sieve->combination;
    size_t kept = 0;
    for (size_t i = 0; i < sieve->count && visit(self, &sieve->batch[i]); i++) {
        struct element each = sieve->batch[i];
        struct element other;
        bool is_shared = collection_find(&self->source.collection, each.bytes, &other);
        if (is_shared)
            each.score =
                aggregate(self, each.score, self->weight * score_in(&self->source, &other));
        if (is_shared == !(self->request->flags & TERM_EXCEPT))
            sieve->batch[kept++] = each;
    }
    sieve->count = kept;
    check_damage(self, &self->source);
}

static void finish_batch(struct sieve *sieve)
{
    struct combination *self = sieve->combination;
    for (size_t i = 1; i < self->input_count && sieve->count > 0; i++) {
        if (!open_input(self, &self->inputs[i]))
            break;
        if (operand_exists(&self->source) || !(self->request->flags & TERM_EXCEPT))
            filter(sieve);
    }
    for (size_t i = 0; i < sieve->count && self->result->status == STATUS_OK; i++) {
        if (self->is_built)
            build(self, &sieve->batch[i]);
        else if (self->request->flags & TERM_COUNT)
            self->result->number++;
        else
            operand_give(&sieve->first, &sieve->batch[i]);
    }
    sieve->count = 0;
}

/* How many more members it takes to reach the request's limit. */
static size_t count_wanted(const struct combination *self)
{
    int64_t limit = self->request->flags & TERM_COUNT ? self->request->amount : 0;
    return limit > 0 ? (size_t)MAX(limit - self->result->number, 0) : SIZE_MAX;
}

static bool wants_more(const struct combination *self)
{
    return self->result->status == STATUS_OK && count_wanted(self) > 0;
}

static void add_to_batch(void *context, const struct element *element)
{
    struct sieve *sieve = context;
    struct combination *self = sieve->combination;
    if (!wants_more(self) || !visit(self, element))
        return;
    double score = or_zero(self->inputs[0].weight * score_in(&sieve->first, element));
    sieve->batch[sieve->count++] = (struct element){element->bytes, score};
    if (sieve->count == MIN(BATCH_MAX, count_wanted(self)))
        finish_batch(sieve);
}

/* A sorted set goes in its order, in which the outcome is quicker to build. */
static void walk(struct sieve *sieve)
{
    struct collection *first = &sieve->first.collection;
    size_t count = collection_count(first);
    if (first->type == ENTRY_SORTED_SET) {
        for (size_t rank = 0; rank < count && wants_more(sieve->combination); rank++)
            collection_visit(first, rank, 1, false, add_to_batch, sieve);
        return;
    }
    uint32_t cursor = 0;
    do
        cursor = collection_scan(first, cursor, add_to_batch, sieve);
    while (cursor != 0 && wants_more(sieve->combination));
}

static void sift(struct combination *self)
{
    struct sieve sieve;
    sieve.combination = self;
    sieve.count = 0;
    self->is_built = stores(self) ||
                     (self->built.type == ENTRY_SORTED_SET && !(self->request->flags & TERM_COUNT));
    if (!open_to_copy(self, &self->inputs[0], &sieve.first))
        return;
    walk(&sieve);
    finish_batch(&sieve);
    check_damage(self, &sieve.first);
}

static bool is_best_sifted(const struct combination *self)
{
    size_t members = 0;
    size_t probes = 0;
    if (!(self->request->flags & TERM_EXCEPT))
        return self->request->flags & TERM_COMMON;
    for (size_t i = 1; i < self->input_count; i++) {
        members += self->inputs[i].count;
        probes += self->inputs[0].count;
    }
    return probes <= members + self->inputs[0].count;
}

/* `built` is to be closed even after a failure. */
static void combine(struct combination *self)
{
    enum entry_type type = request_type(self->request);
    collection_create(&self->built, type, (uint32_t)random_next(&self->keyspace->random));
    if (type != ENTRY_SET && type != ENTRY_SORTED_SET)
        self->result->status = STATUS_MALFORMED;
    else if (read_inputs(self))
        (is_best_sifted(self) ? sift : build_in_turn)(self);
    buffer_free(&self->scratch);
}

void op_combine(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct combination self = {keyspace, request, result};
    combine(&self);
    if (result->status == STATUS_OK && self.is_built) {
        work_make_room(keyspace, 2 * collection_length_for(&self.built, (struct growth){0}, 0));
        collection_each(&self.built, operand_give, &self.source);
    }
    ops_answer(keyspace, result);
    collection_close(&self.built);
}

void op_combine_store(struct keyspace *keyspace, const struct request *request,
                      struct result *result)
{
    struct combination self = {keyspace, request, result};
    combine(&self);
    operand_replace(keyspace, request, &self.built, result);
}
