/* Operations on string values. */
#include "node/ops/ops.h"

#include "common/alloc.h"

void op_get(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    if (!ops_read(keyspace, request, ENTRY_STRING, &entry, result))
        return;
    ops_describe(keyspace, request, &entry, result);
    result->value = entry.value;
}

void op_set(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    uint32_t options = request->options;
    struct entry entry = {.key = request->key,
                          .value = request->value,
                          .expires_ms = ops_deadline(keyspace, request),
                          .flags = request->flags,
                          .type = ENTRY_STRING,
                          .meta = options & OPTION_TIMED ? META_TIMED : 0};
    if (options & ~(uint32_t)(OPTION_EXPIRES | OPTION_TIMED)) {
        struct entry old;
        bool exists = ops_peek(keyspace, &request->key, &old);
        if (exists && (options & OPTION_FETCH) && !ops_fetch(keyspace, &old, result))
            return;
        if (options & (exists ? OPTION_IF_ABSENT : OPTION_IF_PRESENT)) {
            result->status = STATUS_UNMET;
            return;
        }
        /* A value computed before the key last changed may still be better than none. */
        bool is_late =
            exists && (options & OPTION_INVALIDATE) && request->version < entry_token(&old);
        if (is_late)
            entry.meta |= META_STALE | (old.meta & META_WON);
        else if (!ops_check_token(request, exists ? &old : NULL, result))
            return;
        if (is_late || (exists && (options & OPTION_KEEP_EXPIRY)))
            entry.expires_ms = old.expires_ms;
        /* The value is the client's own, whatever it was conditional on. */
        if (!keyspace->is_nested)
            keyspace->oldest_read = UINT64_MAX;
    }
    ops_write(keyspace, &entry, result);
}

void op_set_all(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    for (int is_writing = 0; is_writing <= 1 && result->status == STATUS_OK; is_writing++) {
        for (struct reader pairs = reader_of(request->value); reader_more(&pairs);) {
            struct entry entry = {.type = ENTRY_STRING};
            struct slice key = read_bytes(&pairs);
            entry.value = read_bytes(&pairs);
            if (pairs.failed)
                result->status = STATUS_MALFORMED;
            if (!ops_other_key(keyspace, request, key, &entry.key, result))
                return;
            if (is_writing)
                ops_write(keyspace, &entry, result);
            else if (ops_peek(keyspace, &entry.key, &(struct entry){0}))
                result->status = STATUS_UNMET;
        }
    }
}

void op_increment(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    if (!ops_open(keyspace, request, ENTRY_STRING, &entry, result) ||
        !ops_add_integer(keyspace, entry.version != 0 ? &entry.value : NULL, request->amount,
                         result))
        return;
    entry.value = result->value;
    result->value.length = 0;
    ops_write(keyspace, &entry, result);
}

void op_increment_float(struct keyspace *keyspace, const struct request *request,
                        struct result *result)
{
    struct entry entry;
    if (!ops_open(keyspace, request, ENTRY_STRING, &entry, result) ||
        !ops_add_float(keyspace, entry.version != 0 ? &entry.value : NULL, request->value, result))
        return;
    entry.value = result->value;
    ops_write(keyspace, &entry, result);
}

/* Where the request's bytes go in the entry. */
static size_t offset_in(const struct request *request, const struct entry *entry)
{
    return request->code == OP_APPEND ? entry->value.length : (size_t)request->amount;
}

static bool may_extend(struct keyspace *keyspace, const struct request *request,
                       struct result *result)
{
    struct entry entry;
    if (!(request->options & OPTION_IF_PRESENT))
        return true;
    if (ops_peek(keyspace, &request->key, &entry))
        return ops_check_token(request, &entry, result);
    result->status = STATUS_MISS;
    return false;
}

static void write_range(struct keyspace *keyspace, const struct request *request,
                        struct entry entry, struct result *result)
{
    size_t offset = offset_in(request, &entry);
    struct buffer *scratch = &keyspace->answer;
    struct slice old = entry.value;
    entry.value.length = MAX(entry.value.length, offset + request->value.length);
    result->number = (int64_t)entry.value.length;
    bool prepends = request->options & OPTION_PREPEND;
    if (entry.version != 0 && !prepends) {
        pack_uint(scratch, offset);
        pack_bytes(scratch, request->value);
        ops_patch(keyspace, &entry, buffer_slice(scratch), result);
        return;
    }
    offset = prepends ? 0 : offset;
    memset(buffer_reserve(scratch, offset), 0, offset);
    buffer_commit(scratch, offset);
    buffer_add(scratch, request->value);
    buffer_add(scratch, old);
    entry.value = buffer_slice(scratch);
    ops_write(keyspace, &entry, result);
}

/* Also OP_APPEND. The result's `number` is the new length. */
void op_set_range(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    if (!may_extend(keyspace, request, result) ||
        !ops_open(keyspace, request, ENTRY_STRING, &entry, result))
        return;
    result->number = (int64_t)entry.value.length;
    if (request->code == OP_SET_RANGE && request->value.length == 0)
        return;
    if (offset_in(request, &entry) > keyspace->max_value - request->value.length) {
        result->status = STATUS_VALUE_TOO_LARGE;
        return;
    }
    size_t end = offset_in(request, &entry) + request->value.length;
    if (entry.version != 0 && !(request->options & OPTION_PREPEND))
        ops_make_room_to_patch(keyspace, &entry, MAX(end, entry.value.length), result);
    else if (!ops_make_room(keyspace, &request->key, end))
        result->status = STATUS_FULL;
    if (result->status != STATUS_OK)
        return;
    /* Making room may have evicted it. */
    if (may_extend(keyspace, request, result) &&
        ops_open(keyspace, request, ENTRY_STRING, &entry, result))
        write_range(keyspace, request, entry, result);
}

void op_get_range(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    int64_t first = request->amount;
    int64_t last = (int64_t)request->version;
    if (!ops_read(keyspace, request, ENTRY_STRING, &entry, result) ||
        (first < 0 && last < 0 && first > last))
        return;
    int64_t length = (int64_t)entry.value.length;
    first = first < 0 ? MAX(first + length, 0) : first;
    last = MIN(last < 0 ? MAX(last + length, 0) : last, length - 1);
    if (first <= last)
        result->value = (struct slice){entry.value.data + first, (size_t)(last - first + 1)};
}
