/* Operations that only lists have. */
#include "node/ops/operand.h"

#include "common/alloc.h"

static bool open_list(struct operand *operand, struct keyspace *keyspace,
                      const struct request *request, struct growth growth, struct result *result)
{
    if (request_type(request) != ENTRY_LIST)
        result->status = STATUS_MALFORMED;
    return result->status == STATUS_OK && operand_open(operand, keyspace, request, growth, result);
}

/* A missing key gives STATUS_MISS. */
static bool open_existing(struct operand *operand, struct keyspace *keyspace,
                          const struct request *request, struct growth growth,
                          struct result *result)
{
    if (open_list(operand, keyspace, request, growth, result) && !operand_exists(operand))
        result->status = STATUS_MISS;
    return result->status == STATUS_OK;
}

static struct growth growth_of(struct slice item)
{
    struct growth growth = {0};
    growth_add(&growth, item.length);
    return growth;
}

void op_push(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand operand;
    struct growth growth = {0};
    struct reader items = reader_of(request->value);
    while (reader_more(&items))
        growth_add(&growth, read_bytes(&items).length);
    if (items.failed)
        result->status = STATUS_MALFORMED;
    if (!(request->options & OPTION_IF_PRESENT ? open_existing : open_list)(
            &operand, keyspace, request, growth, result) ||
        !operand_fits(&operand, growth))
        return;
    for (items = reader_of(request->value); reader_more(&items);) {
        size_t rank = request->flags & TERM_TO_RIGHT ? operand_count(&operand) : 0;
        collection_insert(operand_change(&operand), rank, read_bytes(&items));
    }
    result->number = (int64_t)operand_count(&operand);
    operand_save(&operand);
}

/* Steps from one end of a list to the items that equal `item`. */
struct search {
    struct collection *list;
    struct slice item;
    bool is_reversed;
    size_t passed;
    size_t passed_max;
    size_t rank; /* of the last that was found */
};

static bool find_next(struct search *search)
{
    size_t count = collection_count(search->list);
    while (search->passed < MIN(count, search->passed_max) &&
           !collection_is_damaged(search->list)) {
        search->rank = search->is_reversed ? count - 1 - search->passed : search->passed;
        search->passed++;
        if (slice_equal(collection_at(search->list, search->rank).bytes, search->item))
            return true;
    }
    return false;
}

void op_insert(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand operand;
    struct reader reader = reader_of(request->value);
    struct search search = {&operand.collection, read_bytes(&reader), .passed_max = SIZE_MAX};
    struct slice item = read_bytes(&reader);
    if (reader.failed)
        result->status = STATUS_MALFORMED;
    if (!open_existing(&operand, keyspace, request, growth_of(item), result))
        return;
    result->number = -1;
    if (find_next(&search) && operand_fits(&operand, operand.growth)) {
        collection_insert(operand_change(&operand),
                          search.rank + ((request->flags & TERM_TO_RIGHT) != 0), item);
        result->number = (int64_t)operand_count(&operand);
    }
    operand_save(&operand);
}

void op_replace(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand operand;
    if (!open_existing(&operand, keyspace, request, growth_of(request->value), result))
        return;
    size_t count = operand_count(&operand);
    size_t rank = (size_t)request->amount + (request->amount < 0 ? count : 0);
    if (rank >= count) {
        result->status = STATUS_UNMET;
    } else if (request->value.length <= collection_at(&operand.collection, rank).bytes.length ||
               operand_fits(&operand, operand.growth)) {
        collection_remove(operand_change(&operand), rank, 1);
        collection_insert(&operand.collection, rank, request->value);
    }
    operand_save(&operand);
}

static uint64_t magnitude(int64_t number)
{
    return number < 0 ? 0 - (uint64_t)number : (uint64_t)number;
}

void op_remove_equal(struct keyspace *keyspace, const struct request *request,
                     struct result *result)
{
    struct operand operand;
    struct search search = {&operand.collection, request->value, request->amount < 0,
                            .passed_max = SIZE_MAX};
    uint64_t wanted = request->amount != 0 ? magnitude(request->amount) : UINT64_MAX;
    if (!open_list(&operand, keyspace, request, (struct growth){0}, result))
        return;
    for (; wanted > 0 && find_next(&search); wanted--) {
        collection_remove(operand_change(&operand), search.rank, 1);
        search.passed--;
        result->number++;
    }
    operand_save_removal(&operand);
}

void op_locate(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand operand;
    struct reader reader = reader_of(request->value);
    struct search search = {&operand.collection, read_bytes(&reader), request->amount < 0};
    uint64_t wanted = read_uint(&reader);
    search.passed_max = read_uint(&reader);
    if (reader.failed || request_type(request) != ENTRY_LIST)
        result->status = STATUS_MALFORMED;
    if (result->status != STATUS_OK || !operand_read(&operand, keyspace, request, result))
        return;
    for (uint64_t found = 1; (uint64_t)result->number < wanted && find_next(&search); found++) {
        if (found < magnitude(request->amount))
            continue;
        pack_uint(&keyspace->answer, search.rank);
        result->number++;
    }
    operand_answer(&operand);
}

/* The list ends no larger, so this is allowed when it is full. `packed` has its item at `rank`. */
static void rotate(struct operand *list, size_t rank, uint32_t terms, struct slice packed)
{
    struct reader item = reader_of(packed);
    collection_remove(operand_change(list), rank, 1);
    collection_insert(&list->collection, terms & TERM_TO_RIGHT ? operand_count(list) : 0,
                      read_bytes(&item));
}

/* Between two lists, the item is pushed before it is popped, so that nothing has changed if there
 * is no room. */
void op_move_item(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct operand source;
    struct request push = {.flags = request->flags};
    bool is_reversed = request->flags & TERM_REVERSE;
    if (!ops_other_key(keyspace, request, request->value, &push.key, result) ||
        !open_existing(&source, keyspace, request, (struct growth){0}, result))
        return;
    size_t rank = is_reversed ? operand_count(&source) - 1 : 0;
    pack_bytes(&keyspace->answer, collection_at(&source.collection, rank).bytes);
    push.value = buffer_slice(&keyspace->answer);
    if (slice_equal(push.key.bytes, request->key.bytes)) {
        rotate(&source, rank, request->flags, push.value);
    } else {
        operand_save(&source);
        op_push(keyspace, &push, result);
        if (!open_list(&source, keyspace, request, (struct growth){0}, result))
            return;
        if (operand_exists(&source))
            collection_remove(operand_change(&source), rank, 1);
    }
    result->value = push.value;
    result->number = 1;
    operand_save(&source);
}
