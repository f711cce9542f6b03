/* Bringing followers up to date. Replication, handoff and rebuilding are all this:
 *
 *   FOLLOW ──>            from here on, it gets every write
 *          <── OFFERED    after whatever it already had (merge.c)
 *   PUT... COMPLETE ──>   the items that were there before
 *          <── HAVE
 *
 * A follower that the ring does not want is let go only once those that it wants are complete, so a
 * change of ring never leaves an arc with fewer copies than it had. */
#include "cluster/replication/internal.h"

#include "common/units.h"

void feed_follow(struct replication *self, struct feed *feed, struct arcs arcs,
                 enum follow_mode mode)
{
    if (arcs_empty(arcs))
        return;
    send_arcs(feed->peer, RECORD_FOLLOW, mode, arcs);
    arcs_add(&feed->following, arcs);
    arcs_add(mode == FOLLOW_ADOPT ? &feed->sent : &feed->offering, arcs);
    if (mode == FOLLOW_URGENT)
        arcs_add(&feed->blocking, arcs);
    ranges_changed(self);
}

static void forget(struct replication *self, struct feed *feed, struct arcs arcs)
{
    struct arcs *const sets[] = {&feed->following, &feed->offering,  &feed->blocking,
                                 &feed->sent,      &feed->confirmed, &feed->scan.left};
    for (size_t i = 0; i < COUNT_OF(sets); i++)
        arcs_remove(sets[i], arcs);
    scan_restart_within(self, &feed->scan, arcs);
    ranges_changed(self);
}

void feed_unfollow(struct replication *self, struct feed *feed, struct arcs arcs,
                   enum unfollow_mode mode)
{
    arcs = arcs_both(self->pool, arcs, feed->following);
    if (arcs_empty(arcs))
        return;
    send_arcs(feed->peer, RECORD_UNFOLLOW, mode, arcs);
    struct arcs recalled = {0};
    arcs_assign(&recalled, arcs);
    buffer_append(&feed->recalled, &recalled, sizeof recalled);
    forget(self, feed, arcs);
    if (mode == UNFOLLOW_PARK)
        arcs_add(&feed->parked, arcs);
    feed->unfollowed_until = stream_await(&feed->peer->stream);
    self->has_recalls = true;
}

static struct arcs recalled_at(const struct feed *feed, size_t offset)
{
    struct arcs arcs;
    memcpy(&arcs, buffer_slice(&feed->recalled).data + offset, sizeof arcs);
    return arcs;
}

bool feed_is_recalled(const struct feed *feed, uint32_t position)
{
    for (size_t offset = 0; offset < buffer_length(&feed->recalled);
         offset += sizeof(struct arcs)) {
        if (arcs_contain(recalled_at(feed, offset), position))
            return true;
    }
    return false;
}

bool feed_on_unfollowed(struct feed *feed)
{
    if (buffer_length(&feed->recalled) == 0)
        return false;
    struct arcs arcs = recalled_at(feed, 0);
    arcs_clear(&arcs);
    buffer_consume(&feed->recalled, sizeof arcs);
    return true;
}

bool feed_read_answer(struct replication *self, const struct feed *feed, struct reader *fields,
                      unsigned *mode, struct arcs *arcs)
{
    if (!read_arcs(self, fields, mode, arcs))
        return false;
    for (size_t offset = 0; offset < buffer_length(&feed->recalled); offset += sizeof *arcs)
        *arcs = arcs_minus(self->pool, *arcs, recalled_at(feed, offset));
    return true;
}

bool feed_on_have(struct replication *self, struct feed *feed, struct reader *fields)
{
    struct arcs arcs;
    unsigned mode;
    if (!feed_read_answer(self, feed, fields, &mode, &arcs))
        return false;
    arcs = arcs_both(self->pool, arcs, feed->sent);
    if (mode == HAVE_ALL) {
        arcs_add(&feed->confirmed, arcs);
    } else {
        arcs_remove(&feed->sent, arcs);
        arcs_add(&feed->offering, arcs);
    }
    return true;
}

void feed_send_again(struct replication *self, struct feed *feed, uint32_t position)
{
    struct arc part = part_around(self, position);
    scan_restart_within(self, &feed->scan, arcs_of(&part));
    if (!arcs_contain(feed->sent, position))
        return;
    arcs_remove(&feed->sent, arcs_of(&part));
    arcs_remove(&feed->confirmed, arcs_of(&part));
    self->events->needs_plan = true;
}

void feed_on_peer_lost(struct replication *self, struct feed *feed)
{
    forget(self, feed, arcs_of(&(struct arc){0, UINT32_MAX}));
    staging_end(self, &feed->staging);
    arcs_clear(&feed->wanted);
    arcs_clear(&feed->parked);
    while (feed_on_unfollowed(feed))
        continue;
    buffer_free(&feed->recalled);
    buffer_free(&feed->offered);
    feed->unfollowed_until = feed->merged_until = feed->resent_until = 0;
    memset(feed->resent_versions, 0, sizeof feed->resent_versions);
    feed->transfer = (struct transfer){0};
    feed->is_full = feed->knows_our_room = false;
}

static bool are_merges_copied(const struct replication *self)
{
    FOR_EACH_PEER (peer, self->streams) {
        if (peer->stream.acked < feed_of(self, peer)->merged_until)
            return false;
    }
    return true;
}

