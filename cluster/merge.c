/* Taking in the copy that a new follower already had: from before a pause, from the far side of a
 * partition, or from a member that has died.
 *
 * Where both sides have a key, the higher version wins. Where only one has it, the other may have
 * deleted it and then forgotten that, so it survives only if it is above the other's watermark. */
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

bool merge_on_offer(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct entry entry;
    if (!copies_read_entry(cluster, peer, fields, &entry))
        return false;
    buffer_append(&peer->feed.offered, &(uint64_t){fingerprint(&entry.key)}, sizeof(uint64_t));
    if (!takes_offers(cluster, entry.key.position))
        return true;
    enum merge_outcome outcome = store_merge(cluster->store, &entry, true);
    if (outcome == MERGE_TAKEN)
        copies_spread_entry(cluster, &entry, peer);
    else if (outcome == MERGE_DOUBTED)
        cluster_evicted(cluster, &entry.key, entry.version);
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
    if (entry->version > sweep->watermark || !takes_offers(sweep->cluster, entry->key.position) ||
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
