#include "node/keyspace.h"

#include "common/units.h"

enum {
    LARGE_VALUE_BYTES = 256 << 10
};

static void on_evict(void *context, const struct key *key, uint64_t version)
{
    cluster_evicted(((struct keyspace *)context)->cluster, key, version);
}

static void on_hot(void *context, const struct key *key)
{
    cluster_found_hot(((struct keyspace *)context)->cluster, key);
}

void keyspace_open(struct keyspace *keyspace, struct store_options store_options,
                   struct cluster_options cluster_options, size_t max_value, uint64_t now_ms)
{
    const struct ring_options *ring = &cluster_options.identity.ring;
    *keyspace = (struct keyspace){.max_value = max_value, .copies = ring->copies};
    store_options.key_position = ring->hash->key_position;
    store_options.unused_bits = ring->hash->unused_bits;
    store_options.context = keyspace;
    store_options.on_evict = on_evict;
    store_options.on_hot = on_hot;
    cluster_options.store = keyspace->store = store_new(&store_options);
    if (cluster_options.execute == NULL) {
        cluster_options.execute = keyspace_execute;
        cluster_options.execute_context = keyspace;
    }
    keyspace->cluster = cluster_new(&cluster_options, now_ms);
    keyspace_advance(keyspace, now_ms);
}

void keyspace_close(struct keyspace *keyspace)
{
    cluster_free(keyspace->cluster);
    store_free(keyspace->store);
}

void keyspace_advance(struct keyspace *keyspace, uint64_t now_ms)
{
    store_set_time(keyspace->store, (int64_t)now_ms);
    cluster_advance(keyspace->cluster, now_ms);
}

static int64_t now_of(const struct keyspace *keyspace)
{
    return (int64_t)cluster_now_ms(keyspace->cluster);
}

/* 0 for none. */
static int64_t deadline_of(const struct keyspace *keyspace, const struct request *request)
{
    if (!(request->options & OPTION_EXPIRES))
        return 0;
    return deadline_shift(request->expiry_ms,
                          request->traits & TRAIT_ABSOLUTE ? 0 : now_of(keyspace));
}

static void describe(const struct keyspace *keyspace, const struct request *request,
                     const struct entry *entry, struct result *result)
{
    result->version = entry->version;
    result->flags = entry->flags;
    if (entry->expires_ms != 0)
        result->ttl_ms =
            entry->expires_ms - (request->traits & TRAIT_ABSOLUTE ? 0 : now_of(keyspace));
}

/* Gives the entry a new version, and stores it here and on the replicas. Replication comes first,
 * since the entry may point into the item that it replaces. Returns whether the key existed. */
static bool write_entry(struct keyspace *keyspace, struct entry *entry, struct result *result)
{
    result->version = entry->version = cluster_next_version(keyspace->cluster);
    cluster_replicate(keyspace->cluster, entry);
    return store_put(keyspace->store, entry);
}

static void get(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    if (!store_get(keyspace->store, &request->key, &entry)) {
        keyspace->misses++;
        result->status = STATUS_MISS;
    } else if (request->reply_room != REPLY_ROOM_ANY && entry.value.length > request->reply_room) {
        result->status = STATUS_NO_ROOM;
        result->number = (int64_t)entry.value.length;
    } else {
        keyspace->hits++;
        describe(keyspace, request, &entry, result);
        result->value = entry.value;
    }
}

static void inspect(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    if (!store_peek(keyspace->store, &request->key, &entry)) {
        result->status = STATUS_MISS;
        return;
    }
    describe(keyspace, request, &entry, result);
    result->number = (int64_t)entry.value.length;
}

static void set(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    if (request->options & (OPTION_IF_ABSENT | OPTION_IF_PRESENT)) {
        bool exists = store_peek(keyspace->store, &request->key, &entry);
        if (request->options & (exists ? OPTION_IF_ABSENT : OPTION_IF_PRESENT)) {
            result->status = STATUS_UNMET;
            return;
        }
    }
    entry = (struct entry){.key = request->key,
                           .value = request->value,
                           .expires_ms = deadline_of(keyspace, request),
                           .flags = request->flags,
                           .type = ENTRY_STRING};
    write_entry(keyspace, &entry, result);
}

