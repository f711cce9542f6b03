/* A key of any type as one value that does not depend on how it is stored, for export and import.
 * That is a string's bytes; or, packed, a hash's fields each with its value, a sorted set's members
 * each with its score, or the elements of a set or list. */
#include "node/ops/operand.h"

#include "common/random.h"
#include "node/types/fields.h"

static void dump_hash(struct keyspace *keyspace, const struct entry *entry)
{
    struct fields fields;
    fields_open(&fields, entry->value, 0, keyspace->max_value);
    for (struct field field = {0}; fields_next(&fields, &field);) {
        pack_bytes(&keyspace->answer, field.name);
        pack_bytes(&keyspace->answer, field.value);
    }
    fields_close(&fields);
}

static void dump_collection(struct keyspace *keyspace, const struct entry *entry,
                            struct result *result)
{
    struct operand operand = {keyspace, result, .has_scores = entry->type == ENTRY_SORTED_SET};
    collection_open(&operand.collection, entry->type, entry->value);
    if (!collection_is_damaged(&operand.collection))
        collection_each(&operand.collection, operand_give, &operand);
    if (collection_is_damaged(&operand.collection))
        result->status = STATUS_DAMAGED;
    result->number = 0;
}

/* It does not count as a read, so an export does not decide what is evicted. */
void op_dump(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    if (!ops_peek(keyspace, &request->key, &entry)) {
        result->status = STATUS_MISS;
        return;
    }
    ops_describe(keyspace, request, &entry, result);
    result->type = entry.type;
    if (entry.type == ENTRY_STRING) {
        result->value = entry.value;
        return;
    }
    if (entry.type == ENTRY_HASH)
        dump_hash(keyspace, &entry);
    else
        dump_collection(keyspace, &entry, result);
    ops_answer(keyspace, result);
}

static void store_built(struct keyspace *keyspace, const struct request *request,
                        struct slice value, struct result *result)
{
    struct entry entry = {request->key, value, .expires_ms = ops_deadline(keyspace, request),
                          .type = (uint8_t)request_type(request)};
    if (value.length > keyspace->max_value)
        result->status = STATUS_VALUE_TOO_LARGE;
    else if (!ops_make_room(keyspace, &entry.key, value.length))
        result->status = STATUS_FULL;
    else
        ops_write(keyspace, &entry, result);
}

/* `bytes` are those of the names and values alone. */
static void restore_hash(struct keyspace *keyspace, const struct request *request, size_t count,
                         size_t bytes, struct result *result)
{
    struct fields fields;
    fields_open(&fields, slice_of(""), (uint32_t)random_next(&keyspace->random),
                keyspace->max_value);
    if (fields_bytes_with(&fields, count, bytes) > keyspace->max_value) {
        result->status = STATUS_VALUE_TOO_LARGE;
    } else {
        for (struct reader pairs = reader_of(request->value); reader_more(&pairs);) {
            struct slice name = read_bytes(&pairs);
            fields_set(&fields, name, read_bytes(&pairs));
        }
        store_built(keyspace, request, fields.bytes, result);
    }
    fields_close(&fields);
}

/* It is judged by its size once built: an estimate for all the elements at once would refuse some
 * that grew to fit one by one. The building stops at twice the limit. */
static void restore_collection(struct keyspace *keyspace, const struct request *request,
                               struct result *result)
{
    enum entry_type type = request_type(request);
    struct collection built;
    collection_create(&built, type, (uint32_t)random_next(&keyspace->random));
    collection_omit_splices(&built);
    for (struct reader reader = reader_of(request->value);
         result->status == STATUS_OK && reader_more(&reader);) {
        struct element element = {read_bytes(&reader), 0};
        if (type == ENTRY_SORTED_SET)
            element.score = read_score(&reader);
        if (type == ENTRY_LIST)
            collection_insert(&built, collection_count(&built), element.bytes);
        else if (!collection_find(&built, element.bytes, &(struct element){0}))
            collection_add(&built, &element);
        if (!collection_fits(&built, (struct growth){0}, 2 * keyspace->max_value))
            result->status = STATUS_VALUE_TOO_LARGE;
    }
    if (result->status == STATUS_OK)
        store_built(keyspace, request, collection_finish(&built, keyspace->max_value).bytes,
                    result);
    collection_close(&built);
}

/* The new value is built aside, so the old one stays if it fails. */
void op_restore(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    enum entry_type type = request_type(request);
    size_t count = 0;
    size_t bytes = 0;
    struct reader reader = reader_of(request->value);
    for (; reader_more(&reader); count++) {
        bytes += read_bytes(&reader).length;
        if (type == ENTRY_HASH)
            bytes += read_bytes(&reader).length;
        else if (type == ENTRY_SORTED_SET)
            read_score(&reader);
    }
    if (reader.failed || count == 0 || (type != ENTRY_HASH && !entry_type_is_collection(type)))
        result->status = STATUS_MALFORMED;
    else if ((request->options & OPTION_IF_ABSENT) &&
             ops_peek(keyspace, &request->key, &(struct entry){0}))
        result->status = STATUS_UNMET;
    else if (type == ENTRY_HASH)
        restore_hash(keyspace, request, count, bytes, result);
    else
        restore_collection(keyspace, request, result);
}