static void track_transfer(struct replication *self, struct feed *feed, struct arcs unsent)
{
    struct transfer *transfer = &feed->transfer;
    if (!arcs_empty(unsent)) {
        if (transfer->positions == 0)
            feed->transfer_started_ms = self->clock->now_ms;
        transfer->positions = transfer->positions_done + arcs_width(unsent);
        return;
    }
    if (transfer->keys > 0)
        host_log(self->host, LOG_INFO, "sent %s keys (%.1f%% of the ring) to %s in %.2f s",
                 count_text(transfer->keys).text,
                 100.0 * (double)transfer->positions_done / (double)RING_POSITIONS,
                 feed->peer->member->name,
                 (double)(self->clock->now_ms - feed->transfer_started_ms) / 1000);
    *transfer = (struct transfer){0};
}

struct arcs replication_plan_feeds(struct replication *self, bool may_start)
{
    struct arcs_pool *pool = self->pool;
    struct arcs lacking = {0};
    struct arcs busy = {0};
    self->has_recalls = false;
    FOR_EACH_PEER (peer, self->streams) {
        struct feed *feed = feed_of(self, peer);
        self->has_recalls |= buffer_length(&feed->recalled) > 0;
        struct arcs wanted = arcs_minus(pool, feed->wanted, self->held.handing);
        if (may_start)
            feed_follow(self, feed, arcs_minus(pool, wanted, feed->following), FOLLOW_PLAIN);
        struct arcs unsent = arcs_minus(pool, wanted, feed->sent);
        scan_assign(self, &feed->scan,
                    arcs_minus(pool, arcs_both(pool, unsent, feed->following), feed->offering));
        track_transfer(self, feed, unsent);
        arcs_add(&lacking, arcs_minus(pool, wanted, feed->confirmed));
        arcs_add(&busy, feed->offering);
        arcs_add(&busy, arcs_minus(pool, feed->sent, feed->confirmed));
    }
    self->short_positions = arcs_width(lacking);
    self->short_arcs = lacking.count;
    arcs_add(&busy, lacking);
    arcs_add(&busy, self->held.handing);
    struct arcs ready = arcs_minus(pool, self->held.served, busy);
    arcs_clear(&lacking);
    arcs_clear(&busy);
    if (!are_merges_copied(self))
        return (struct arcs){0};
    FOR_EACH_PEER (peer, self->streams) {
        struct feed *feed = feed_of(self, peer);
        feed_unfollow(self, feed, arcs_minus(pool, ready, feed->wanted), UNFOLLOW_DROP);
    }
    return tentative_spare(self, ready);
}

static void end_piece(struct replication *self, struct peer *peer, struct arc piece, bool had_items)
{
    uint64_t watermark = store_watermark(self->store, piece.first);
    (void)had_items;
    if (watermark != 0)
        send_watermark(peer, RECORD_WATERMARK, piece, watermark);
}

bool feed_step(struct replication *self, struct feed *feed)
{
    if (feed->staging.block != NULL)
        return staging_step(self, feed);
    /* One that is full and may not evict would decline the items, so the handoff waits for room. */
    bool waits_for_room = feed->is_full && !arcs_empty(feed->scan.left);
    if (waits_for_room && !feed->waits_for_room)
        host_log(self->host, LOG_WARNING,
                 "%s is full and may not evict; the handoff to it waits for room",
                 feed->peer->member->name);
    feed->waits_for_room = waits_for_room;
    if (feed->is_full || !scan_can_step(&feed->scan, feed->peer))
        return false;
    struct scan_job job = {feed->peer, RECORD_PUT, end_piece, .staging = &feed->staging};
    struct arcs done = scan_step(self, &feed->scan, &job);
    send_arcs(feed->peer, RECORD_COMPLETE, 0, done);
    arcs_add(&feed->sent, done);
    feed->transfer.keys += job.keys;
    feed->transfer.positions_done += arcs_width(done);
    return true;
}

void replication_set_wanted(struct replication *self, const struct peer *peer, struct arcs arcs)
{
    arcs_assign(&feed_of(self, peer)->wanted, arcs);
}

void replication_set_full(struct replication *self, const struct peer *peer, bool is_full)
{
    feed_of(self, peer)->is_full = is_full;
}

void replication_adopt(struct replication *self, struct peer *peer, struct arcs arcs)
{
    feed_follow(self, feed_of(self, peer), arcs, FOLLOW_ADOPT);
}

void replication_collect(struct replication *self, struct peer *peer, struct arcs arcs,
                         enum need need)
{
    struct arcs_pool *pool = self->pool;
    struct feed *feed = feed_of(self, peer);
    /* The arbiter's knowledge may be older than a request that we have already made. */
    struct arcs in_hand =
        need == NEED_RIVAL
            ? feed->blocking
            : arcs_either(pool, feed->offering, arcs_minus(pool, feed->sent, feed->confirmed));
    feed_follow(self, feed, arcs_minus(pool, arcs, in_hand),
                need == NEED_LATER ? FOLLOW_PLAIN : FOLLOW_URGENT);
}

void replication_await_offers(struct replication *self)
{
    FOR_EACH_PEER (peer, self->streams) {
        struct feed *feed = feed_of(self, peer);
        feed_follow(self, feed, arcs_minus(self->pool, feed->offering, feed->blocking),
                    FOLLOW_URGENT);
    }
}