/* Even a key that is not here gets a tombstone: a member that is away may have it. */
static void delete_key(struct keyspace *keyspace, const struct request *request,
                       struct result *result)
{
    struct entry entry = {.key = request->key, .type = ENTRY_TOMBSTONE};
    if (!write_entry(keyspace, &entry, result))
        result->status = STATUS_MISS;
    if (store_is_full(keyspace->store))
        store_forget(keyspace->store, &request->key, entry.version);
}

static void increment(struct keyspace *keyspace, const struct request *request,
                      struct result *result)
{
    struct entry entry = {.key = request->key, .type = ENTRY_STRING};
    int64_t number = 0;
    if (store_get(keyspace->store, &request->key, &entry) && !parse_integer(entry.value, &number)) {
        result->status = STATUS_NOT_INTEGER;
    } else if (__builtin_add_overflow(number, request->amount, &number)) {
        result->status = STATUS_OVERFLOW;
    } else {
        char text[INTEGER_TEXT_MAX];
        entry.value = (struct slice){text, format_integer(text, number)};
        write_entry(keyspace, &entry, result);
        result->number = number;
    }
}

static void expire(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    int64_t deadline_ms = deadline_of(keyspace, request);
    if (!store_peek(keyspace->store, &request->key, &entry)) {
        result->status = STATUS_MISS;
    } else if (deadline_ms == 0 && entry.expires_ms == 0) {
        result->status = STATUS_UNMET;
    } else {
        if (deadline_ms != 0 && deadline_ms <= now_of(keyspace))
            entry = (struct entry){.key = request->key, .type = ENTRY_TOMBSTONE};
        else
            entry.expires_ms = deadline_ms;
        write_entry(keyspace, &entry, result);
    }
}

/* The answers to these say which positions they cover, for node/everywhere.c to check. */
static void answer_for_arcs(struct keyspace *keyspace, const struct request *request,
                            struct result *result)
{
    struct arcs served = cluster_served_arcs(keyspace->cluster);
    result->version = arcs_checksum(served);
    if (request->code == OP_FLUSH && (uint64_t)request->amount <= DATABASE_ALL &&
        request->version <= INT64_MAX)
        membership_flush(cluster_membership(keyspace->cluster), (unsigned)request->amount,
                         request->version);
    if (request->code != OP_COUNT)
        return;
    if (store_is_flushing(keyspace->store) || !cluster_status(keyspace->cluster).is_serving)
        result->status = STATUS_BUSY;
    else
        result->number = (int64_t)store_count(keyspace->store, request->key.database, served);
}

static enum status admit_write(struct keyspace *keyspace, const struct request *request)
{
    if (request->key.bytes.length > KEY_BYTES_MAX)
        return STATUS_KEY_TOO_LONG;
    if (request->value.length > keyspace->max_value)
        return STATUS_VALUE_TOO_LARGE;
    /* A large value is also queued for each replica, all at once. */
    size_t bytes =
        request->key.bytes.length + INTEGER_TEXT_MAX +
        request->value.length * (request->value.length > LARGE_VALUE_BYTES ? keyspace->copies : 1);
    bool fits = store_make_room(keyspace->store, bytes);
    return fits || !(request->traits & TRAIT_GROWS) ? STATUS_OK : STATUS_FULL;
}

void keyspace_execute(void *context, const struct request *request, struct result *result)
{
    typedef void operation(struct keyspace *, const struct request *, struct result *);
    static operation *const operations[UINT8_MAX + 1] = {
        [OP_GET] = get,
        [OP_SET] = set,
        [OP_DELETE] = delete_key,
        [OP_INSPECT] = inspect,
        [OP_INCREMENT] = increment,
        [OP_EXPIRE] = expire,
        [OP_PING] = answer_for_arcs,
        [OP_COUNT] = answer_for_arcs,
        [OP_FLUSH] = answer_for_arcs,
    };
    struct keyspace *keyspace = context;
    bool is_direct = request->traits & TRAIT_DIRECT;
    if (operations[request->code] == NULL || is_direct == request_has_key(request))
        result->status = STATUS_UNKNOWN_OPERATION;
    else if (request_traits(request) & TRAIT_WRITES)
        result->status = (uint8_t)admit_write(keyspace, request);
    if (result->status == STATUS_OK)
        operations[request->code](keyspace, request, result);
}
