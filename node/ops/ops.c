#include "node/ops/ops.h"

#include <math.h>

#include "common/alloc.h"
#include "common/units.h"

enum {
    LARGE_VALUE_BYTES = 256 << 10,
    QUEUED_COPIES_MAX = 4,
    PAGE_SIZE_MAX = 10000,
    PATCH_BYTES_MIN = 256, /* a shorter value is simply sent again */
};

int64_t ops_deadline(const struct keyspace *keyspace, const struct request *request)
{
    if (!(request->options & OPTION_EXPIRES))
        return 0;
    return deadline_shift(request->expiry_ms,
                          request->traits & TRAIT_ABSOLUTE ? 0 : ops_now_ms(keyspace));
}

static void note_read(struct keyspace *keyspace, const struct entry *entry)
{
    if (entry->key.database != keyspace->read_database)
        keyspace->oldest_read = UINT64_MAX;
    keyspace->read_database = entry->key.database;
    keyspace->oldest_read = MIN(keyspace->oldest_read, entry_origin(entry));
}

/* A flush of the other database that has already happened does not concern the newcomer. */
void ops_carry_origin(struct keyspace *keyspace, unsigned database)
{
    if (database != keyspace->read_database && keyspace->oldest_read != UINT64_MAX)
        keyspace->oldest_read =
            MAX(keyspace->oldest_read, store_flushed(keyspace->store, database) + 1);
    keyspace->read_database = (uint8_t)database;
}

bool ops_peek(struct keyspace *keyspace, const struct key *key, struct entry *entry)
{
    bool is_found = store_peek(keyspace->store, key, entry);
    if (is_found)
        note_read(keyspace, entry);
    return is_found;
}

static bool look_up(struct keyspace *keyspace, const struct request *request, enum entry_type type,
                    struct entry *entry, struct result *result)
{
    if (!store_get(keyspace->store, &request->key, entry)) {
        *entry = (struct entry){.key = request->key, .value = {"", 0}, .type = (uint8_t)type};
        return false;
    }
    note_read(keyspace, entry);
    if (entry->type != type)
        result->status = STATUS_WRONG_TYPE;
    return true;
}

bool ops_read(struct keyspace *keyspace, const struct request *request, enum entry_type type,
              struct entry *entry, struct result *result)
{
    if (look_up(keyspace, request, type, entry, result)) {
        keyspace->hits++;
    } else {
        keyspace->misses++;
        result->status = STATUS_MISS;
    }
    return result->status == STATUS_OK;
}

bool ops_open(struct keyspace *keyspace, const struct request *request, enum entry_type type,
              struct entry *entry, struct result *result)
{
    look_up(keyspace, request, type, entry, result);
    entry_renew(entry);
    return result->status == STATUS_OK;
}

void ops_describe(const struct keyspace *keyspace, const struct request *request,
                  const struct entry *entry, struct result *result)
{
    result->version = request->code == OP_INSPECT ? entry->version : entry_token(entry);
    result->flags = entry->flags;
    if (entry->expires_ms != 0)
        result->ttl_ms =
            entry->expires_ms - (request->traits & TRAIT_ABSOLUTE ? 0 : ops_now_ms(keyspace));
}

bool ops_fetch(struct keyspace *keyspace, const struct entry *entry, struct result *result)
{
    if (entry->type != ENTRY_STRING) {
        result->status = STATUS_WRONG_TYPE;
        return false;
    }
    buffer_add(&keyspace->answer, entry->value);
    result->value = buffer_slice(&keyspace->answer);
    result->type = entry->type;
    result->flags = entry->flags;
    return true;
}

/* An operation may open a key several times, its own among them, and that is still one request.
 * `served` tells one operation's marks from the next one's. */
static void count_other_key(struct keyspace *keyspace, const struct request *request,
                            const struct key *key)
{
    uint32_t *slot = &keyspace->counted[key->hash % COUNT_OF(keyspace->counted)];
    uint32_t mark = key->hash + (uint32_t)keyspace->served;
    if (key->hash != request->key.hash && *slot != mark)
        ops_count_request(keyspace, key);
    *slot = mark;
}

bool ops_other_key(struct keyspace *keyspace, const struct request *request, struct slice bytes,
                   struct key *key, struct result *result)
{
    *key = (struct key){bytes, .database = request->key.database};
    store_prepare(keyspace->store, key);
    if (bytes.length > KEY_BYTES_MAX)
        result->status = STATUS_KEY_TOO_LONG;
    else if (key->position != request->key.position)
        result->status = STATUS_CROSS_POSITION;
    else
        ops_note_use(keyspace, key, request);
    if (result->status == STATUS_OK)
        count_other_key(keyspace, request, key);
    return result->status == STATUS_OK;
}

bool ops_other_entry(struct keyspace *keyspace, const struct request *request, struct slice bytes,
                     struct entry *entry, struct result *result)
{
    struct request other = {0};
    if (!ops_other_key(keyspace, request, bytes, &other.key, result))
        return false;
    look_up(keyspace, &other, ENTRY_TOMBSTONE, entry, &(struct result){0});
    return true;
}

