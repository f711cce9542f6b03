/* Operations on the members of sets and sorted sets, by name or at random. */
#include "node/ops/operand.h"

#include <math.h>

#include "common/alloc.h"
#include "common/glob.h"
#include "common/random.h"
#include "node/ops/sample.h"
#include "node/ops/work.h"

static bool check_members(const struct request *request, struct result *result)
{
    if (request_type(request) == ENTRY_LIST)
        result->status = STATUS_MALFORMED;
    return result->status == STATUS_OK;
}

static struct element read_element(struct reader *reader, const struct request *request)
{
    struct element element = {read_bytes(reader), 0};
    if (request_type(request) == ENTRY_SORTED_SET)
        element.score = read_score(reader);
    return element;
}

static struct growth measure(const struct request *request, struct result *result)
{
    struct growth growth = {0};
    struct reader reader = reader_of(request->value);
    while (reader_more(&reader))
        growth_add(&growth, read_element(&reader, request).bytes.length);
    if (reader.failed)
        result->status = STATUS_MALFORMED;
    return growth;
}

/* Counts only the members that are new, and each of those once. */
static bool new_members_fit(struct operand *operand, const struct request *request)
{
    struct growth growth = {0};
    struct collection counted;
    bool fits = true;
    collection_create(&counted, ENTRY_SET, (uint32_t)random_next(&operand->keyspace->random));
    for (struct reader reader = reader_of(request->value); fits && reader_more(&reader);) {
        struct element element = read_element(&reader, request);
        if (collection_find(&operand->collection, element.bytes, &(struct element){0}) ||
            collection_find(&counted, element.bytes, &(struct element){0}))
            continue;
        collection_add(&counted, &element);
        growth_add(&growth, element.bytes.length);
        fits = operand_fits(operand, growth);
    }
    collection_close(&counted);
    operand->growth = growth;
    return fits;
}

/* A full collection still takes the members that it has. */
static bool open_to_add(struct operand *operand, struct keyspace *keyspace,
                        const struct request *request, struct result *result)
{
    struct growth growth = measure(request, result);
    return check_members(request, result) &&
           operand_open(operand, keyspace, request, growth, result) &&
           ((request->options & OPTION_IF_PRESENT) ||
            collection_fits(&operand->collection, growth, keyspace->max_value) ||
            new_members_fit(operand, request));
}

enum addition {
    ADDITION_UNMET,
    ADDITION_SAME,
    ADDITION_RESCORED,
    ADDITION_NEW,
};

/* `old` is NULL for a member that is not there. */
static enum addition add(struct operand *operand, const struct request *request,
                         const struct element *element, const struct element *old)
{
    if (request->options & (old != NULL ? OPTION_IF_ABSENT : OPTION_IF_PRESENT))
        return ADDITION_UNMET;
    if (old == NULL) {
        collection_add(operand_change(operand), element);
        return ADDITION_NEW;
    }
    if (((request->flags & TERM_HIGHER) && element->score <= old->score) ||
        ((request->flags & TERM_LOWER) && element->score >= old->score))
        return ADDITION_UNMET;
    if (element->score == old->score)
        return ADDITION_SAME;
    collection_rescore(operand_change(operand), element);
    return ADDITION_RESCORED;
}

void op_add(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand operand;
    if (!open_to_add(&operand, keyspace, request, result))
        return;
    enum addition counted = request->flags & TERM_CHANGED ? ADDITION_RESCORED : ADDITION_NEW;
    for (struct reader reader = reader_of(request->value); reader_more(&reader);) {
        struct element element = read_element(&reader, request);
        struct element old;
        bool is_there = collection_find(&operand.collection, element.bytes, &old);
        result->number += add(&operand, request, &element, is_there ? &old : NULL) >= counted;
    }
    operand_save(&operand);
}

void op_add_score(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand operand;
    struct reader reader = reader_of(request->value);
    struct element element = read_element(&reader, request);
    struct element old;
    if (request->value.length == 0)
        result->status = STATUS_MALFORMED;
    if (!open_to_add(&operand, keyspace, request, result))
        return;
    bool is_there = collection_find(&operand.collection, element.bytes, &old);
    if (is_there && !(request->options & OPTION_IF_ABSENT))
        element.score += old.score;
    if (isnan(element.score))
        result->status = STATUS_SCORE_NOT_NUMBER;
    else if (add(&operand, request, &element, is_there ? &old : NULL) == ADDITION_UNMET)
        result->status = STATUS_UNMET;
    else
        result->number = (int64_t)score_bits(element.score);
    operand_save(&operand);
}

/* Returns how many of the packed members were there. With `has_scores`, a score follows each. */
static int64_t discard(struct operand *operand, struct slice members, bool has_scores)
{
    int64_t count = 0;
    for (struct reader reader = reader_of(members); reader_more(&reader);) {
        struct slice member = read_bytes(&reader);
        if (has_scores)
            read_score(&reader);
        if (!reader.failed &&
            (count > 0 || collection_find(&operand->collection, member, &(struct element){0})))
            count += collection_discard(operand_change(operand), member);
    }
    return count;
}

