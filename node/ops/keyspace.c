#include "node/ops/keyspace.h"

#include "common/elements.h"
#include "node/ops/ops.h"

enum {
    KEPT_ANSWER_BYTES = 16 << 10
};

static void on_evict(void *context, const struct key *key, uint64_t version, bool is_tombstone)
{
    struct cluster *cluster = ((struct keyspace *)context)->cluster;
    cluster_evicted(cluster, key, version);
    if (!is_tombstone)
        cluster_count_eviction(cluster, key->position);
}

static void on_hot(void *context, const struct key *key)
{
    cluster_found_hot(((struct keyspace *)context)->cluster, key);
}

/* An eviction or expiry that a request comes across is not that client's doing. */
static void on_change(void *context, const struct key *key)
{
    const struct keyspace *keyspace = context;
    messaging_on_change(keyspace->messaging, key, keyspace->is_writing ? keyspace->client : 0);
}

void keyspace_open(struct keyspace *keyspace, struct store_options store_options,
                   struct cluster_options cluster_options, size_t max_value, uint64_t now_ms)
{
    const struct ring_options *ring = &cluster_options.identity.ring;
    *keyspace =
        (struct keyspace){.max_value = max_value, .ring = *ring, .random = store_options.seed};
    store_options.key_position = ring->hash->key_position;
    store_options.unused_bits = ring->hash->unused_bits;
    store_options.context = keyspace;
    store_options.on_evict = on_evict;
    store_options.on_hot = on_hot;
    store_options.on_change = on_change;
    cluster_options.store = keyspace->store = store_new(&store_options);
    if (cluster_options.execute == NULL) {
        cluster_options.execute = keyspace_execute;
        cluster_options.execute_context = keyspace;
    }
    keyspace->cluster = cluster_new(&cluster_options, now_ms);
    keyspace->messaging = cluster_messaging(keyspace->cluster);
    keyspace->hot_keys = hot_keys_new(store_options.seed, now_ms);
    keyspace_advance(keyspace, now_ms);
}

void keyspace_close(struct keyspace *keyspace)
{
    buffer_free(&keyspace->answer);
    cluster_free(keyspace->cluster);
    store_free(keyspace->store);
    hot_keys_free(keyspace->hot_keys);
}

void keyspace_advance(struct keyspace *keyspace, uint64_t now_ms)
{
    store_set_time(keyspace->store, (int64_t)now_ms);
    hot_keys_advance(keyspace->hot_keys, now_ms);
    cluster_advance(keyspace->cluster, now_ms);
}

/* A value of the same length is written in place. A shorter one frees more than it takes, and the
 * store's margin covers the time until that is reclaimed. */
static bool needs_no_room(struct keyspace *keyspace, const struct request *request)
{
    struct entry old;
    bool is_count = request->code == OP_INCREMENT || request->code == OP_ADJUST;
    if ((request->code != OP_SET && !is_count) ||
        !store_peek(keyspace->store, &request->key, &old) ||
        request->value.length > old.value.length)
        return false;
    bool is_same_length = request->value.length == old.value.length;
    bool gains_expiry = (request->options & OPTION_EXPIRES) && old.expires_ms == 0;
    return (is_same_length && !gains_expiry) ||
           store_can_take(keyspace->store,
                          request->key.bytes.length + (is_same_length ? 0 : request->value.length));
}

static bool request_makes_collection(const struct request *request)
{
    return request->code == OP_RESTORE
               ? entry_type_is_collection(request->flags & TERM_TYPE)
               : (request->traits & TRAIT_GROWS) && request->code >= OP_ADD &&
                     request->code <= OP_SORT_STORE;
}

static enum status admit_write(struct keyspace *keyspace, const struct request *request)
{
    if (request->key.bytes.length > KEY_BYTES_MAX)
        return STATUS_KEY_TOO_LONG;
    if (request->value.length > keyspace->max_value)
        return STATUS_VALUE_TOO_LARGE;
    if (request_makes_collection(request) &&
        !membership_require(cluster_membership(keyspace->cluster), FEATURE_RECENT_ITEMS))
        return STATUS_OLD_MEMBER;
    bool fits = ops_make_room(keyspace, &request->key, request->value.length);
    return fits || !(request->traits & TRAIT_GROWS) || needs_no_room(keyspace, request)
               ? STATUS_OK
               : STATUS_FULL;
}

static enum action action_of(const struct request *request)
{
    switch (request->code) {
    case OP_GET:
    case OP_RETRIEVE:
        return request->options & OPTION_RENEW ? ACTION_TOUCH : ACTION_GET;
    case OP_SET:
    case OP_APPEND:
        return request->options & OPTION_IF_TOKEN ? ACTION_SWAP : ACTION_STORE;
    case OP_DELETE:
        return ACTION_DELETE;
    case OP_ADJUST:
        return request->options & OPTION_DOWN ? ACTION_DECREMENT : ACTION_INCREMENT;
    case OP_FLUSH:
        return ACTION_FLUSH;
    default:
        return ACTION_OTHER;
    }
}

static void op_track(struct keyspace *keyspace, const struct request *request,
                     struct result *result)
{
    result->status = (uint8_t)messaging_track(cluster_messaging(keyspace->cluster),
                                              request->key.bytes, request->version);
}

