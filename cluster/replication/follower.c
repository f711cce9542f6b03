/* Holding copies for the members that serve them: the other end of feed.c.
 *
 *   FOLLOW ──>     deferred, until the arcs are neither served, followed nor being purged
 *          <──     OFFER... OFFERED, from the orphans that we have there
 *   COMPLETE ──>   HAVE, unless an item found no room
 *   UNFOLLOW ──>   UNFOLLOWED; the copy is purged, or becomes an orphan
 *
 * A position has one source at a time, and none while we serve it: a blend of two members' items
 * and watermarks would be true of neither. A rival's request is deferred until the arbiter has
 * chosen. */
#include "cluster/replication/internal.h"

static void send_offered(struct replication *self, struct source *source, struct arcs arcs)
{
    struct arcs_pool *pool = self->pool;
    send_arcs(source->peer, RECORD_OFFERED, FOLLOW_URGENT, arcs_both(pool, arcs, source->urgent));
    send_arcs(source->peer, RECORD_OFFERED, FOLLOW_PLAIN, arcs_minus(pool, arcs, source->urgent));
    arcs_remove(&source->urgent, arcs);
}

/* Starts following whatever has become free, first offering what we have there. */
static void take_up(struct replication *self, struct source *source)
{
    struct arcs_pool *pool = self->pool;
    if (arcs_empty(source->deferred))
        return;
    struct arcs arcs = arcs_minus(pool, arcs_minus(pool, source->deferred, self->held.served),
                                  replication_followed(self));
    arcs = arcs_minus(pool, arcs, self->held.purging);
    struct arcs held = arcs_both(pool, arcs, self->held.orphans);
    arcs_remove(&source->deferred, arcs);
    arcs_add(&source->following, arcs);
    scan_assign(self, &source->offer, arcs_either(self->pool, source->offer.left, held));
    arcs_remove(&self->held.orphans, arcs);
    arcs_remove(&self->held.parked, arcs);
    send_offered(self, source, arcs_minus(pool, arcs, held));
}

/* To the source this looks like a copy that could not be adopted, and has nothing to offer. */
static void ask_for_items(struct replication *self, struct source *source, struct arcs arcs)
{
    send_arcs(source->peer, RECORD_HAVE, HAVE_OTHER, arcs);
    send_offered(self, source, arcs);
}

/* Returns the arcs that cannot be adopted. */
static struct arcs be_adopted(struct replication *self, struct source *source, struct arcs arcs)
{
    struct arcs same = arcs_both(self->pool, arcs, self->held.parked);
    struct arcs other = arcs_minus(self->pool, arcs, same);
    struct arcs thinned = room_take_thinned(self, source->peer, same);
    struct arcs intact = arcs_minus(self->pool, same, thinned);
    arcs_add(&source->following, same);
    arcs_add(&source->complete, intact);
    arcs_remove(&self->held.orphans, same);
    arcs_remove(&self->held.parked, same);
    send_arcs(source->peer, RECORD_HAVE, HAVE_ALL, intact);
    ask_for_items(self, source, thinned);
    send_arcs(source->peer, RECORD_HAVE, HAVE_OTHER, other);
    return other;
}

bool follower_on_follow(struct replication *self, struct source *source, struct reader *fields)
{
    struct arcs_pool *pool = self->pool;
    struct arcs arcs;
    unsigned mode;
    if (!read_arcs(self, fields, &mode, &arcs))
        return false;
    if (mode == FOLLOW_URGENT) {
        replication_yield(self, arcs);
        arcs_add(&source->urgent, arcs);
    } else if (mode == FOLLOW_ADOPT) {
        arcs = be_adopted(self, source, arcs);
    }
    struct arcs already = arcs_both(pool, arcs, source->following);
    send_offered(self, source, arcs_minus(pool, already, source->offer.left));
    arcs_add(&source->deferred, arcs_minus(pool, arcs, already));
    take_up(self, source);
    return true;
}

