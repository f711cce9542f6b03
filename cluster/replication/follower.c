/* Holding copies for the members that serve them: the other end of feed.c.
 *
 * A position has one source at a time, and none while we serve it: a blend of two members' items
 * and watermarks would be true of neither. A rival's request is put off until the arbiter has
 * chosen. */
#include "cluster/internal.h"

#include "common/units.h"

enum {
    PURGE_STEP_WORK = 4096
};

struct arcs follower_arcs(struct cluster *cluster)
{
    struct arcs all = {0};
    FOR_EACH_PEER (peer, cluster)
        arcs_add(&all, peer->source.following);
    struct arcs copy = arcs_copy(&cluster->pool, all);
    arcs_clear(&all);
    return copy;
}

/* Returns the position that it got to. */
static uint64_t purge(struct cluster *cluster, struct arcs arcs, size_t budget)
{
    for (size_t i = 0; i < arcs.count; i++) {
        for (uint64_t first = arcs.at[i].first; first <= arcs.at[i].last; budget -= budget > 0) {
            uint32_t last = MIN(store_part_end(cluster->store, (uint32_t)first), arcs.at[i].last);
            if (budget == 0 ||
                !store_purge(cluster->store, (struct arc){(uint32_t)first, last}, &budget))
                return first;
            first = (uint64_t)last + 1;
        }
    }
    return RING_POSITIONS;
}

bool follower_purge_step(struct cluster *cluster)
{
    if (arcs_empty(cluster->purging))
        return false;
    uint64_t reached = purge(cluster, cluster->purging, PURGE_STEP_WORK);
    if (reached > 0)
        arcs_remove(&cluster->purging, arcs_of(&(struct arc){0, (uint32_t)(reached - 1)}));
    cluster->needs_plan |= arcs_empty(cluster->purging);
    return true;
}

/* For arcs that are needed again before they are gone. */
void follower_purge_now(struct cluster *cluster, struct arcs arcs)
{
    arcs = arcs_both(&cluster->pool, arcs, cluster->purging);
    purge(cluster, arcs, SIZE_MAX);
    arcs_remove(&cluster->purging, arcs);
}

static void send_offered(struct cluster *cluster, struct peer *peer, struct arcs arcs)
{
    struct arcs_pool *pool = &cluster->pool;
    struct source *source = &peer->source;
    peer_send_arcs(peer, RECORD_OFFERED, FOLLOW_URGENT, arcs_both(pool, arcs, source->urgent));
    peer_send_arcs(peer, RECORD_OFFERED, FOLLOW_PLAIN, arcs_minus(pool, arcs, source->urgent));
    arcs_remove(&source->urgent, arcs);
}

/* Starts following whatever has become free, first offering what we have there. */
void follower_take_up(struct cluster *cluster, struct peer *peer)
{
    struct arcs_pool *pool = &cluster->pool;
    struct source *source = &peer->source;
    if (arcs_empty(source->put_off))
        return;
    struct arcs arcs = arcs_minus(pool, arcs_minus(pool, source->put_off, cluster->served),
                                  follower_arcs(cluster));
    arcs = arcs_minus(pool, arcs, cluster->purging);
    struct arcs held = arcs_both(pool, arcs, cluster->orphans);
    arcs_remove(&source->put_off, arcs);
    arcs_add(&source->following, arcs);
    arcs_add(&source->offer.left, held);
    arcs_remove(&cluster->orphans, arcs);
    arcs_remove(&cluster->parked, arcs);
    send_offered(cluster, peer, arcs_minus(pool, arcs, held));
}

/* Returns the arcs that cannot be adopted. */
static struct arcs be_adopted(struct cluster *cluster, struct peer *peer, struct arcs arcs)
{
    struct arcs same = arcs_both(&cluster->pool, arcs, cluster->parked);
    struct arcs other = arcs_minus(&cluster->pool, arcs, same);
    arcs_add(&peer->source.following, same);
    arcs_add(&peer->source.complete, same);
    arcs_remove(&cluster->orphans, same);
    arcs_remove(&cluster->parked, same);
    peer_send_arcs(peer, RECORD_HAVE, HAVE_ALL, same);
    peer_send_arcs(peer, RECORD_HAVE, HAVE_OTHER, other);
    return other;
}