bool ops_other_string(struct keyspace *keyspace, const struct request *request, struct slice bytes,
                      struct slice *string, struct result *result)
{
    struct entry entry;
    if (!ops_other_entry(keyspace, request, bytes, &entry, result))
        return false;
    if (entry.type > ENTRY_STRING)
        result->status = STATUS_WRONG_TYPE;
    *string = entry.value;
    return result->status == STATUS_OK;
}

bool ops_check_answer(const struct keyspace *keyspace, struct result *result)
{
    if (buffer_length(&keyspace->answer) <= 2 * keyspace->max_value)
        return true;
    *result = (struct result){.status = STATUS_REPLY_TOO_LARGE};
    return false;
}

void ops_answer(const struct keyspace *keyspace, struct result *result)
{
    if (status_is_failure(result->status))
        *result = (struct result){.status = result->status};
    else
        result->value = buffer_slice(&keyspace->answer);
}

size_t ops_page_size(const struct request *request)
{
    return (size_t)MIN(MAX(request->amount, 1), PAGE_SIZE_MAX);
}

bool ops_make_room(struct keyspace *keyspace, const struct key *key, size_t value_bytes)
{
    /* A large value is also queued for each replica, all at once. */
    if (value_bytes > LARGE_VALUE_BYTES)
        value_bytes *= MIN(keyspace->ring.copies, QUEUED_COPIES_MAX);
    return store_make_room(keyspace->store, key->bytes.length + INTEGER_TEXT_MAX + value_bytes);
}

bool ops_make_room_to_patch(struct keyspace *keyspace, const struct entry *entry, size_t length,
                            struct result *result)
{
    /* Only that there will be splices counts, not what they are. */
    struct patch patch = {.entry = *entry, .splices = slice_of("?")};
    patch.entry.value.length = length;
    size_t cost = store_patch_cost(keyspace->store, &patch);
    if (cost > 0 && !store_make_room(keyspace->store, cost))
        result->status = STATUS_FULL;
    return cost == 0;
}

/* Whether it has expired already, or belongs to a transaction that a flush has overtaken. */
static bool is_void(const struct keyspace *keyspace, const struct entry *entry)
{
    return (entry->expires_ms != 0 && entry->expires_ms <= ops_now_ms(keyspace)) ||
           (keyspace->commit_version != 0 &&
            keyspace->commit_version <= store_flushed(keyspace->store, entry->key.database));
}

/* `patch` is NULL to send the whole entry. */
static void publish(struct keyspace *keyspace, const struct entry *entry, const struct patch *patch)
{
    struct key_watcher *watcher = keyspace->watcher;
    if (watcher != NULL && watcher->on_write != NULL)
        watcher->on_write(watcher, &entry->key);
    else if (patch != NULL)
        cluster_replicate_patch(keyspace->cluster, patch);
    else
        cluster_replicate(keyspace->cluster, entry);
}

/* Returns the new version. `old` is what the key holds, or NULL to have that looked up. */
static uint64_t stamp(struct keyspace *keyspace, struct entry *entry, const struct entry *old)
{
    entry->version = cluster_next_version(keyspace->cluster);
    entry->restated_from = 0;
    if (entry->token == 0)
        entry->token = keyspace->commit_version;
    bool is_built = entry->type != ENTRY_TOMBSTONE &&
                    entry->key.database == keyspace->read_database &&
                    keyspace->oldest_read < entry_token(entry);
    entry->origin = is_built ? keyspace->oldest_read : 0;
    struct entry found;
    if (is_built && old == NULL && store_find(keyspace->store, &entry->key, &found))
        old = &found;
    entry->has_displaced = is_built && old != NULL && entry_displaces(entry, old);
    return entry->version;
}

static bool put(struct keyspace *keyspace, const struct entry *entry)
{
    keyspace->is_writing = true;
    bool existed = store_put(keyspace->store, entry);
    keyspace->is_writing = false;
    return existed;
}

/* Replication comes first, since the entry may point into the item that it replaces. */
bool ops_write(struct keyspace *keyspace, struct entry *entry, struct result *result)
{
    if (is_void(keyspace, entry))
        *entry = (struct entry){.key = entry->key, .type = ENTRY_TOMBSTONE};
    /* An entry that has an origin was looked up under its own key, and says all that counts of it.
     */
    const struct entry *old =
        entry->origin == 0
            ? NULL
            : &(struct entry){.origin = entry->origin, .has_displaced = entry->has_displaced};
    result->version = stamp(keyspace, entry, old);
    keyspace->written_bytes += entry->key.bytes.length + entry->value.length + sizeof *entry;
    publish(keyspace, entry, NULL);
    return put(keyspace, entry);
}

