/* Writes that a follower may not be able to store.
 *
 *   TENTATIVE (all that one operation wrote) ──>
 *                                            <── the acknowledgement alone, if it was stored
 *                                            <── DECLINED (what the follower has for those keys)
 *
 * A follower stores every other live write, so several members that feed it could together take it
 * far over its limit. A write is therefore tentative when it would not fit if all of them did the
 * same. Nothing else runs at its position until the answer, so if it is declined, the serving
 * member can put the follower's items back, and all copies are as they were. */
#include "cluster/replication/internal.h"

bool tentative_is_needed(const struct replication *self, const struct feed *feed, uint32_t position)
{
    const struct running *running = &self->running;
    const struct room *room = &feed->room;
    size_t pending_bytes = running->grown_bytes + stream_backlog(&feed->peer->stream);
    bool is_tight =
        running->largest_bytes > room->value_bytes_max ||
        (!room->evicts && 2 * streams_count(self->streams) * pending_bytes > room->free_bytes);
    /* Only a complete follower has the items to put back. */
    return is_tight && room->memory_bytes != 0 && running->grown_bytes > 0 &&
           running->commit != NULL && self->waits_for_replicas && feed->tentative.commit == NULL &&
           arcs_contain(feed->confirmed, position);
}

void tentative_begin(struct replication *self, struct feed *feed, uint32_t position)
{
    feed->tentative = (struct tentative){self->running.commit, stream_end(&feed->peer->stream),
                                         self->clock->issued, position};
    self->tentative_count++;
}

void tentative_end(struct replication *self, struct feed *feed)
{
    if (feed->tentative.commit == NULL)
        return;
    feed->tentative.commit = NULL;
    self->tentative_count--;
    self->events->needs_retry = true;
}

/* A follower has one at a time, so other writes that it would get wait too. */
bool tentative_holds_back(const struct replication *self, const struct range *range,
                          const struct request *request)
{
    FOR_EACH_PEER (peer, self->streams) {
        const struct tentative *tentative = &feed_of(self, peer)->tentative;
        if (tentative->commit != NULL && tentative->position == request->key.position)
            return true;
    }
    for (size_t i = 0; (request->traits & (TRAIT_GROWS | TRAIT_GROUP)) && i < range->follower_count;
         i++) {
        if (follower_at(self, range, i)->tentative.commit != NULL)
            return true;
    }
    return false;
}

struct arcs tentative_spare(struct replication *self, struct arcs arcs)
{
    FOR_EACH_PEER (peer, self->streams) {
        struct arc part = part_around(self, feed_of(self, peer)->tentative.position);
        if (feed_of(self, peer)->tentative.commit != NULL)
            arcs = arcs_minus(self->pool, arcs, arcs_of(&part));
    }
    return arcs;
}

/* Gives the next item that the records write, or for a patch its key and new length. */
static bool next_write(struct replication *self, const struct peer *peer, struct reader *records,
                       struct entry *entry)
{
    struct reader fields;
    unsigned type;
    struct patch patch;
    while (read_record(records, &type, &fields)) {
        if (type != RECORD_PUT && type != RECORD_PATCH)
            continue;
        bool is_read = type == RECORD_PATCH ? read_patch(self, peer, &fields, &patch)
                                            : read_entry(self, peer, &fields, &patch.entry,
                                                         &(enum put_cause){PUT_LIVE});
        if (!is_read)
            reader_fail(records);
        *entry = patch.entry;
        return is_read;
    }
    return false;
}

/* A tombstone with no version where the store has nothing. */
static struct entry held_for(struct replication *self, const struct key *key)
{
    struct entry own = {.key = *key, .type = ENTRY_TOMBSTONE};
    store_find(self->store, key, &own);
    return own;
}

static void decline(struct replication *self, struct peer *peer, struct reader records,
                    enum status status)
{
    struct buffer *out = &peer->stream.out;
    size_t mark = record_begin(out, RECORD_DECLINED);
    pack_uint(out, status);
    for (struct entry entry; next_write(self, peer, &records, &entry);) {
        struct entry own = held_for(self, &entry.key);
        send_entry(peer, RECORD_PUT, &own, PUT_LIVE);
    }
    stream_end_record(&peer->stream, mark);
    stream_add_caveat(&peer->stream);
}

bool tentative_weigh(struct replication *self, struct peer *peer, struct reader records,
                     bool *is_declined)
{
    size_t new_bytes = 0;
    size_t old_bytes = 0;
    size_t largest_bytes = 0;
    struct reader ahead = records;
    for (struct entry entry; next_write(self, peer, &ahead, &entry);) {
        struct entry own = held_for(self, &entry.key);
        new_bytes += entry.type != ENTRY_TOMBSTONE ? entry_bytes(&entry) : 0;
        old_bytes += own.type != ENTRY_TOMBSTONE ? entry_bytes(&own) : 0;
        largest_bytes = MAX(largest_bytes, entry.value.length);
    }
    if (ahead.failed)
        return false;
    bool is_too_large = largest_bytes > self->room.value_bytes_max;
    *is_declined = new_bytes > old_bytes && old_bytes <= VALUE_BYTES_MAX &&
                   (is_too_large || !store_can_take(self->store, new_bytes - old_bytes));
    if (*is_declined)
        decline(self, peer, records, is_too_large ? STATUS_VALUE_TOO_LARGE : STATUS_FULL);
    return true;
}

/* The other followers have the write, and get its undoing in one record too. */
static void undo(struct replication *self, const struct feed *decliner, struct reader *records)
{
    const struct tentative *tentative = &decliner->tentative;
    const struct range *range = replication_range_at(self, tentative->position);
    struct buffer value = {0};
    for (size_t i = 0; i < range->follower_count; i++) {
        struct feed *feed = follower_at(self, range, i);
        feed->group_mark = record_begin(&feed->peer->stream.out, RECORD_GROUP);
    }
    for (struct entry old; next_write(self, decliner->peer, records, &old);) {
        if (old.key.position != tentative->position ||
            held_for(self, &old.key).version > tentative->version)
            continue;
        commits_restate(self, &old, &value);
        for (size_t i = 0; i < range->follower_count; i++)
            send_entry(follower_at(self, range, i)->peer, RECORD_PUT, &old, PUT_LIVE);
    }
    for (size_t i = 0; i < range->follower_count; i++) {
        struct feed *feed = follower_at(self, range, i);
        stream_end_record(&feed->peer->stream, feed->group_mark);
        commits_await(feed, tentative->commit);
    }
    buffer_free(&value);
}

bool tentative_on_declined(struct replication *self, struct feed *feed, struct reader *fields)
{
    const struct tentative *tentative = &feed->tentative;
    uint64_t status = read_uint(fields);
    if (tentative->commit == NULL || fields->failed)
        return false;
    if (!replication_range_at(self, tentative->position)->is_served) {
        commits_doubt(self, tentative->commit);
        return true;
    }
    tentative->commit->declined = status == STATUS_VALUE_TOO_LARGE ? (uint8_t)status : STATUS_FULL;
    undo(self, feed, fields);
    return !fields->failed;
}
