/* Handing off a long value without making the stream's other records wait for all of it.
 *
 *   STAGE... ──>    the value, as the scan's credit allows, between other records
 *   STAGED ──>      the rest of a PUT, for the item as it is by then
 *
 * The follower's store is touched only by the STAGED, so this is the same as a PUT in its place.
 * Writes at the item's position wait meanwhile, or the value might never stay the same for long
 * enough. If it changes or goes even so, an empty STAGE withdraws what was sent. */
#include "cluster/replication/internal.h"

bool staging_begin(struct staging *staging, const struct peer *peer, const struct entry *entry)
{
    if (staging->block != NULL || !(peer->member->features & FEATURE_LARGE_VALUES))
        return false;
    staging->block = stream_block_of(entry->value, peer->window_bytes);
    if (staging->block == NULL)
        return false;
    block_hold(staging->block);
    buffer_add(&staging->name, entry->key.bytes);
    staging->key = entry->key;
    staging->key.bytes = buffer_slice(&staging->name);
    staging->value = entry->value;
    return true;
}

void staging_end(struct replication *self, struct staging *staging)
{
    if (staging->block == NULL)
        return;
    block_release(staging->block);
    buffer_free(&staging->name);
    *staging = (struct staging){0};
    self->events->needs_retry = true;
}

static void send_stage(struct peer *peer, struct slice bytes)
{
    size_t mark = record_begin(&peer->stream.out, RECORD_STAGE);
    pack_bytes(&peer->stream.out, bytes);
    record_end(&peer->stream.out, mark);
}

bool staging_step(struct replication *self, struct feed *feed)
{
    struct staging *staging = &feed->staging;
    struct peer *peer = feed->peer;
    struct entry entry;
    store_prepare(self->store, &staging->key);
    bool is_wanted = arcs_contain(feed->scan.left, staging->key.position);
    bool is_there = is_wanted && store_find(self->store, &staging->key, &entry);
    /* Nothing changes a block while we hold it too. */
    bool is_same = is_there && entry.value.data == staging->value.data &&
                   entry.value.length == staging->value.length;
    if (is_same && staging->sent < staging->value.length) {
        struct slice part = slice_from(staging->value, staging->sent);
        part.length = MIN(part.length, scan_credit_left(peer));
        if (part.length == 0)
            return false;
        send_stage(peer, part);
        staging->sent += part.length;
        stream_await(&peer->stream);
        return true;
    }
    if (is_same)
        entry.value.length = 0;
    else
        send_stage(peer, slice_of(""));
    if (is_there)
        send_entry(peer, is_same ? RECORD_STAGED : RECORD_PUT, &entry, PUT_HANDOFF);
    if (!is_wanted)
        scan_restart_within(self, &feed->scan, arcs_of(&feed->scan.piece));
    staging_end(self, staging);
    return true;
}

static bool is_staging_at(const struct feed *feed, uint32_t position)
{
    return feed->staging.block != NULL && feed->staging.key.position == position;
}

bool staging_holds_back(const struct replication *self, const struct range *range,
                        uint32_t position)
{
    for (size_t i = 0; self->may_have_scans && i < range->follower_count; i++) {
        if (is_staging_at(follower_at(self, range, i), position))
            return true;
    }
    return false;
}

bool staging_will_send(const struct feed *feed, const struct entry *entry)
{
    const struct key *key = &entry->key;
    const struct key *staged = &feed->staging.key;
    if (!arcs_contain(feed->wanted, key->position) || arcs_contain(feed->sent, key->position) ||
        stream_block_of(entry->value, feed->peer->window_bytes) == NULL)
        return false;
    return !scan_is_amid(&feed->scan, key->position) ||
           (is_staging_at(feed, key->position) && staged->database == key->database &&
            slice_equal(staged->bytes, key->bytes));
}

bool staging_on_stage(struct source *source, struct reader *fields)
{
    struct block **staged = &source->peer->stream.staged;
    struct slice part = read_bytes(fields);
    if (part.length == 0) {
        block_drop(staged);
        return !fields->failed;
    }
    if (*staged == NULL)
        *staged = block_new(0);
    if ((*staged)->length + part.length > VALUE_BYTES_MAX)
        return false;
    block_append(*staged, part);
    return true;
}

bool staging_on_staged(struct replication *self, struct source *source, struct reader *fields)
{
    struct block **staged = &source->peer->stream.staged;
    struct entry entry;
    if (*staged == NULL ||
        !read_entry(self, source->peer, fields, &entry, &(enum put_cause){PUT_HANDOFF}))
        return false;
    if (entry.type != ENTRY_TOMBSTONE)
        entry.value = block_slice(*staged);
    applying_put(self, source, &entry, PUT_HANDOFF);
    block_drop(staged);
    return true;
}
