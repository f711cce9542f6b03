#include "node/redis/push/tracking.h"

#include "node/redis/push/subscriptions.h"

enum {
    TRACKED_DIVISOR = 32, /* of the memory */
    SWEPT_PER_STEP = 16384,
};

static void forget_keys(struct recipient *recipient)
{
    recipient->generation++;
    recipient->all->has_void_holders |= recipient->has_read;
    recipient->has_read = false;
}

void tracking_set_mode(struct recipient *recipient, struct tracking_mode mode)
{
    struct connection *connection = recipient->connection;
    recipient->all->tracker_count += (size_t)mode.is_on - recipient->tracking.is_on;
    recipient->tracking = mode;
    recipient->has_broken_redirect = false;
    connection->pipeline.client = mode.skips_own_writes ? connection->id : 0;
    if (mode.is_on)
        return;
    forget_keys(recipient);
    subscriptions_remove_some(recipient, INTEREST_PREFIX, SIZE_MAX);
    recipient->has_caching_mark = recipient->has_queued_mark = false;
}

bool tracking_wants_reads(const struct recipient *recipient)
{
    const struct tracking_mode *mode = &recipient->tracking;
    return mode->is_on && !mode->is_broadcast &&
           (mode->is_opt_in ? recipient->has_caching_mark || recipient->has_queued_mark
                            : !(mode->is_opt_out && recipient->has_caching_mark));
}

/* NULL if that client has gone, or has been told to forget all its keys since. */
static struct recipient *reader_of_key(const struct recipients *all, const struct holder *holder)
{
    struct recipient *recipient = recipient_find(all, holder->id);
    return recipient != NULL && recipient->generation == holder->value ? recipient : NULL;
}

static bool is_own_write(const struct recipient *recipient, uint64_t client)
{
    return client != 0 && recipient->connection->pipeline.client == client;
}

/* A client that is not told of its own write keeps its place, as its member does at the key's
 * server: it may have read the key again since. */
static void invalidate(struct recipients *all, struct name_entry *entry, uint64_t client)
{
    struct push push = {PUSH_KEY, name_text(entry)};
    for (size_t i = entry->holder_count; i-- > 0;) {
        struct recipient *recipient = reader_of_key(all, &entry->holders[i]);
        if (recipient != NULL && is_own_write(recipient, client))
            continue;
        if (recipient != NULL)
            recipient_push(recipient, &push);
        if (name_table_release(&all->tracked, entry, &entry->holders[i]))
            break;
    }
    push_end(all, &push);
}

static void push_key(struct recipient *recipient, enum push_kind kind, struct slice key)
{
    struct push push = {kind, key};
    recipient_push(recipient, &push);
    push_end(recipient->all, &push);
}

/* The read may yet succeed, with nobody to report a change. */
static void render_tracked(struct pipeline *pipeline, const struct step *step,
                           const struct result *result)
{
    struct slice key = step->op.request.key.bytes;
    if (result->status != STATUS_OK && result->status != STATUS_KEY_TOO_LONG &&
        !pipeline->has_ended)
        push_key(step->context, PUSH_KEY, key);
}

void tracking_add_next_key(struct recipient *recipient)
{
    struct recipients *all = recipient->all;
    struct pipeline *pipeline = &recipient->connection->pipeline;
    struct buffer *keys = &recipient->keys_ahead;
    struct reader reader = reader_of(buffer_slice(keys));
    struct slice key = read_bytes(&reader);
    struct step *step = pipeline_add(pipeline, OP_TRACK, key, 0, render_tracked);
    step_keep_key(step);
    step->context = recipient;
    step->op.request.version =
        membership_local(cluster_membership(pipeline->all->keyspace->cluster))->boot;
    if (key.length <= KEY_BYTES_MAX)
        name_table_hold(&all->tracked, key, recipient->handle)->value = recipient->generation;
    recipient->has_read = true;
    buffer_consume(keys, buffer_length(keys) - reader_rest(&reader).length);
    buffer_trim(keys);
    while (all->tracked.bytes > all->memory_bytes / TRACKED_DIVISOR)
        invalidate(all, all->tracked.first, 0);
}

void tracking_take_unlisted_reads(struct recipient *recipient, struct result *result)
{
    bool has_too_many = result->number < 0;
    struct reader keys = reader_of(result_take_unlisted_reads(result));
    if (recipient == NULL || recipient->connection->pipeline.has_ended)
        return;
    if (has_too_many)
        push_key(recipient, PUSH_ALL_KEYS, slice_of(""));
    while (reader_more(&keys))
        push_key(recipient, PUSH_KEY, read_bytes(&keys));
}

static void broadcast(struct recipients *all, const struct change *change)
{
    struct push push = {PUSH_KEY, change->key};
    all->work += all->interests[INTEREST_PREFIX].count / 4;
    for (const struct name_entry *prefix = all->interests[INTEREST_PREFIX].first; prefix != NULL;
         prefix = prefix->next) {
        if (!slice_starts_with(change->key, name_text(prefix)))
            continue;
        for (size_t i = 0; i < prefix->holder_count; i++) {
            struct recipient *recipient = recipient_find(all, prefix->holders[i].id);
            if (recipient != NULL && !is_own_write(recipient, change->client))
                recipient_push(recipient, &push);
        }
    }
    push_end(all, &push);
}

void tracking_on_change(struct recipients *all, const struct change *change)
{
    struct name_entry *entry =
        change->was_read ? name_table_find(&all->tracked, change->key) : NULL;
    if (entry != NULL)
        invalidate(all, entry, change->client);
    if (change->has_prefix)
        broadcast(all, change);
}

void tracking_on_missed(struct recipient *recipient, unsigned missed)
{
    const struct tracking_mode *mode = &recipient->tracking;
    if (!mode->is_on || !(missed & (mode->is_broadcast ? MISSED_PREFIXES : MISSED_KEYS)))
        return;
    forget_keys(recipient);
    push_key(recipient, PUSH_ALL_KEYS, slice_of(""));
}

void tracking_sweep(struct recipients *all)
{
    struct name_table *table = &all->tracked;
    if (table->cursor == NULL && all->has_void_holders) {
        table->cursor = table->first;
        all->has_void_holders = false;
    }
    for (size_t work = 0; work < SWEPT_PER_STEP && table->cursor != NULL;) {
        struct name_entry *entry = table->cursor;
        table->cursor = entry->next;
        work += entry->holder_count;
        for (size_t i = entry->holder_count; i-- > 0;) {
            if (reader_of_key(all, &entry->holders[i]) == NULL &&
                name_table_release(table, entry, &entry->holders[i]))
                break;
        }
    }
}
