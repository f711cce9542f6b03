#include "node/commit/participant.h"

#include "common/alloc.h"
#include "node/commit/items.h"
#include "node/ops/ops.h"

enum {
    LOCKS_DIVISOR = 2, /* the share of the store that locks may fill, and one more */
    /* The room that an intent is sure of, once its lock has been admitted. */
    GROWTH_FACTOR = 4,
    GROWTH_BYTES = 256,
};

/* One request, and the lock that it finds. */
struct visit {
    struct keyspace *keyspace;
    const struct request *request;
    struct reader fields;
    struct buffer *answer;
    struct lock lock;
    bool is_locked;
    bool is_held; /* by the request's attempt */
};

bool was_flushed_since(const struct store *store, uint64_t databases, uint64_t version)
{
    for (unsigned database = 0; database < CLIENT_DATABASES && databases >> database != 0;
         database++) {
        if ((databases >> database & 1) && store_flushed(store, database) >= version)
            return true;
    }
    return false;
}

static enum status read_own_key(const struct keyspace *keyspace, struct reader *reader,
                                uint32_t position, struct key *key, uint64_t *number)
{
    *number = key_term_read(reader, key);
    store_prepare(keyspace->store, key);
    return reader->failed              ? STATUS_MALFORMED
           : key->position != position ? STATUS_CROSS_POSITION
                                       : STATUS_OK;
}

enum status participant_check_watches(struct keyspace *keyspace, struct slice watches,
                                      uint32_t position)
{
    for (struct reader reader = reader_of(watches); reader_more(&reader);) {
        struct key key;
        struct entry entry;
        uint64_t version;
        enum status status = read_own_key(keyspace, &reader, position, &key, &version);
        if (status != STATUS_OK)
            return status;
        if (version != (store_peek(keyspace->store, &key, &entry) ? entry.version : 0))
            return STATUS_UNMET;
    }
    return STATUS_OK;
}

static enum status fetch(const struct visit *visit, struct slice wanted)
{
    struct keyspace *keyspace = visit->keyspace;
    for (struct reader reader = reader_of(wanted); reader_more(&reader);) {
        struct entry entry = {0};
        uint64_t bytes_max;
        enum status status =
            read_own_key(keyspace, &reader, visit->request->key.position, &entry.key, &bytes_max);
        if (status != STATUS_OK)
            return status;
        if (buffer_length(visit->answer) > keyspace->max_value + INTENT_EXTRA_BYTES)
            return STATUS_TRANSACTION_TOO_LARGE;
        struct key key = entry.key;
        if (store_get(keyspace->store, &key, &entry))
            entry.token = entry_token(&entry);
        item_write(visit->answer, &entry, visit->request->expiry_ms, bytes_max);
    }
    return STATUS_OK;
}

/* An intent that only removes things is taken however full the store is, as a delete is. */
static enum status admit(const struct visit *visit, struct slice intent)
{
    struct keyspace *keyspace = visit->keyspace;
    struct request write = *visit->request;
    write.value = (struct slice){intent.data, MIN(intent.length, keyspace->max_value)};
    if (intent.length >
        MIN(keyspace->max_value + INTENT_EXTRA_BYTES, VALUE_BYTES_MAX - INTENT_EXTRA_BYTES))
        return STATUS_TRANSACTION_TOO_LARGE;
    if (!membership_require(cluster_membership(keyspace->cluster), FEATURE_RECENT_ITEMS))
        return STATUS_OLD_MEMBER;
    if (store_locks(keyspace->store)->bytes >
        store_space(keyspace->store).limit_bytes / LOCKS_DIVISOR)
        return STATUS_OVERLOADED;
    bool fits = ops_make_room(keyspace, &write.key, intent.length);
    if (!(write.options & OPTION_CREATE))
        return STATUS_OK;
    write.code = OP_SET_ALL; /* which is never taken for an overwrite */
    return fits ? cluster_check_room(keyspace->cluster, &write) : STATUS_FULL;
}

static enum status take_lock(struct visit *visit, struct attempt attempt)
{
    const struct request *request = visit->request;
    struct lock lock = {attempt, request->flags, .base_ms = request->expiry_ms};
    lock.home = (uint32_t)read_uint_max(&visit->fields, UINT32_MAX);
    lock.form = (uint8_t)read_uint_max(&visit->fields, INTENT_RESP3);
    struct slice watches = read_bytes(&visit->fields);
    struct slice wanted = read_bytes(&visit->fields);
    lock.intent = read_bytes(&visit->fields);
    if (visit->fields.failed || lock.base_ms < 1 || lock.base_ms > DEADLINE_MS_MAX)
        return STATUS_MALFORMED;
    if (visit->is_held ? visit->lock.round > lock.round || visit->lock.commit_version != 0
                       : request->options & OPTION_IF_PRESENT)
        return STATUS_MISS;
    if (visit->is_locked && !visit->is_held)
        return STATUS_BUSY;
    enum status status = admit(visit, lock.intent);
    if (status == STATUS_OK)
        status = participant_check_watches(visit->keyspace, watches, request->key.position);
    if (status == STATUS_OK)
        status = fetch(visit, wanted);
    if (status == STATUS_OK)
        lock_write(visit->keyspace, &request->key, &lock);
    else
        buffer_clear(visit->answer);
    return status;
}