/* Even a key that is not here gets a tombstone: a member that is away may have it. */
bool ops_erase(struct keyspace *keyspace, const struct key *key, struct result *result)
{
    struct entry entry = {.key = *key, .type = ENTRY_TOMBSTONE};
    bool existed = ops_write(keyspace, &entry, result);
    if (store_is_full(keyspace->store))
        store_forget(keyspace->store, key, entry.version);
    return existed;
}

void ops_restore(struct keyspace *keyspace, struct entry entry)
{
    uint64_t origin = entry.origin != 0 ? entry.origin : entry.token;
    if (entry.type == ENTRY_TOMBSTONE ||
        (origin != 0 && origin <= store_flushed(keyspace->store, entry.key.database))) {
        ops_erase(keyspace, &entry.key, &(struct result){0});
        return;
    }
    ops_make_room(keyspace, &entry.key, entry.value.length);
    keyspace->read_database = entry.key.database;
    keyspace->oldest_read = origin != 0 ? origin : UINT64_MAX;
    entry.origin = 0;
    ops_write(keyspace, &entry, &(struct result){0});
}

static void write_patch(struct keyspace *keyspace, const struct entry *entry, struct slice splices,
                        bool is_spliced, struct result *result)
{
    if (is_void(keyspace, entry)) {
        ops_erase(keyspace, &entry->key, result);
        return;
    }
    struct patch patch = {*entry, entry->version, splices, is_spliced};
    struct entry patched;
    bool is_found = store_find(keyspace->store, &entry->key, &patched);
    patch.is_resized = is_found && patched.value.length != entry->value.length;
    result->version = stamp(keyspace, &patch.entry, is_found ? &patched : NULL);
    keyspace->written_bytes += entry->key.bytes.length + splices.length + sizeof *entry;
    keyspace->is_writing = true;
    store_patch(keyspace->store, &patch);
    keyspace->is_writing = false;
    if (entry->value.length >= PATCH_BYTES_MIN)
        publish(keyspace, &patch.entry, &patch);
    else if (store_find(keyspace->store, &entry->key, &patched))
        publish(keyspace, &patched, NULL);
}

void ops_patch(struct keyspace *keyspace, const struct entry *entry, struct slice splices,
               struct result *result)
{
    write_patch(keyspace, entry, splices, false, result);
}

void ops_patch_in_place(struct keyspace *keyspace, const struct entry *entry, struct slice splices,
                        struct result *result)
{
    write_patch(keyspace, entry, splices, true, result);
}

void ops_rename(struct keyspace *keyspace, const struct entry *entry, const struct key *to,
                struct result *result)
{
    struct patch patch = {*entry,
                          entry->version,
                          slice_of(""),
                          .is_resized = true,
                          .is_rename = true,
                          .source = entry->key};
    patch.entry.key = *to;
    patch.entry.origin = 0;
    entry_renew(&patch.entry);
    if (!store_is_large(keyspace->store, entry->value.length)) {
        ops_write(keyspace, &patch.entry, result);
        return;
    }
    result->version = stamp(keyspace, &patch.entry, NULL);
    keyspace->written_bytes += entry_bytes(&patch.entry) + sizeof *entry;
    publish(keyspace, &patch.entry, &patch);
    put(keyspace, &patch.entry);
}

void ops_amend(struct keyspace *keyspace, struct entry *entry, struct result *result)
{
    entry->token = entry_token(entry);
    if (entry->value.length < PATCH_BYTES_MIN && !is_void(keyspace, entry))
        ops_write(keyspace, entry, result);
    else
        ops_patch(keyspace, entry, slice_of(""), result);
    result->version = entry->token;
}

bool ops_check_token(const struct request *request, const struct entry *entry,
                     struct result *result)
{
    if (!(request->options & OPTION_IF_TOKEN) ||
        (entry != NULL && entry_token(entry) == request->version))
        return true;
    result->status = entry != NULL ? STATUS_UNMET : STATUS_MISS;
    return false;
}

bool ops_add_integer(struct keyspace *keyspace, const struct slice *text, int64_t amount,
                     struct result *result)
{
    int64_t number = 0;
    if (text != NULL && !parse_integer(*text, &number)) {
        result->status = STATUS_NOT_INTEGER;
    } else if (__builtin_add_overflow(number, amount, &result->number)) {
        result->status = STATUS_OVERFLOW;
    } else {
        struct buffer *answer = &keyspace->answer;
        buffer_commit(answer,
                      format_integer(buffer_reserve(answer, INTEGER_TEXT_MAX), result->number));
        result->value = buffer_slice(answer);
    }
    return result->status == STATUS_OK;
}

bool ops_add_float(struct keyspace *keyspace, const struct slice *text, struct slice amount,
                   struct result *result)
{
    long double number = 0;
    long double step;
    if ((text != NULL && !parse_float(*text, &number)) || !parse_float(amount, &step)) {
        result->status = STATUS_NOT_FLOAT;
    } else if (!isfinite(number + step)) {
        result->status = STATUS_NOT_FINITE;
    } else {
        format_float(&keyspace->answer, number + step);
        result->value = buffer_slice(&keyspace->answer);
    }
    return result->status == STATUS_OK;
}
