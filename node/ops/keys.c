/* Operations on keys of any type. */
#include "node/ops/ops.h"

#include "common/units.h"
#include "node/types/collection.h"

enum {
    INTEGER_SET_MAX = 512
};

void op_delete(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry old;
    if ((request->options & OPTION_IF_TOKEN) &&
        !ops_check_token(request, ops_peek(keyspace, &request->key, &old) ? &old : NULL, result))
        return;
    if (request->options & OPTION_INVALIDATE) {
        op_invalidate(keyspace, request, result);
        return;
    }
    if ((request->options & OPTION_FETCH) && ops_peek(keyspace, &request->key, &old) &&
        !ops_fetch(keyspace, &old, result))
        return;
    if (!ops_erase(keyspace, &request->key, result))
        result->status = STATUS_MISS;
}

static bool peek(struct keyspace *keyspace, const struct key *key, struct entry *entry,
                 struct result *result)
{
    if (!ops_peek(keyspace, key, entry))
        result->status = STATUS_MISS;
    return result->status == STATUS_OK;
}

void op_inspect(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    if (request->options & OPTION_FETCH) {
        op_dump(keyspace, request, result);
        return;
    }
    if (!peek(keyspace, &request->key, &entry, result))
        return;
    if (request->code == OP_TOUCH)
        store_get(keyspace->store, &request->key, &entry);
    ops_describe(keyspace, request, &entry, result);
    result->number = (int64_t)entry.value.length;
    result->type = entry.type;
}

static void count_integer(void *context, const struct element *element)
{
    *(size_t *)context += parse_integer(element->bytes, &(int64_t){0});
}

static bool has_few_integers_only(struct slice value)
{
    struct collection set;
    size_t integers = 0;
    collection_open(&set, ENTRY_SET, value);
    if (collection_count(&set) <= INTEGER_SET_MAX)
        collection_each(&set, count_integer, &integers);
    return integers == collection_count(&set);
}

void op_examine(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    if (!peek(keyspace, &request->key, &entry, result))
        return;
    result->type = entry.type;
    result->number = (int64_t)entry.value.length;
    result->flags = store_heat(keyspace->store, &request->key);
    result->version = entry.type == ENTRY_SET && has_few_integers_only(entry.value);
    if (entry.type == ENTRY_STRING && entry.value.length <= INTEGER_TEXT_MAX)
        result->value = entry.value;
}

/* No expiry counts as later than any. */
static bool may_change_expiry(uint32_t options, int64_t old_ms, int64_t new_ms)
{
    if (options & (old_ms != 0 ? OPTION_IF_LASTING : OPTION_IF_EXPIRING | OPTION_IF_LATER))
        return false;
    if (old_ms == 0)
        return new_ms != 0;
    return !((options & OPTION_IF_LATER) && new_ms <= old_ms) &&
           !((options & OPTION_IF_SOONER) && new_ms >= old_ms);
}

void op_expire(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    int64_t deadline_ms = ops_deadline(keyspace, request);
    if (!peek(keyspace, &request->key, &entry, result) ||
        ((request->options & OPTION_FETCH) && !ops_fetch(keyspace, &entry, result)))
        return;
    /* Whoever renews a key means to use it. */
    store_get(keyspace->store, &request->key, &entry);
    if (!may_change_expiry(request->options, entry.expires_ms, deadline_ms)) {
        result->status = STATUS_UNMET;
        return;
    }
    entry.expires_ms = deadline_ms;
    ops_amend(keyspace, &entry, result);
}

void op_rename(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    struct key to;
    if (!ops_other_key(keyspace, request, request->value, &to, result) ||
        !peek(keyspace, &request->key, &entry, result))
        return;
    if ((request->options & OPTION_IF_ABSENT) && ops_peek(keyspace, &to, &(struct entry){0}))
        result->status = STATUS_UNMET;
    if (result->status != STATUS_OK || slice_equal(to.bytes, request->key.bytes))
        return;
    /* A small value is held twice for a moment. */
    ops_make_room(keyspace, &to,
                  store_is_large(keyspace->store, entry.value.length) ? 0 : entry.value.length);
    if (!peek(keyspace, &request->key, &entry, result))
        return;
    ops_rename(keyspace, &entry, &to, result);
    ops_erase(keyspace, &request->key, result);
}

/* Also OP_MOVE. */
void op_copy(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    bool moves = request->code == OP_MOVE;
    struct request target = *request;
    struct entry entry;
    struct key to;
    target.key.database = (uint8_t)request->amount;
    if ((uint64_t)request->amount >= CLIENT_DATABASES)
        result->status = STATUS_MALFORMED;
    if (!ops_other_key(keyspace, &target, moves ? request->key.bytes : request->value, &to,
                       result) ||
        !peek(keyspace, &request->key, &entry, result))
        return;
    bool is_same =
        to.database == request->key.database && slice_equal(to.bytes, request->key.bytes);
    if (is_same || ((moves || (request->options & OPTION_IF_ABSENT)) &&
                    store_peek(keyspace->store, &to, &(struct entry){0}))) {
        result->status = STATUS_UNMET;
        return;
    }
    bool is_adopted = moves && store_is_large(keyspace->store, entry.value.length);
    if (!ops_make_room(keyspace, &to, is_adopted ? 0 : entry.value.length) && !moves)
        result->status = STATUS_FULL;
    if (!peek(keyspace, &request->key, &entry, result))
        return;
    ops_carry_origin(keyspace, to.database);
    if (moves) {
        ops_rename(keyspace, &entry, &to, result);
        ops_erase(keyspace, &request->key, result);
        return;
    }
    entry.key = to;
    entry.origin = 0;
    entry_renew(&entry);
    ops_write(keyspace, &entry, result);
}