bool follower_on_follow(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct arcs_pool *pool = &cluster->pool;
    struct source *source = &peer->source;
    struct arcs arcs;
    unsigned mode;
    if (!peer_read_arcs(cluster, fields, &mode, &arcs))
        return false;
    if (mode == FOLLOW_URGENT) {
        handover_yield(cluster, arcs);
        arcs_add(&source->urgent, arcs);
    } else if (mode == FOLLOW_ADOPT) {
        arcs = be_adopted(cluster, peer, arcs);
    }
    struct arcs already = arcs_both(pool, arcs, source->following);
    send_offered(cluster, peer, arcs_minus(pool, already, source->offer.left));
    arcs_add(&source->put_off, arcs_minus(pool, arcs, already));
    follower_take_up(cluster, peer);
    return true;
}

/* Returns the arcs that we were following. */
static struct arcs stop_following(struct cluster *cluster, struct source *source, struct arcs arcs)
{
    struct arcs *const sets[] = {&source->following, &source->complete,   &source->put_off,
                                 &source->urgent,    &source->offer.left, &source->declined,
                                 &source->incomplete};
    struct arcs followed = arcs_both(&cluster->pool, arcs, source->following);
    for (size_t i = 0; i < COUNT_OF(sets); i++)
        arcs_remove(sets[i], arcs);
    scan_restart_within(cluster, &source->offer, arcs);
    return followed;
}

bool follower_on_unfollow(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct arcs arcs;
    unsigned mode;
    if (!peer_read_arcs(cluster, fields, &mode, &arcs))
        return false;
    record_end(&peer->stream.out, record_begin(&peer->stream.out, RECORD_UNFOLLOWED));
    if (mode == UNFOLLOW_PARK)
        arcs_add(&cluster->parked, arcs_both(&cluster->pool, arcs, peer->source.complete));
    else if (mode != UNFOLLOW_DROP)
        cluster_doubt(cluster);
    arcs = stop_following(cluster, &peer->source, arcs);
    arcs_add(mode == UNFOLLOW_DROP ? &cluster->purging : &cluster->orphans, arcs);
    if (mode == UNFOLLOW_DROP)
        arcs_remove(&cluster->whole, arcs);
    return true;
}

void follower_on_peer_lost(struct cluster *cluster, struct peer *peer)
{
    if (!arcs_empty(peer->source.following))
        cluster->last_heard = peer->source.latest;
    arcs_add(&cluster->orphans,
             stop_following(cluster, &peer->source, arcs_of(&(struct arc){0, UINT32_MAX})));
}

bool follower_on_complete(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct arcs arcs;
    unsigned mode;
    if (!peer_read_arcs(cluster, fields, &mode, &arcs))
        return false;
    arcs = arcs_both(&cluster->pool, arcs, peer->source.following);
    struct arcs incomplete = arcs_both(&cluster->pool, arcs, peer->source.declined);
    arcs_remove(&peer->source.declined, arcs);
    arcs_add(&peer->source.incomplete, incomplete);
    arcs_remove(&peer->source.complete, incomplete);
    arcs = arcs_minus(&cluster->pool, arcs, incomplete);
    arcs_remove(&peer->source.incomplete, arcs);
    arcs_add(&peer->source.complete, arcs);
    arcs_add(&cluster->whole, arcs);
    peer_send_arcs(peer, RECORD_HAVE, HAVE_ALL, arcs);
    return true;
}

/* To its source this looks like a copy that could not be adopted, and has nothing to offer. */
void follower_ask_again(struct cluster *cluster, struct peer *peer)
{
    struct source *source = &peer->source;
    if (arcs_empty(source->incomplete) ||
        store_space(cluster->store).free_bytes < source->lacking_bytes)
        return;
    peer_send_arcs(peer, RECORD_HAVE, HAVE_OTHER, source->incomplete);
    send_offered(cluster, peer, source->incomplete);
    arcs_clear(&source->incomplete);
}

bool follower_heeds(const struct peer *peer, uint32_t position)
{
    return arcs_empty(peer->source.put_off) || !arcs_contain(peer->source.put_off, position);
}

