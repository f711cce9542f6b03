#include "node/ops/operand.h"

#include "common/random.h"

static bool start(struct operand *operand, struct keyspace *keyspace, const struct request *request,
                  struct result *result)
{
    struct entry *entry = &operand->entry;
    operand->keyspace = keyspace;
    operand->result = result;
    operand->has_scores = request->flags & TERM_SCORES;
    operand->is_changed = false;
    if (result->status != STATUS_WRONG_TYPE && !entry_type_is_collection(entry->type))
        result->status = STATUS_MALFORMED;
    if (status_is_failure(result->status))
        return false;
    if (operand_exists(operand))
        collection_open(&operand->collection, entry->type, entry->value);
    else
        collection_create(&operand->collection, entry->type,
                          (uint32_t)random_next(&keyspace->random));
    if (collection_is_damaged(&operand->collection))
        result->status = STATUS_DAMAGED;
    return !status_is_failure(result->status);
}

bool operand_read(struct operand *operand, struct keyspace *keyspace, const struct request *request,
                  struct result *result)
{
    ops_read(keyspace, request, request_type(request), &operand->entry, result);
    return start(operand, keyspace, request, result);
}

bool operand_read_other(struct operand *operand, struct keyspace *keyspace,
                        const struct request *request, struct slice key, unsigned types,
                        struct result *result)
{
    if (!ops_other_entry(keyspace, request, key, &operand->entry, result))
        return false;
    if (!operand_exists(operand))
        operand->entry.type = (uint8_t)request_type(request);
    else if (!(types >> operand->entry.type & 1))
        result->status = STATUS_WRONG_TYPE;
    return start(operand, keyspace, request, result);
}

static bool look_up(struct operand *operand, struct keyspace *keyspace,
                    const struct request *request, struct result *result)
{
    ops_open(keyspace, request, request_type(request), &operand->entry, result);
    return start(operand, keyspace, request, result);
}

static size_t length_wanted(const struct operand *operand)
{
    return collection_length_for(&operand->collection, operand->growth,
                                 operand->keyspace->max_value);
}

/* With no growth, a full store is no failure. */
bool operand_open(struct operand *operand, struct keyspace *keyspace, const struct request *request,
                  struct growth growth, struct result *result)
{
    operand->growth = growth;
    if (!look_up(operand, keyspace, request, result))
        return false;
    return !store_is_large(keyspace->store, operand->entry.value.length) ||
           ops_make_room_to_patch(keyspace, &operand->entry, length_wanted(operand),
                                  growth.count > 0 ? result : &(struct result){0}) ||
           look_up(operand, keyspace, request, result);
}

bool operand_fits(struct operand *operand, struct growth growth)
{
    if (growth.count == 0 ||
        collection_fits(&operand->collection, growth, operand->keyspace->max_value))
        return true;
    operand->result->status = STATUS_VALUE_TOO_LARGE;
    return false;
}

struct collection *operand_change(struct operand *operand)
{
    struct store *store = operand->keyspace->store;
    if (!operand->is_changed && store_is_large(store, operand->entry.value.length)) {
        store_open_value(store, &operand->entry, length_wanted(operand));
        collection_move(&operand->collection, operand->entry.value);
    }
    if (!operand->is_changed && !operand->collection.is_packed &&
        !cluster_has_followers(operand->keyspace->cluster, operand->entry.key.position))
        collection_omit_splices(&operand->collection);
    operand->is_changed = true;
    return &operand->collection;
}

static void store_changes(struct operand *operand)
{
    struct keyspace *keyspace = operand->keyspace;
    struct collection *collection = &operand->collection;
    struct entry *entry = &operand->entry;
    struct collection_change change = {0};
    if (operand_count(operand) > 0)
        change = collection_finish(collection, keyspace->max_value);
    entry->value = change.bytes;
    if (operand_count(operand) == 0 || collection_is_damaged(collection)) {
        ops_erase(keyspace, &entry->key, operand->result);
    } else if (change.is_rebuilt) {
        /* Some of the change may already be in the old value, so there is no going back for room.
         */
        ops_make_room(keyspace, &entry->key, change.bytes.length);
        ops_write(keyspace, entry, operand->result);
    } else {
        ops_patch_in_place(keyspace, entry, change.splices, operand->result);
    }
}

void operand_save(struct operand *operand)
{
    if (operand->is_changed)
        store_changes(operand);
    if (collection_is_damaged(&operand->collection))
        *operand->result = (struct result){.status = STATUS_DAMAGED};
    collection_close(&operand->collection);
}

void operand_save_removal(struct operand *operand)
{
    operand->is_changed |= !operand_exists(operand);
    operand_save(operand);
}

void operand_give(void *context, const struct element *element)
{
    struct operand *operand = context;
    pack_bytes(&operand->keyspace->answer, element->bytes);
    if (operand->has_scores)
        pack_score(&operand->keyspace->answer, element->score);
    operand->result->number++;
}

void operand_answer(struct operand *operand)
{
    if (collection_is_damaged(&operand->collection))
        operand->result->status = STATUS_DAMAGED;
    ops_answer(operand->keyspace, operand->result);
}

void operand_replace(struct keyspace *keyspace, const struct request *request,
                     struct collection *built, struct result *result)
{
    struct entry entry = {.key = request->key, .type = (uint8_t)built->type};
    size_t count = collection_count(built);
    if (result->status == STATUS_MISS)
        result->status = STATUS_OK;
    if (result->status == STATUS_OK && count > 0) {
        entry.value = collection_finish(built, keyspace->max_value).bytes;
        if (entry.value.length > keyspace->max_value)
            result->status = STATUS_VALUE_TOO_LARGE;
        else if (!ops_make_room(keyspace, &entry.key, entry.value.length))
            result->status = STATUS_FULL;
        else
            ops_write(keyspace, &entry, result);
    } else if (result->status == STATUS_OK) {
        ops_erase(keyspace, &entry.key, result);
    }
    result->number = result->status == STATUS_OK ? (int64_t)count : 0;
    collection_close(built);
}