static uint64_t read_commit_version(struct visit *visit)
{
    uint64_t version = read_uint_max(&visit->fields, cluster_clock(visit->keyspace->cluster));
    if (version == 0)
        reader_fail(&visit->fields);
    return version;
}

/* It writes even if it has decided before, so that the answer waits for today's followers. */
static enum status decide(struct visit *visit)
{
    visit->lock.commit_version = read_commit_version(visit);
    visit->lock.positions = read_bytes(&visit->fields);
    if (visit->fields.failed || visit->lock.home != visit->request->key.position ||
        visit->lock.positions.length + visit->lock.intent.length >
            VALUE_BYTES_MAX - INTENT_EXTRA_BYTES / 2)
        return STATUS_MALFORMED;
    lock_write(visit->keyspace, &visit->request->key, &visit->lock);
    return STATUS_OK;
}

bool participant_is_superseded(struct keyspace *keyspace, const struct key *key)
{
    struct entry entry;
    return store_find(keyspace->store, key, &entry) &&
           entry_token(&entry) >= keyspace->commit_version;
}

static enum status write_items(const struct visit *visit)
{
    struct keyspace *keyspace = visit->keyspace;
    for (struct reader reader = reader_of(visit->lock.intent); reader_more(&reader);) {
        struct entry entry;
        item_read(&reader, keyspace->store, visit->lock.base_ms, &entry);
        if (reader.failed || entry.key.position != visit->request->key.position ||
            entry.token >= keyspace->commit_version)
            return STATUS_MALFORMED;
        if (!participant_is_superseded(keyspace, &entry.key))
            ops_restore(keyspace, entry);
    }
    return STATUS_OK;
}

/* The lock goes first, which frees the room that its intent was holding for the writes. */
static enum status apply(struct visit *visit, struct command_runner runner, struct result *result)
{
    struct keyspace *keyspace = visit->keyspace;
    const struct key *key = &visit->request->key;
    uint64_t version = read_commit_version(visit);
    uint64_t databases = read_uint(&visit->fields);
    if (visit->fields.failed)
        return STATUS_MALFORMED;
    struct buffer intent = {0};
    buffer_add(&intent, visit->lock.intent);
    visit->lock.intent = buffer_slice(&intent);
    lock_erase(keyspace, key);
    keyspace->commit_version = version;
    size_t reserved_bytes = GROWTH_BYTES + GROWTH_FACTOR * buffer_length(&intent);
    store_set_overdraft(keyspace->store,
                        (struct overdraft){reserved_bytes, reserved_bytes + INTENT_EXTRA_BYTES});
    enum status status =
        visit->lock.form == INTENT_ITEMS
            ? write_items(visit)
            : runner.run(runner.context, key->position, &visit->lock, visit->answer);
    store_set_overdraft(keyspace->store, (struct overdraft){0});
    keyspace->commit_version = 0;
    buffer_free(&intent);
    result->number = was_flushed_since(keyspace->store, databases, version);
    return status;
}

static enum status unlock(const struct visit *visit)
{
    if (visit->lock.commit_version != 0 || visit->lock.round > visit->request->flags)
        return STATUS_UNMET;
    lock_erase(visit->keyspace, &visit->request->key);
    return STATUS_OK;
}

/* A lock from before this node was cut off is for the other side to settle. This side's copy may
 * have missed the decision, or have one that nobody else heard of. */
static void look(struct visit *visit, struct attempt attempt)
{
    struct keyspace *keyspace = visit->keyspace;
    visit->is_locked = lock_find(keyspace->store, &visit->request->key, &visit->lock);
    if (visit->is_locked &&
        visit->lock.attempt.birth < cluster_cut_off_version(keyspace->cluster)) {
        lock_disown(keyspace, &visit->request->key);
        visit->is_locked = false;
    }
    visit->is_held = visit->is_locked && attempt_equal(visit->lock.attempt, attempt);
}

static bool is_sound(const struct store *store, const struct request *request)
{
    unsigned traits = request_traits(request);
    struct lock_name name;
    return request->code >= OP_LOCK && request->code <= OP_CHECK_LOCK &&
           (request->traits & (traits | TRAIT_DIRECT | TRAIT_GROWS)) == traits &&
           slice_equal(request->key.bytes, lock_key(store, request->key.position, &name).bytes);
}

void participant_execute(struct keyspace *keyspace, struct command_runner runner,
                         const struct request *request, struct result *result,
                         struct buffer *answer)
{
    struct visit visit = {keyspace, request, reader_of(request->value), answer};
    struct attempt attempt = {(uint64_t)request->amount, request->version};
    if (request->code == OP_LOCK)
        attempt.birth = read_uint(&visit.fields);
    enum status status = STATUS_MALFORMED;
    if (is_sound(keyspace->store, request)) {
        look(&visit, attempt);
        status = request->code == OP_LOCK     ? take_lock(&visit, attempt)
                 : !visit.is_held             ? STATUS_MISS
                 : request->code == OP_DECIDE ? decide(&visit)
                 : request->code == OP_APPLY  ? apply(&visit, runner, result)
                 : request->code == OP_UNLOCK ? unlock(&visit)
                                              : STATUS_OK;
    }
    result->status = (uint8_t)status;
}
