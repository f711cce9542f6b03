/* Starting and ceasing to serve: the changes of state that ownership asks for.
 *
 *   orphan, or nothing ── serve ──> served ── park ──> handing ── release ──> parked orphan
 *                                     │   <── unpark ──┘
 *                                     └── yield ──> orphan
 *
 * A position is in at most one of served, followed, orphans and purging. */
#include "cluster/replication/internal.h"

#include <assert.h>

const struct holdings *replication_holdings(const struct replication *self)
{
    return &self->held;
}

struct arcs replication_followed(struct replication *self)
{
    struct arcs all = {0};
    FOR_EACH_PEER (peer, self->streams)
        arcs_add(&all, source_of(self, peer)->following);
    struct arcs copy = arcs_copy(self->pool, all);
    arcs_clear(&all);
    return copy;
}

void replication_set_doubt(struct replication *self, bool is_doubtful)
{
    self->held.doubt_ms = is_doubtful ? self->clock->now_ms : 0;
    self->events->needs_plan = true;
}

void holdings_add_orphans(struct replication *self, struct arcs arcs, uint64_t heard)
{
    struct vintage *vintages = self->held.vintages;
    struct vintage *place = vintages;
    if (arcs_empty(arcs))
        return;
    for (struct vintage *each = vintages; each < vintages + VINTAGES_MAX; each++) {
        arcs_assign(&each->arcs, arcs_both(self->pool, each->arcs, self->held.orphans));
        if (arcs_empty(each->arcs))
            each->heard = 0;
        if (each->heard < place->heard)
            place = each;
    }
    arcs_assign(&place->arcs, arcs);
    place->heard = heard;
    arcs_add(&self->held.orphans, arcs);
}

static void served_changed(struct replication *self)
{
    self->held.served_changes++;
    ranges_changed(self);
}

void replication_serve(struct replication *self, struct arcs arcs)
{
    if (arcs_empty(arcs))
        return;
    purge_now(self, arcs);
    arcs_add(&self->held.served, arcs);
    arcs_add(&self->held.whole, arcs);
    arcs_remove(&self->thinned, arcs);
    arcs_remove(&self->held.orphans, arcs);
    arcs_remove(&self->held.parked, arcs);
    served_changed(self);
}

static void cease(struct replication *self, struct arcs arcs)
{
    FOR_EACH_PEER (peer, self->streams)
        arcs_remove(&feed_of(self, peer)->parked, arcs);
    arcs_remove(&self->held.served, arcs);
    arcs_remove(&self->held.handing, arcs);
    holdings_add_orphans(self, arcs, self->clock->issued);
    served_changed(self);
}

void replication_yield(struct replication *self, struct arcs arcs)
{
    arcs = arcs_both(self->pool, arcs, self->held.served);
    if (arcs_empty(arcs))
        return;
    FOR_EACH_PEER (peer, self->streams)
        feed_unfollow(self, feed_of(self, peer), arcs, UNFOLLOW_KEEP);
    cease(self, arcs);
    replication_set_doubt(self, true);
}

void replication_park(struct replication *self, struct arcs arcs)
{
    arcs_add(&self->held.handing, arcs);
    FOR_EACH_PEER (peer, self->streams)
        feed_unfollow(self, feed_of(self, peer), arcs, UNFOLLOW_PARK);
    ranges_changed(self);
}

bool replication_is_parking_done(const struct replication *self)
{
    FOR_EACH_PEER (peer, self->streams) {
        if (peer->stream.acked < feed_of(self, peer)->unfollowed_until)
            return false;
    }
    return true;
}

struct arcs replication_parked_at(const struct replication *self, const struct peer *peer)
{
    return feed_of(self, peer)->parked;
}

void replication_release(struct replication *self, struct arcs arcs)
{
    cease(self, arcs);
    arcs_add(&self->held.parked, arcs);
}

void replication_unpark(struct replication *self)
{
    FOR_EACH_PEER (peer, self->streams) {
        struct feed *feed = feed_of(self, peer);
        feed_follow(self, feed, feed->parked, FOLLOW_ADOPT);
        arcs_clear(&feed->parked);
    }
    arcs_clear(&self->held.handing);
    ranges_changed(self);
}

static bool are_apart(struct replication *self, struct arcs a, struct arcs b)
{
    return arcs_empty(arcs_both(self->pool, a, b));
}

static bool is_within(struct replication *self, struct arcs inner, struct arcs outer)
{
    return arcs_empty(arcs_minus(self->pool, inner, outer));
}

/* No record can break these, since each handler cuts a peer's arcs down to what it may touch. */
static void assert_invariants(struct replication *self, struct arcs followed)
{
    const struct holdings *held = &self->held;
    assert(are_apart(self, held->served, followed));
    assert(are_apart(self, held->orphans, held->served) &&
           are_apart(self, held->orphans, followed));
    assert(are_apart(self, held->purging, held->served) &&
           are_apart(self, held->purging, followed));
    assert(is_within(self, held->handing, held->served));
    assert(is_within(self, held->parked, held->orphans));
}

struct replication_state replication_assess(struct replication *self, struct arcs copied)
{
    const struct holdings *held = &self->held;
    struct arcs followed = replication_followed(self);
    struct arcs missing = copied;
    struct replication_state state = {.short_positions = self->short_positions,
                                      .short_arcs = self->short_arcs};
    assert_invariants(self, followed);
    state.is_tidy = arcs_empty(held->orphans) && arcs_empty(held->handing) &&
                    arcs_empty(held->purging) && arcs_equal(followed, copied);
    FOR_EACH_PEER (peer, self->streams) {
        const struct feed *feed = feed_of(self, peer);
        const struct source *source = source_of(self, peer);
        missing = arcs_minus(self->pool, missing, source->complete);
        state.is_blocked |= !arcs_empty(feed->blocking);
        state.is_tidy &= arcs_equal(feed->following, feed->wanted) && arcs_empty(feed->offering) &&
                         arcs_empty(source->offer.left) && arcs_empty(source->deferred) &&
                         arcs_empty(source->incomplete);
    }
    state.is_complete = arcs_empty(missing);
    return state;
}
