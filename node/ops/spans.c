/* Operations on runs of a list or sorted set, and on its ends. common/elements.h has a span's form.
 */
#include "node/ops/operand.h"

#include "common/alloc.h"
#include "common/random.h"

struct span {
    size_t first; /* the lowest rank, whichever way it is read */
    size_t count;
};

static struct span between_ranks(struct reader *reader, size_t size, bool is_reversed)
{
    int64_t count = (int64_t)size;
    int64_t first = read_int(reader);
    int64_t last = read_int(reader);
    first = first < 0 ? MAX(first + count, 0) : first;
    last = MIN(last < 0 ? last + count : last, count - 1);
    if (first > last)
        return (struct span){0, 0};
    return (struct span){(size_t)(is_reversed ? count - 1 - last : first),
                         (size_t)(last - first + 1)};
}

static size_t rank_of_end(struct collection *collection, struct reader *reader, uint32_t terms,
                          bool is_high)
{
    uint64_t end = read_uint_max(reader, END_HIGHEST);
    if (end == END_LOWEST || end == END_HIGHEST)
        return end == END_LOWEST ? 0 : collection_count(collection);
    struct bound bound = {.ignores_score = !(terms & TERM_BY_SCORE),
                          .ignores_bytes = terms & TERM_BY_SCORE,
                          .is_after = is_high == (end == END_INCLUDED)};
    if (terms & TERM_BY_SCORE)
        bound.at.score = read_score(reader);
    else
        bound.at.bytes = read_bytes(reader);
    return collection_rank(collection, &bound);
}

/* What is left after skipping and taking, from the low end or the high. */
static struct span narrow(struct span span, uint64_t skipped, uint64_t taken, bool is_reversed)
{
    skipped = MIN(skipped, span.count);
    taken = MIN(taken, span.count - skipped);
    return (struct span){span.first + (is_reversed ? span.count - skipped - taken : skipped),
                         taken};
}

/* A set has only the span of all its members. Returns false with the status. */
static bool read_span(struct operand *operand, struct slice packed, uint32_t terms,
                      struct span *span)
{
    struct collection *collection = &operand->collection;
    struct reader reader = reader_of(packed);
    bool is_reversed = terms & TERM_REVERSE;
    bool is_by_rank = !(terms & (TERM_BY_SCORE | TERM_BY_BYTES));
    *span = (struct span){0, collection_count(collection)};
    if (packed.length == 0)
        return true;
    if (collection->type == ENTRY_SET || (collection->type == ENTRY_LIST && !is_by_rank)) {
        reader_fail(&reader);
    } else if (is_by_rank) {
        *span = between_ranks(&reader, span->count, is_reversed);
    } else {
        span->first = rank_of_end(collection, &reader, terms, false);
        size_t end = rank_of_end(collection, &reader, terms, true);
        span->count = end - MIN(span->first, end);
    }
    if (reader_more(&reader)) {
        uint64_t skipped = (uint64_t)read_int(&reader);
        *span = narrow(*span, skipped, (uint64_t)read_int(&reader), is_reversed);
    }
    if (reader.failed)
        operand->result->status = STATUS_MALFORMED;
    return !reader.failed;
}

void op_span(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand operand;
    struct span span;
    if (!operand_read(&operand, keyspace, request, result) ||
        !read_span(&operand, request->value, request->flags, &span))
        return;
    if (request->flags & TERM_COUNT)
        result->number = (int64_t)span.count;
    else if (request_type(request) == ENTRY_SET)
        collection_each(&operand.collection, operand_give, &operand);
    else
        collection_visit(&operand.collection, span.first, span.count, request->flags & TERM_REVERSE,
                         operand_give, &operand);
    operand_answer(&operand);
}

static void add_to(void *context, const struct element *element)
{
    collection_add(context, element);
}

void op_span_store(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand source;
    struct collection built;
    struct span span;
    struct reader reader = reader_of(request->value);
    if (request_type(request) != ENTRY_SORTED_SET)
        result->status = STATUS_MALFORMED;
    if (!operand_read_other(&source, keyspace, request, read_bytes(&reader), 1 << ENTRY_SORTED_SET,
                            result) ||
        !read_span(&source, reader_rest(&reader), request->flags, &span))
        return;
    collection_create(&built, ENTRY_SORTED_SET, (uint32_t)random_next(&keyspace->random));
    collection_visit(&source.collection, span.first, span.count, false, add_to, &built);
    operand_answer(&source);
    operand_replace(keyspace, request, &built, result);
}

static bool open_in_order(struct operand *operand, struct keyspace *keyspace,
                          const struct request *request, struct result *result)
{
    if (request_type(request) == ENTRY_SET)
        result->status = STATUS_MALFORMED;
    return result->status == STATUS_OK &&
           operand_open(operand, keyspace, request, (struct growth){0}, result);
}

static void remove_span(struct operand *operand, struct span span)
{
    if (span.count > 0)
        collection_remove(operand_change(operand), span.first, span.count);
}

void op_trim(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand operand;
    struct span span;
    if (!open_in_order(&operand, keyspace, request, result) ||
        !read_span(&operand, request->value, request->flags, &span))
        return;
    size_t count = operand_count(&operand);
    if (request->flags & TERM_OUTSIDE) {
        size_t end = span.first + span.count;
        remove_span(&operand, (struct span){end, count - end});
        span = (struct span){0, MIN(span.first, operand_count(&operand))};
    }
    remove_span(&operand, span);
    result->number = (int64_t)(count - operand_count(&operand));
    /* As in Redis, an LTRIM that removes nothing is a write all the same, which WATCH sees. */
    if ((request->flags & TERM_OUTSIDE) && count > 0 && !operand.is_changed)
        ops_patch(keyspace, &operand.entry, slice_of(""), result);
    operand_save_removal(&operand);
}

void op_pop(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand operand;
    bool is_reversed = request->flags & TERM_REVERSE;
    if (!open_in_order(&operand, keyspace, request, result))
        return;
    struct span span = narrow((struct span){0, operand_count(&operand)}, 0,
                              (uint64_t)request->amount, is_reversed);
    collection_visit(&operand.collection, span.first, span.count, is_reversed, operand_give,
                     &operand);
    operand_answer(&operand);
    if (!operand_exists(&operand))
        result->status = STATUS_MISS;
    remove_span(&operand, span);
    operand_save(&operand);
}

void op_pop_first(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct request pop = *request;
    for (struct reader keys = reader_of(request->value); reader_more(&keys);) {
        struct slice key = read_bytes(&keys);
        result->status = STATUS_OK;
        if (!ops_other_key(keyspace, request, key, &pop.key, result))
            return;
        buffer_clear(&keyspace->answer);
        pack_bytes(&keyspace->answer, key);
        op_pop(keyspace, &pop, result);
        if (result->status != STATUS_MISS)
            return;
    }
    *result = (struct result){.status = STATUS_MISS};
}
