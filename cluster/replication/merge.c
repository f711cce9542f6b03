/* Taking in the copy that a new follower already had: from before a pause, from the far side of a
 * partition, or from a member that has died.
 *
 * Where both sides have a key, the newer value wins, and of two expiries for one value the later.
 * Where only one has it, the other may have deleted it and then forgotten that, so it survives only
 * if it is above the other's watermark. What was certainly never acknowledged loses (standing.c).
 */
#include "cluster/internal.h"

#include <stdlib.h>

#include "common/hash.h"

static uint64_t fingerprint(const struct key *key)
{
    return hash_xxh3(key->bytes, key->database);
}

static bool takes_offers(struct cluster *cluster, uint32_t position)
{
    const struct duty *duty = duty_at(cluster, position);
    return duty->is_served && !duty->is_handing;
}

/* Followers go by version alone, so the winner needs a new one if the loser's is later. */
static void restate(struct cluster *cluster, struct entry entry)
{
    struct buffer value = {0};
    copies_restate(cluster, &entry, &value);
    copies_spread_entry(cluster, &entry, NULL);
    buffer_free(&value);
}

/* Neither side's value can be kept, since the older would be stale. */
static void drop_for_room(struct cluster *cluster, const struct key *key, uint64_t version)
{
    room_warn(cluster, "no room to merge the copies of members that were apart, and \"eviction\" "
                       "is off; some keys are dropped");
    store_forget(cluster->store, key, version);
    cluster_evicted(cluster, key, version);
}

static void merge_entry(struct cluster *cluster, const struct peer *peer, const struct entry *entry)
{
    bool fits = entry->type == ENTRY_TOMBSTONE || store_space(cluster->store).evicts ||
                store_can_take(cluster->store, entry_bytes(entry));
    struct entry own = {.key = entry->key, .type = ENTRY_TOMBSTONE};
    bool has_own = store_find(cluster->store, &entry->key, &own);
    bool is_news = !has_own || entry_outranks(entry, &own);
    if (is_news && (has_own || entry->type != ENTRY_TOMBSTONE) &&
        standing_overrules(cluster, peer, entry)) {
        restate(cluster, own);
        return;
    }
    uint64_t latest = MAX(own.version, entry->version);
    if (is_news && !fits && own.value.length < entry->value.length) {
        drop_for_room(cluster, &entry->key, latest);
        return;
    }
    enum merge_outcome outcome = store_merge(cluster->store, entry, true);
    if (outcome == MERGE_DOUBTED)
        cluster_evicted(cluster, &entry->key, latest);
    else if (outcome == MERGE_TAKEN && entry->version <= own.version)
        restate(cluster, *entry);
    else if (outcome == MERGE_TAKEN)
        copies_spread_entry(cluster, entry, peer);
    else if (has_own && entry->version > own.version)
        restate(cluster, own);
}

bool merge_on_offer(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct entry entry;
    if (!copies_read_entry(cluster, peer, fields, &entry, &(enum put_cause){PUT_HANDOFF}))
        return false;
    buffer_append(&peer->feed.offered, &(uint64_t){fingerprint(&entry.key)}, sizeof(uint64_t));
    if (takes_offers(cluster, entry.key.position))
        merge_entry(cluster, peer, &entry);
    return true;
}

struct sweep {
    struct cluster *cluster;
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
    if (entry_token(entry) > sweep->watermark ||
        !takes_offers(sweep->cluster, entry->key.position) ||
        bsearch(&print, sweep->offered, sweep->count, sizeof print, compare_fingerprints) != NULL)
        return SCAN_ON;
    cluster_evicted(sweep->cluster, &entry->key, entry->version);
    return SCAN_REMOVE;
}

bool merge_on_piece(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct buffer *offered = &peer->feed.offered;
    struct arc piece;
    struct sweep sweep = {.cluster = cluster};
    if (!copies_read_watermark(cluster, fields, &piece, &sweep.watermark))
        return false;
    if (sweep.watermark != 0 &&
        !arcs_empty(arcs_both(&cluster->pool, arcs_of(&piece), cluster->served))) {
        buffer_reserve(offered, 1);
        sweep.offered = (uint64_t *)(void *)offered->memory;
        sweep.count = buffer_length(offered) / sizeof(uint64_t);
        qsort(sweep.offered, sweep.count, sizeof(uint64_t), compare_fingerprints);
        store_scan(cluster->store, piece, &(uint32_t){0}, sweep_entry, &sweep);
        store_raise_watermark(cluster->store, piece.first, sweep.watermark);
        copies_spread_watermark(cluster, piece, sweep.watermark);
    }
    buffer_clear(offered);
    return true;
}

bool merge_on_offered(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct feed *feed = &peer->feed;
    struct arcs arcs;
    unsigned mode;
    if (!feed_read_answer(cluster, peer, fields, &mode, &arcs))
        return false;
    /* An answer to an earlier, plain request was made before the follower stopped serving. */
    if (mode == FOLLOW_URGENT) {
        arcs_remove(&feed->blocking, arcs);
        duties_changed(cluster);
    }
    arcs_remove(&feed->asked, arcs_minus(&cluster->pool, arcs, feed->blocking));
    return true;
}