/* Returns true when there is no room for the item, whose part then counts as not handed off. */
static bool declines(struct cluster *cluster, struct peer *peer, const struct entry *entry)
{
    struct source *source = &peer->source;
    struct entry own;
    if (entry->type == ENTRY_TOMBSTONE || store_can_take(cluster->store, entry_bytes(entry)))
        return false;
    if (store_find(cluster->store, &entry->key, &own) && own.value.length >= entry->value.length)
        return false;
    if (arcs_empty(source->declined) && arcs_empty(source->incomplete)) {
        source->lacking_bytes = 0;
        host_log(&cluster->options.host, LOG_WARNING,
                 "no room for a value of %s from %s, and \"eviction\" is off; the handoff waits",
                 size_text(entry->value.length).text, peer->member->name);
    }
    struct arc part = part_around(cluster, entry->key.position);
    arcs_add(&source->declined, arcs_of(&part));
    source->lacking_bytes = MAX(source->lacking_bytes, entry_bytes(entry));
    return true;
}

/* A live write is always stored: its owner is about to acknowledge it, and asks first if there may
 * be no room (tentative.c). */
static void apply_put(struct cluster *cluster, struct peer *peer, const struct entry *entry,
                      enum put_cause cause)
{
    /* Until our offer is in, the sender may pass on an item that we know to be outdated. */
    bool is_wary = arcs_contain(peer->source.offer.left, entry->key.position);
    peer->source.latest = MAX(peer->source.latest, entry->version);
    if (follower_heeds(peer, entry->key.position) &&
        (cause == PUT_LIVE || !declines(cluster, peer, entry)))
        store_merge(cluster->store, entry, is_wary);
}

/* Reads a batch before applying any of it, so that the store can fetch ahead. */
bool follower_on_puts(struct cluster *cluster, struct peer *peer, struct reader *fields,
                      struct reader *records)
{
    struct entry entries[RECEIVE_BATCH];
    enum put_cause causes[RECEIVE_BATCH];
    size_t count = 0;
    do {
        if (!copies_read_entry(cluster, peer, fields, &entries[count], &causes[count]))
            return false;
    } while (++count < RECEIVE_BATCH && read_record_of(records, RECORD_PUT, fields));
    for (unsigned pass = 0; pass < WARM_PASSES; pass++) {
        for (size_t i = 0; i < count; i++)
            store_warm(cluster->store, &entries[i].key, pass);
    }
    for (size_t i = 0; i < count; i++)
        apply_put(cluster, peer, &entries[i], causes[i]);
    return true;
}

bool follower_on_drop(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct key key;
    if (!copies_read_key(cluster, fields, &key))
        return false;
    uint64_t version = read_uint_max(fields, INT64_MAX);
    if (!fields->failed && follower_heeds(peer, key.position))
        store_forget(cluster->store, &key, version);
    return !fields->failed;
}

bool follower_on_hot(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct key key;
    (void)peer;
    if (!copies_read_key(cluster, fields, &key))
        return false;
    store_note_hot(cluster->store, &key);
    return true;
}

bool follower_on_watermark(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct arc piece;
    uint64_t version;
    if (!copies_read_watermark(cluster, fields, &piece, &version))
        return false;
    if (follower_heeds(peer, piece.first))
        store_raise_watermark(cluster->store, piece.first, version);
    return true;
}

/* Only a whole copy can vouch that what it lacks was dropped, and not simply never sent. */
static void end_offered_piece(struct cluster *cluster, struct peer *peer, struct arc piece,
                              bool had_items)
{
    uint64_t watermark = store_watermark(cluster->store, piece.first);
    if (watermark != 0 && !arcs_empty(arcs_minus(&cluster->pool, arcs_of(&piece), cluster->whole)))
        watermark = 0;
    if (had_items || watermark != 0)
        copies_write_watermark(peer, RECORD_OFFER_PIECE, piece, watermark);
}

/* Returns false when there was nothing that it could send. */
bool follower_offer_step(struct cluster *cluster, struct peer *peer)
{
    struct scan *offer = &peer->source.offer;
    if (!scan_can_step(cluster, offer, peer))
        return false;
    struct scan_job job = {peer, RECORD_OFFER, end_offered_piece, 0};
    send_offered(cluster, peer, scan_step(cluster, offer, &job));
    cluster->needs_plan |= arcs_empty(offer->left);
    return true;
}