void op_discard(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand operand;
    if (!check_members(request, result) ||
        !operand_open(&operand, keyspace, request, (struct growth){0}, result))
        return;
    result->number = discard(&operand, request->value, false);
    operand_save_removal(&operand);
}

void op_look_up(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand operand;
    if (!check_members(request, result) || !operand_read(&operand, keyspace, request, result))
        return;
    for (struct reader members = reader_of(request->value); reader_more(&members);) {
        struct element element;
        bool is_found = collection_find(&operand.collection, read_bytes(&members), &element);
        pack_uint(&keyspace->answer, is_found);
        if (is_found && operand.has_scores)
            pack_score(&keyspace->answer, element.score);
        result->number++;
    }
    operand_answer(&operand);
}

void op_rank(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand operand;
    struct bound bound = {0};
    if (request_type(request) != ENTRY_SORTED_SET)
        result->status = STATUS_MALFORMED;
    if (result->status != STATUS_OK || !operand_read(&operand, keyspace, request, result))
        return;
    if (collection_find(&operand.collection, request->value, &bound.at)) {
        int64_t rank = (int64_t)collection_rank(&operand.collection, &bound);
        result->number =
            request->flags & TERM_REVERSE ? (int64_t)operand_count(&operand) - 1 - rank : rank;
    } else {
        result->status = STATUS_MISS;
    }
    operand_answer(&operand);
}

static void each_member(void *context, element_visitor *visit, void *visit_context)
{
    collection_each(&((struct operand *)context)->collection, visit, visit_context);
}

static struct element pick_member(void *context, uint64_t *random)
{
    return collection_pick(&((struct operand *)context)->collection, random);
}

static void give_sample(struct operand *operand, int64_t amount)
{
    struct population population = {operand_count(operand), operand, each_member, pick_member,
                                    operand_give};
    sample(operand->keyspace, &population, amount, operand->result);
    operand_answer(operand);
}

void op_pick(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand operand;
    if (check_members(request, result) && operand_read(&operand, keyspace, request, result) &&
        (!sample_make_room(keyspace, operand_count(&operand), request->amount) ||
         operand_read(&operand, keyspace, request, result)))
        give_sample(&operand, request->amount);
}

void op_take(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand operand;
    if (!check_members(request, result) ||
        !operand_open(&operand, keyspace, request, (struct growth){0}, result))
        return;
    give_sample(&operand, MAX(request->amount, 0));
    if (result->number > 0 && (size_t)result->number == operand_count(&operand))
        ops_erase(keyspace, &request->key, result);
    else
        discard(&operand, result->value, operand.has_scores);
    operand_save(&operand);
}

struct page {
    struct operand operand;
    struct slice pattern;
    size_t visited;
};

static void give_if_matching(void *context, const struct element *element)
{
    struct page *page = context;
    page->visited++;
    if (work_matches(page->operand.keyspace, page->pattern, element->bytes, page->operand.result))
        operand_give(&page->operand, element);
}

void op_page(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct page page;
    page.pattern = request->value;
    page.visited = 0;
    if (request->value.length > PATTERN_BYTES_MAX)
        result->status = STATUS_MALFORMED;
    if (!check_members(request, result) || !operand_read(&page.operand, keyspace, request, result))
        return;
    uint32_t cursor = (uint32_t)request->version;
    do
        cursor = collection_scan(&page.operand.collection, cursor, give_if_matching, &page);
    while (cursor != 0 && page.visited < ops_page_size(request) && !work_fills_page(keyspace));
    result->version = cursor;
    result->flags = page.operand.collection.is_packed;
    operand_answer(&page.operand);
}

void op_move_member(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct reader reader = reader_of(request->value);
    struct slice to = read_bytes(&reader);
    struct request step = {.value = reader_rest(&reader), .flags = ENTRY_SET};
    struct slice member = read_bytes(&reader);
    struct operand operand;
    if (reader.failed || reader_more(&reader) || request_type(request) != ENTRY_SET)
        result->status = STATUS_MALFORMED;
    if (!ops_other_key(keyspace, request, to, &step.key, result) ||
        !operand_read(&operand, keyspace, request, result) || !operand_exists(&operand))
        return;
    bool is_there = collection_find(&operand.collection, member, &(struct element){0});
    if (!operand_read_other(&operand, keyspace, request, to, 1 << ENTRY_SET, result))
        return;
    if (!is_there)
        result->status = STATUS_MISS;
    if (!is_there || slice_equal(to, request->key.bytes))
        return;
    op_add(keyspace, &step, result);
    step.key = request->key;
    if (result->status == STATUS_OK)
        op_discard(keyspace, &step, result);
}
