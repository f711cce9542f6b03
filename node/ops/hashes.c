/* Operations on hashes. */
#include "node/ops/ops.h"

#include "common/random.h"
#include "common/units.h"
#include "node/ops/sample.h"
#include "node/ops/work.h"
#include "node/types/fields.h"

struct hash {
    struct entry entry;
    struct fields fields;
    size_t added_count; /* the most that the request may add */
    size_t added_bytes;
};

static void open_fields(struct keyspace *keyspace, struct hash *hash)
{
    fields_open(&hash->fields, hash->entry.value, (uint32_t)random_next(&keyspace->random),
                keyspace->max_value);
}

/* A missing key reads as an empty hash, with STATUS_MISS. */
static bool open_to_read(struct keyspace *keyspace, const struct request *request,
                         struct hash *hash, struct result *result)
{
    ops_read(keyspace, request, ENTRY_HASH, &hash->entry, result);
    if (result->status != STATUS_WRONG_TYPE)
        open_fields(keyspace, hash);
    return result->status != STATUS_WRONG_TYPE;
}

static bool look_up(struct keyspace *keyspace, const struct request *request, struct hash *hash,
                    struct result *result)
{
    if (ops_open(keyspace, request, ENTRY_HASH, &hash->entry, result))
        open_fields(keyspace, hash);
    return result->status == STATUS_OK;
}

/* Also makes room for it to grow by `count` fields, of `bytes` in all. With none, as for a delete,
 * a full store is no failure. */
static bool open_to_write(struct keyspace *keyspace, const struct request *request,
                          struct hash *hash, size_t count, size_t bytes, struct result *result)
{
    if (!look_up(keyspace, request, hash, result))
        return false;
    hash->added_count = count;
    hash->added_bytes = bytes;
    if (!store_is_large(keyspace->store, hash->entry.value.length))
        return true;
    size_t length = fields_length_for(&hash->fields, count, bytes);
    return ops_make_room_to_patch(keyspace, &hash->entry, length,
                                  count > 0 ? result : &(struct result){0}) ||
           look_up(keyspace, request, hash, result);
}

/* Call it before the first change, once it is certain that save() will follow. */
static void begin_changes(struct keyspace *keyspace, struct hash *hash)
{
    struct fields *fields = &hash->fields;
    store_open_value(keyspace->store, &hash->entry,
                     fields_length_for(fields, hash->added_count, hash->added_bytes));
    fields_move(fields, hash->entry.value);
    fields_trim(fields, hash->added_count, hash->added_bytes);
}

static void save(struct keyspace *keyspace, struct hash *hash, struct result *result)
{
    const struct fields *fields = &hash->fields;
    hash->entry.value = fields->bytes;
    if (fields->count == 0) {
        ops_erase(keyspace, &hash->entry.key, result);
    } else if (fields->is_rebuilt) {
        /* Some of the change may already be in the old value, so there is no going back for room.
         */
        ops_make_room(keyspace, &hash->entry.key, fields->bytes.length);
        ops_write(keyspace, &hash->entry, result);
    } else {
        ops_patch_in_place(keyspace, &hash->entry, buffer_slice(&fields->splices), result);
    }
    fields_close(&hash->fields);
}

/* Counts the packed strings, and returns false if that is not all that `packed` holds. */
static bool count_strings(struct slice packed, size_t *count, struct result *result)
{
    struct reader reader = reader_of(packed);
    for (*count = 0; reader_more(&reader); ++*count)
        read_bytes(&reader);
    if (reader.failed)
        result->status = STATUS_MALFORMED;
    return !reader.failed;
}

static bool has_room(const struct keyspace *keyspace, const struct hash *hash, size_t count,
                     size_t bytes, struct result *result)
{
    if (fields_bytes_with(&hash->fields, count, bytes) > keyspace->max_value)
        result->status = STATUS_VALUE_TOO_LARGE;
    return result->status == STATUS_OK;
}

/* The result's `number` is how many fields are new. */
void op_hash_set(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct hash hash;
    size_t strings;
    if (!count_strings(request->value, &strings, result) ||
        !open_to_write(keyspace, request, &hash, strings / 2, request->value.length, result))
        return;
    struct reader pairs = reader_of(request->value);
    struct reader first = pairs;
    if ((request->options & OPTION_IF_ABSENT) &&
        fields_find(&hash.fields, read_bytes(&first), &(struct field){0}))
        result->status = STATUS_UNMET;
    if (!has_room(keyspace, &hash, strings / 2, request->value.length, result))
        return;
    begin_changes(keyspace, &hash);
    for (; strings >= 2; strings -= 2) {
        struct slice name = read_bytes(&pairs);
        result->number += fields_set(&hash.fields, name, read_bytes(&pairs));
    }
    save(keyspace, &hash, result);
}