/* Returns the arcs that we were following. */
static struct arcs stop_following(struct replication *self, struct source *source, struct arcs arcs)
{
    struct arcs *const sets[] = {&source->following, &source->complete,   &source->deferred,
                                 &source->urgent,    &source->offer.left, &source->declined,
                                 &source->incomplete};
    struct arcs followed = arcs_both(self->pool, arcs, source->following);
    for (size_t i = 0; i < COUNT_OF(sets); i++)
        arcs_remove(sets[i], arcs);
    scan_restart_within(self, &source->offer, arcs);
    return followed;
}

bool follower_on_unfollow(struct replication *self, struct source *source, struct reader *fields)
{
    struct arcs arcs;
    unsigned mode;
    if (!read_arcs(self, fields, &mode, &arcs))
        return false;
    record_end(&source->peer->stream.out,
               record_begin(&source->peer->stream.out, RECORD_UNFOLLOWED));
    if (mode == UNFOLLOW_PARK && source->is_thinned)
        arcs_add(&self->thinned, arcs_both(self->pool, arcs, source->complete));
    if (mode == UNFOLLOW_PARK)
        arcs_add(&self->held.parked, arcs_both(self->pool, arcs, source->complete));
    else if (mode != UNFOLLOW_DROP)
        replication_set_doubt(self, true);
    arcs = stop_following(self, source, arcs);
    if (mode == UNFOLLOW_DROP) {
        arcs_add(&self->held.purging, arcs);
        arcs_remove(&self->held.whole, arcs);
    } else {
        holdings_add_orphans(self, arcs, source->latest);
    }
    return true;
}

void follower_on_peer_lost(struct replication *self, struct source *source)
{
    holdings_add_orphans(self, stop_following(self, source, arcs_of(&(struct arc){0, UINT32_MAX})),
                         source->latest);
}

bool follower_on_complete(struct replication *self, struct source *source, struct reader *fields)
{
    struct arcs arcs;
    unsigned mode;
    if (!read_arcs(self, fields, &mode, &arcs))
        return false;
    arcs = arcs_both(self->pool, arcs, source->following);
    struct arcs incomplete = arcs_both(self->pool, arcs, source->declined);
    arcs_remove(&source->declined, arcs);
    arcs_add(&source->incomplete, incomplete);
    arcs_remove(&source->complete, incomplete);
    arcs = arcs_minus(self->pool, arcs, incomplete);
    arcs_remove(&source->incomplete, arcs);
    arcs_add(&source->complete, arcs);
    arcs_add(&self->held.whole, arcs);
    send_arcs(source->peer, RECORD_HAVE, HAVE_ALL, arcs);
    return true;
}

static void ask_again(struct replication *self, struct source *source)
{
    if (arcs_empty(source->incomplete) ||
        store_space(self->store).free_bytes < source->lacking_bytes)
        return;
    ask_for_items(self, source, source->incomplete);
    arcs_clear(&source->incomplete);
}

void replication_plan_sources(struct replication *self)
{
    FOR_EACH_PEER (peer, self->streams) {
        take_up(self, source_of(self, peer));
        ask_again(self, source_of(self, peer));
    }
}

/* Only a whole copy can vouch that what it lacks was dropped, and not simply never sent. */
static void end_offered_piece(struct replication *self, struct peer *peer, struct arc piece,
                              bool had_items)
{
    uint64_t watermark = store_watermark(self->store, piece.first);
    if (watermark != 0 && !arcs_empty(arcs_minus(self->pool, arcs_of(&piece), self->held.whole)))
        watermark = 0;
    if (had_items || watermark != 0)
        send_watermark(peer, RECORD_OFFER_PIECE, piece, watermark);
}

bool follower_offer_step(struct replication *self, struct source *source)
{
    struct scan *offer = &source->offer;
    if (!scan_can_step(offer, source->peer))
        return false;
    struct scan_job job = {source->peer, RECORD_OFFER, end_offered_piece, .keys = 0};
    send_offered(self, source, scan_step(self, offer, &job));
    self->events->needs_plan |= arcs_empty(offer->left);
    return true;
}