static operation *const operations[UINT8_MAX + 1] = {
    [OP_GET] = op_get,
    [OP_SET] = op_set,
    [OP_DELETE] = op_delete,
    [OP_INSPECT] = op_inspect,
    [OP_TOUCH] = op_inspect,
    [OP_INCREMENT] = op_increment,
    [OP_EXPIRE] = op_expire,
    [OP_INCREMENT_FLOAT] = op_increment_float,
    [OP_APPEND] = op_set_range,
    [OP_SET_RANGE] = op_set_range,
    [OP_GET_RANGE] = op_get_range,
    [OP_RENAME] = op_rename,
    [OP_SET_ALL] = op_set_all,
    [OP_RETRIEVE] = op_retrieve,
    [OP_ADJUST] = op_adjust,
    [OP_BITS_GET] = op_bits_get,
    [OP_BITS_CHANGE] = op_bits_change,
    [OP_BITS_SEARCH] = op_bits_search,
    [OP_BITS_COMBINE] = op_bits_combine,
    [OP_COPY] = op_copy,
    [OP_MOVE] = op_copy,
    [OP_EXAMINE] = op_examine,
    [OP_SUBSEQUENCE] = op_subsequence,
    [OP_HASH_SET] = op_hash_set,
    [OP_HASH_GET] = op_hash_get,
    [OP_HASH_DELETE] = op_hash_delete,
    [OP_HASH_MEASURE] = op_hash_measure,
    [OP_HASH_LIST] = op_hash_list,
    [OP_HASH_INCREMENT] = op_hash_increment,
    [OP_HASH_INCREMENT_FLOAT] = op_hash_increment,
    [OP_ADD] = op_add,
    [OP_ADD_SCORE] = op_add_score,
    [OP_DISCARD] = op_discard,
    [OP_LOOK_UP] = op_look_up,
    [OP_RANK] = op_rank,
    [OP_SPAN] = op_span,
    [OP_TRIM] = op_trim,
    [OP_POP] = op_pop,
    [OP_PICK] = op_pick,
    [OP_TAKE] = op_take,
    [OP_PAGE] = op_page,
    [OP_PUSH] = op_push,
    [OP_INSERT] = op_insert,
    [OP_REPLACE] = op_replace,
    [OP_REMOVE_EQUAL] = op_remove_equal,
    [OP_LOCATE] = op_locate,
    [OP_POP_FIRST] = op_pop_first,
    [OP_MOVE_ITEM] = op_move_item,
    [OP_MOVE_MEMBER] = op_move_member,
    [OP_COMBINE] = op_combine,
    [OP_COMBINE_STORE] = op_combine_store,
    [OP_SPAN_STORE] = op_span_store,
    [OP_SORT_STORE] = op_sort_store,
    [OP_SORT] = op_sort,
    [OP_TRACK] = op_track,
    [OP_RESTORE] = op_restore,
    [OP_PING] = op_ping,
    [OP_COUNT] = op_count,
    [OP_FLUSH] = op_flush,
    [OP_SCAN] = op_scan,
};

void keyspace_execute(void *context, const struct request *request, struct result *result)
{
    struct keyspace *keyspace = context;
    bool is_direct = request->traits & TRAIT_DIRECT;
    bool writes = request_traits(request) & TRAIT_WRITES;
    if (keyspace->answer.capacity > KEPT_ANSWER_BYTES)
        buffer_free(&keyspace->answer);
    buffer_clear(&keyspace->answer);
    keyspace->work = (struct work){0};
    if (!keyspace->is_nested) {
        keyspace->oldest_read = UINT64_MAX;
        keyspace->client = request->client;
    }

    if (operations[request->code] == NULL || is_direct == request_has_key(request) ||
        request->key.database > SCRIPT_DATABASE)
        result->status = STATUS_UNKNOWN_OPERATION;
    else if (writes)
        result->status = (uint8_t)admit_write(keyspace, request);
    if (result->status == STATUS_OK)
        operations[request->code](keyspace, request, result);
    if (!writes && !request_has_room_for(request, result)) {
        *result =
            (struct result){.status = STATUS_NO_ROOM, .number = (int64_t)result->value.length};
        keyspace->hits -= keyspace->hits > 0;
    }
    if (!is_direct && request->code != OP_TRACK && result->status != STATUS_NO_ROOM) {
        keyspace->served++;
        ops_count_request(keyspace, &request->key);
    }
    if (result->status <= STATUS_UNMET)
        keyspace->outcomes[action_of(request)][result->status]++;
}

void keyspace_execute_within(struct keyspace *keyspace, const uint32_t *position,
                             const struct request *request, struct result *result)
{
    struct key_watcher *watcher = keyspace->watcher;
    if (watcher != NULL && watcher->execute != NULL) {
        watcher->execute(watcher, request, result);
        return;
    }
    if (!request_has_key(request) || position == NULL || request->key.position != *position)
        result->status = STATUS_CROSS_POSITION;
    else if ((request->traits & TRAIT_GROWS) && keyspace->commit_version == 0)
        result->status = (uint8_t)cluster_check_room(keyspace->cluster, request);
    if (result->status != STATUS_OK)
        return;
    ops_note_use(keyspace, &request->key, request);
    keyspace_execute(keyspace, request, result);
}