void op_hash_delete(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct hash hash;
    size_t strings;
    if (!count_strings(request->value, &strings, result) ||
        !open_to_write(keyspace, request, &hash, 0, 0, result))
        return;
    for (struct reader names = reader_of(request->value); reader_more(&names);) {
        struct slice name = read_bytes(&names);
        if (result->number == 0 && !fields_find(&hash.fields, name, &(struct field){0}))
            continue;
        if (result->number == 0)
            begin_changes(keyspace, &hash);
        result->number += fields_delete(&hash.fields, name);
    }
    /* With no hash here, it leaves a tombstone, as a delete does. */
    if (result->number > 0 || hash.fields.count == 0)
        save(keyspace, &hash, result);
}

/* Also OP_HASH_INCREMENT_FLOAT, whose amount is packed after the field. */
void op_hash_increment(struct keyspace *keyspace, const struct request *request,
                       struct result *result)
{
    struct hash hash;
    struct field field;
    struct reader arguments = reader_of(request->value);
    struct slice name = read_bytes(&arguments);
    if (!open_to_write(keyspace, request, &hash, 1, name.length + INTEGER_TEXT_MAX, result))
        return;
    const struct slice *old = fields_find(&hash.fields, name, &field) ? &field.value : NULL;
    bool is_added = request->code == OP_HASH_INCREMENT
                        ? ops_add_integer(keyspace, old, request->amount, result)
                        : ops_add_float(keyspace, old, read_bytes(&arguments), result);
    if (!is_added || !has_room(keyspace, &hash, 1, name.length + result->value.length, result))
        return;
    hash.added_bytes = name.length + result->value.length;
    begin_changes(keyspace, &hash);
    fields_set(&hash.fields, name, result->value);
    save(keyspace, &hash, result);
}

void op_hash_get(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct hash hash;
    struct field field;
    if (!open_to_read(keyspace, request, &hash, result))
        return;
    for (struct reader names = reader_of(request->value); reader_more(&names);) {
        bool is_found = fields_find(&hash.fields, read_bytes(&names), &field);
        pack_uint(&keyspace->answer, is_found);
        if (is_found)
            pack_bytes(&keyspace->answer, field.value);
        result->number++;
        if (!ops_check_answer(keyspace, result))
            return;
    }
    result->value = buffer_slice(&keyspace->answer);
}

void op_hash_measure(struct keyspace *keyspace, const struct request *request,
                     struct result *result)
{
    struct hash hash;
    struct field field;
    struct reader name = reader_of(request->value);
    if (!open_to_read(keyspace, request, &hash, result))
        return;
    if (!reader_more(&name))
        result->number = hash.fields.count;
    else if (fields_find(&hash.fields, read_bytes(&name), &field))
        result->number = (int64_t)field.value.length;
    else
        result->status = STATUS_MISS;
}

struct listing {
    struct keyspace *keyspace;
    const struct request *request;
    struct result *result;
    const struct fields *fields;
    size_t visited;
};

static void list_field(void *context, const struct field *field)
{
    struct listing *listing = context;
    uint32_t options = listing->request->options;
    listing->visited++;
    if ((options & OPTION_PAGE) &&
        !work_matches(listing->keyspace, listing->request->value, field->name, listing->result))
        return;
    if (!(options & OPTION_NO_FIELDS))
        pack_bytes(&listing->keyspace->answer, field->name);
    if (!(options & OPTION_NO_VALUES))
        pack_bytes(&listing->keyspace->answer, field->value);
    listing->result->number++;
}

/* To a sample, a field is its name. */
static void each_name(void *context, element_visitor *visit, void *visit_context)
{
    for (struct field field = {0}; fields_next(((struct listing *)context)->fields, &field);)
        visit(visit_context, &(struct element){field.name});
}

static struct element pick_name(void *context, uint64_t *random)
{
    return (struct element){fields_pick(((struct listing *)context)->fields, random).name};
}

static void list_named(void *context, const struct element *name)
{
    struct field field;
    if (fields_find(((struct listing *)context)->fields, name->bytes, &field))
        list_field(context, &field);
}

void op_hash_list(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct hash hash;
    struct listing listing = {keyspace, request, result, &hash.fields, 0};
    if (!open_to_read(keyspace, request, &hash, result))
        return;
    if ((request->options & OPTION_SAMPLE) &&
        sample_make_room(keyspace, hash.fields.count, request->amount) &&
        !open_to_read(keyspace, request, &hash, result))
        return;
    if (request->options & OPTION_PAGE) {
        uint32_t cursor = (uint32_t)request->version;
        do
            cursor = fields_scan(&hash.fields, cursor, list_field, &listing);
        while (cursor != 0 && listing.visited < ops_page_size(request) &&
               !work_fills_page(keyspace));
        result->version = cursor;
    } else if ((request->options & OPTION_SAMPLE) && request->amount < hash.fields.count) {
        struct population names = {hash.fields.count, &listing, each_name, pick_name, list_named};
        sample(keyspace, &names, request->amount, result);
    } else {
        for (struct field field = {0}; fields_next(&hash.fields, &field);)
            list_field(&listing, &field);
    }
    /* Without repeats it is no longer than the hash, which may have come from a member with a
     * higher `max_value` and must still be readable. */
    ops_answer(keyspace, result);
}
