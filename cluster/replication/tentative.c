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
#include "cluster/internal.h"

void tentative_count(struct cluster *cluster, const struct entry *entry)
{
    struct serving *serving = &cluster->serving;
    if (!serving->may_grow || entry->type == ENTRY_TOMBSTONE)
        return;
    serving->grown_bytes += entry_bytes(entry);
    serving->largest_bytes = MAX(serving->largest_bytes, entry->value.length);
}

bool tentative_is_needed(const struct cluster *cluster, const struct peer *peer, uint32_t position)
{
    const struct serving *serving = &cluster->serving;
    const struct room *room = &peer->room;
    size_t pending_bytes = serving->grown_bytes + stream_backlog(&peer->stream);
    bool is_tight = serving->largest_bytes > room->value_bytes_max ||
                    (!room->evicts && 2 * cluster->live_count * pending_bytes > room->free_bytes);
    /* Only a complete follower has the items to put back. */
    return is_tight && room->memory_bytes != 0 && serving->grown_bytes > 0 &&
           serving->is_executing && cluster->options.waits_for_replicas &&
           peer->feed.tentative.commit == NULL && arcs_contain(peer->feed.confirmed, position);
}

void tentative_begin(struct cluster *cluster, struct peer *peer, uint32_t position)
{
    peer->feed.tentative = (struct tentative){cluster->serving.current, stream_end(&peer->stream),
                                              cluster->last_version, position};
    cluster->serving.tentative_count++;
}

void tentative_end(struct cluster *cluster, struct peer *peer)
{
    if (peer->feed.tentative.commit == NULL)
        return;
    peer->feed.tentative.commit = NULL;
    cluster->serving.tentative_count--;
    cluster->routing.retry_ms = 0;
}

/* A follower has one at a time, so other writes that it would get wait too. */
bool tentative_holds_back(const struct cluster *cluster, const struct duty *duty,
                          const struct request *request)
{
    FOR_EACH_PEER (peer, cluster) {
        const struct tentative *tentative = &peer->feed.tentative;
        if (tentative->commit != NULL && tentative->position == request->key.position)
            return true;
    }
    for (size_t i = 0; (request->traits & (TRAIT_GROWS | TRAIT_GROUP)) && i < duty->follower_count;
         i++) {
        if (follower_at(cluster, duty, i)->feed.tentative.commit != NULL)
            return true;
    }
    return false;
}

struct arcs tentative_spare(struct cluster *cluster, struct arcs arcs)
{
    FOR_EACH_PEER (peer, cluster) {
        struct arc part = part_around(cluster, peer->feed.tentative.position);
        if (peer->feed.tentative.commit != NULL)
            arcs = arcs_minus(&cluster->pool, arcs, arcs_of(&part));
    }
    return arcs;
}

/* Gives the next item that the records write, or for a patch its key and new length. */
static bool next_write(struct cluster *cluster, const struct peer *peer, struct reader *records,
                       struct entry *entry)
{
    struct reader fields;
    unsigned type;
    struct patch patch;
    while (read_record(records, &type, &fields)) {
        if (type != RECORD_PUT && type != RECORD_PATCH)
            continue;
        bool is_read = type == RECORD_PATCH
                           ? copies_read_patch(cluster, peer, &fields, &patch)
                           : copies_read_entry(cluster, peer, &fields, &patch.entry,
                                               &(enum put_cause){PUT_LIVE});
        if (!is_read)
            reader_fail(records);
        *entry = patch.entry;
        return is_read;
    }
    return false;
}

/* A tombstone with no version where the store has nothing. */
static struct entry held_for(struct cluster *cluster, const struct key *key)
{
    struct entry own = {.key = *key, .type = ENTRY_TOMBSTONE};
    store_find(cluster->store, key, &own);
    return own;
}

static void decline(struct cluster *cluster, struct peer *peer, struct reader records,
                    enum status status)
{
    struct buffer *out = &peer->stream.out;
    size_t mark = record_begin(out, RECORD_DECLINED);
    pack_uint(out, status);
    for (struct entry entry; next_write(cluster, peer, &records, &entry);) {
        struct entry own = held_for(cluster, &entry.key);
        copies_write_entry(peer, RECORD_PUT, &own, PUT_LIVE);
    }
    record_end(out, mark);
    stream_add_caveat(&peer->stream);
}

bool tentative_weigh(struct cluster *cluster, struct peer *peer, struct reader records,
                     bool *is_declined)
{
    size_t new_bytes = 0;
    size_t old_bytes = 0;
    size_t largest_bytes = 0;
    struct reader ahead = records;
    for (struct entry entry; next_write(cluster, peer, &ahead, &entry);) {
        struct entry own = held_for(cluster, &entry.key);
        new_bytes += entry.type != ENTRY_TOMBSTONE ? entry_bytes(&entry) : 0;
        old_bytes += own.type != ENTRY_TOMBSTONE ? entry_bytes(&own) : 0;
        largest_bytes = MAX(largest_bytes, entry.value.length);
    }
    if (ahead.failed)
        return false;
    bool is_too_large = largest_bytes > cluster->room.value_bytes_max;
    *is_declined = new_bytes > old_bytes && old_bytes <= VALUE_BYTES_MAX &&
                   (is_too_large || !store_can_take(cluster->store, new_bytes - old_bytes));
    if (*is_declined)
        decline(cluster, peer, records, is_too_large ? STATUS_VALUE_TOO_LARGE : STATUS_FULL);
    return true;
}

/* The other followers have the write, and get its undoing in one record too. */
static void undo(struct cluster *cluster, const struct peer *decliner, struct reader *records)
{
    const struct tentative *tentative = &decliner->feed.tentative;
    const struct duty *duty = duty_at(cluster, tentative->position);
    struct buffer value = {0};
    for (size_t i = 0; i < duty->follower_count; i++) {
        struct peer *peer = follower_at(cluster, duty, i);
        peer->feed.group_mark = record_begin(&peer->stream.out, RECORD_GROUP);
    }
    for (struct entry old; next_write(cluster, decliner, records, &old);) {
        if (old.key.position != tentative->position ||
            held_for(cluster, &old.key).version > tentative->version)
            continue;
        copies_restate(cluster, &old, &value);
        for (size_t i = 0; i < duty->follower_count; i++)
            copies_write_entry(follower_at(cluster, duty, i), RECORD_PUT, &old, PUT_LIVE);
    }
    for (size_t i = 0; i < duty->follower_count; i++) {
        struct peer *peer = follower_at(cluster, duty, i);
        record_end(&peer->stream.out, peer->feed.group_mark);
        serving_extend(tentative->commit, peer);
    }
    buffer_free(&value);
}

bool tentative_on_declined(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    const struct tentative *tentative = &peer->feed.tentative;
    uint64_t status = read_uint(fields);
    if (tentative->commit == NULL || fields->failed)
        return false;
    if (!duty_at(cluster, tentative->position)->is_served) {
        tentative->commit->is_in_doubt = true;
        return true;
    }
    tentative->commit->declined = status == STATUS_VALUE_TOO_LARGE ? (uint8_t)status : STATUS_FULL;
    undo(cluster, peer, fields);
    return !fields->failed;
}
