/* Taking in the copy that a new follower already had: from before a pause, from the far side of a
 * partition, or from a member that has died.
 *
 *   <── OFFER...        its items, a piece of the store at a time
 *   <── OFFER_PIECE     that piece's watermark
 *   <── OFFERED         the arcs that it has finished
 *
 * Where both sides have a key, the newer value wins, and of two expiries for one value the later.
 * Where only one has it, the other may have deleted it and then forgotten that, so it survives only
 * if it is above the other's watermark. What was certainly never acknowledged loses
 * (ownership/standing.c).
 */
#include "cluster/replication/internal.h"

#include <stdlib.h>

#include "common/hash.h"

static uint64_t fingerprint(const struct key *key)
{
    return hash_xxh3(key->bytes, key->database);
}

static bool takes_offers(struct replication *self, uint32_t position)
{
    const struct range *range = replication_range_at(self, position);
    return range->is_served && !range->is_handing;
}

/* Its watermark, which we have yet to learn, may rule out an item that it would take on trust. */
static bool has_offer_to_come(const struct feed *feed, uint32_t position)
{
    return arcs_contain(feed->offering, position) && !arcs_contain(feed->sent, position);
}

/* Passes on what merging an offer of `from` has changed, to the position's followers. */
static void spread_entry(struct replication *self, const struct entry *entry,
                         const struct feed *from, bool is_as_offered)
{
    const struct range *range = replication_range_at(self, entry->key.position);
    for (size_t i = 0; i < range->follower_count; i++) {
        struct feed *feed = follower_at(self, range, i);
        if (feed == from && is_as_offered)
            continue;
        if (!room_takes(feed, entry) ||
            (feed != from && has_offer_to_come(feed, entry->key.position))) {
            feed_send_again(self, feed, entry->key.position);
            continue;
        }
        send_entry(feed->peer, RECORD_PUT, entry, PUT_LIVE);
        feed->merged_until = stream_await(&feed->peer->stream);
    }
}

/* A watermark is true only of a copy that has all the items. The others get it with those. */
static void spread_watermark(struct replication *self, struct arc piece, uint64_t version)
{
    FOR_EACH_PEER (peer, self->streams) {
        struct feed *feed = feed_of(self, peer);
        if (arcs_empty(arcs_both(self->pool, arcs_of(&piece), feed->sent)))
            continue;
        send_watermark(peer, RECORD_WATERMARK, piece, version);
        feed->merged_until = stream_await(&peer->stream);
    }
}

/* Followers go by version alone, so the winner needs a new one if the loser's is later. It keeps
 * its rank, since a third side may yet bring a later expiry for it. */
static void restate(struct replication *self, const struct feed *from, struct entry entry)
{
    struct buffer value = {0};
    commits_restate(self, &entry, &value);
    spread_entry(self, &entry, from, false);
    buffer_free(&value);
}

/* Neither side's value can be kept, since the older would be stale. */
static void drop_for_room(struct replication *self, const struct key *key, uint64_t version)
{
    room_warn(self, "no room to merge the copies of members that were apart, and \"eviction\" "
                    "is off; some keys are dropped");
    store_forget(self->store, key, version);
    replication_evicted(self, key, version);
}

static void merge_entry(struct replication *self, const struct feed *feed,
                        const struct entry *entry, uint64_t overruled)
{
    bool fits = entry->type == ENTRY_TOMBSTONE || store_space(self->store).evicts ||
                entry->key.database == LOCK_DATABASE ||
                store_can_take(self->store, entry_bytes(entry));
    struct entry own = {.key = entry->key, .type = ENTRY_TOMBSTONE};
    bool has_own = store_find(self->store, &entry->key, &own);
    bool is_news = !has_own || entry_outranks(entry, &own);
    if (is_news && (has_own || entry->type != ENTRY_TOMBSTONE) && entry->version <= overruled &&
        !gaps_cover(self, entry)) {
        restate(self, feed, own);
        return;
    }
    uint64_t latest = MAX(own.version, entry->version);
    if (is_news && !fits && own.value.length < entry->value.length) {
        drop_for_room(self, &entry->key, latest);
        return;
    }
    struct entry taken = *entry;
    bool newly_displaces = has_own && !entry->has_displaced && entry_displaces(entry, &own);
    taken.has_displaced |= newly_displaces;
    enum merge_outcome outcome =
        store_merge(self->store, entry, has_own || !is_fresh_lock(self, entry));
    if (outcome == MERGE_DOUBTED)
        replication_evicted(self, &entry->key, latest);
    else if (outcome == MERGE_TAKEN && (entry->version <= own.version || newly_displaces))
        restate(self, feed, taken);
    else if (outcome == MERGE_TAKEN)
        spread_entry(self, entry, feed, true);
    else if (has_own && entry->version > own.version)
        restate(self, feed, own);
}

bool merge_on_offer(struct replication *self, struct feed *feed, struct reader *fields,
                    uint64_t overruled)
{
    struct entry entry;
    if (!read_entry(self, feed->peer, fields, &entry, &(enum put_cause){PUT_HANDOFF}))
        return false;
    buffer_append(&feed->offered, &(uint64_t){fingerprint(&entry.key)}, sizeof(uint64_t));
    if (takes_offers(self, entry.key.position))
        merge_entry(self, feed, &entry, overruled);
    return true;
}

struct sweep {
    struct replication *self;
    uint64_t *offered;
    size_t count;
    uint64_t watermark;
};

static int compare_fingerprints(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(uint64_t));
}

static unsigned sweep_entry(void *context, const struct entry *entry)
{
    const struct sweep *sweep = context;
    uint64_t print = fingerprint(&entry->key);
    if (entry_token(entry) > sweep->watermark || is_fresh_lock(sweep->self, entry) ||
        !takes_offers(sweep->self, entry->key.position) ||
        bsearch(&print, sweep->offered, sweep->count, sizeof print, compare_fingerprints) != NULL)
        return SCAN_ON;
    replication_evicted(sweep->self, &entry->key, entry->version);
    return SCAN_REMOVE;
}

bool merge_on_piece(struct replication *self, struct feed *feed, struct reader *fields)
{
    struct buffer *offered = &feed->offered;
    struct arc piece;
    struct sweep sweep = {.self = self};
    if (!read_watermark(self, fields, &piece, &sweep.watermark))
        return false;
    if (sweep.watermark != 0 &&
        !arcs_empty(arcs_both(self->pool, arcs_of(&piece), self->held.served))) {
        buffer_reserve(offered, 1);
        sweep.offered = (uint64_t *)(void *)offered->memory;
        sweep.count = buffer_length(offered) / sizeof(uint64_t);
        qsort(sweep.offered, sweep.count, sizeof(uint64_t), compare_fingerprints);
        store_scan(self->store, piece, &(uint32_t){0}, sweep_entry, &sweep);
        store_raise_watermark(self->store, piece.first, sweep.watermark);
        spread_watermark(self, piece, sweep.watermark);
    }
    buffer_clear(offered);
    return true;
}

bool merge_on_offered(struct replication *self, struct feed *feed, struct reader *fields)
{
    struct arcs arcs;
    unsigned mode;
    if (!feed_read_answer(self, feed, fields, &mode, &arcs))
        return false;
    /* An answer to an earlier, plain request was made before the follower stopped serving. */
    if (mode == FOLLOW_URGENT) {
        arcs_remove(&feed->blocking, arcs);
        ranges_changed(self);
    }
    arcs_remove(&feed->offering, arcs_minus(self->pool, arcs, feed->blocking));
    return true;
}
