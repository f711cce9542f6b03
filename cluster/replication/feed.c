/* Bringing followers up to date. Replication, handoff and rebuilding are all this:
 *
 *   FOLLOW ──>            from here on, it gets every write
 *          <── OFFERED    after whatever it already had (merge.c)
 *   PUT... COMPLETE ──>   the items that were there before
 *          <── HAVE
 *
 * A follower that the ring does not want is let go once those that it wants are complete. */
#include "cluster/internal.h"

#include "common/units.h"

void feed_follow(struct cluster *cluster, struct peer *peer, struct arcs arcs,
                 enum follow_mode mode)
{
    struct feed *feed = &peer->feed;
    if (arcs_empty(arcs))
        return;
    peer_send_arcs(peer, RECORD_FOLLOW, mode, arcs);
    arcs_add(&feed->following, arcs);
    arcs_add(mode == FOLLOW_ADOPT ? &feed->sent : &feed->asked, arcs);
    if (mode == FOLLOW_URGENT)
        arcs_add(&feed->blocking, arcs);
    duties_changed(cluster);
}

static void forget(struct cluster *cluster, struct feed *feed, struct arcs arcs)
{
    struct arcs *const sets[] = {&feed->following, &feed->asked,     &feed->blocking,
                                 &feed->sent,      &feed->confirmed, &feed->scan.left};
    for (size_t i = 0; i < COUNT_OF(sets); i++)
        arcs_remove(sets[i], arcs);
    scan_restart_within(cluster, &feed->scan, arcs);
    duties_changed(cluster);
}

void feed_unfollow(struct cluster *cluster, struct peer *peer, struct arcs arcs,
                   enum unfollow_mode mode)
{
    arcs = arcs_both(&cluster->pool, arcs, peer->feed.following);
    if (arcs_empty(arcs))
        return;
    peer_send_arcs(peer, RECORD_UNFOLLOW, mode, arcs);
    struct arcs recalled = {0};
    arcs_assign(&recalled, arcs);
    buffer_append(&peer->feed.recalled, &recalled, sizeof recalled);
    forget(cluster, &peer->feed, arcs);
    if (mode == UNFOLLOW_PARK) {
        arcs_add(&peer->feed.parked, arcs);
        peer->feed.parked_until = stream_await(&peer->stream);
    }
}

static struct arcs recalled_at(const struct feed *feed, size_t offset)
{
    struct arcs arcs;
    memcpy(&arcs, buffer_slice(&feed->recalled).data + offset, sizeof arcs);
    return arcs;
}

static bool drop_recalled(struct feed *feed)
{
    if (buffer_length(&feed->recalled) == 0)
        return false;
    struct arcs arcs = recalled_at(feed, 0);
    arcs_clear(&arcs);
    buffer_consume(&feed->recalled, sizeof arcs);
    return true;
}

bool feed_on_unfollowed(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    (void)cluster, (void)fields;
    return drop_recalled(&peer->feed);
}

bool feed_read_answer(struct cluster *cluster, struct peer *peer, struct reader *fields,
                      unsigned *mode, struct arcs *arcs)
{
    if (!peer_read_arcs(cluster, fields, mode, arcs))
        return false;
    for (size_t offset = 0; offset < buffer_length(&peer->feed.recalled); offset += sizeof *arcs)
        *arcs = arcs_minus(&cluster->pool, *arcs, recalled_at(&peer->feed, offset));
    return true;
}

bool feed_on_have(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct feed *feed = &peer->feed;
    struct arcs arcs;
    unsigned mode;
    if (!feed_read_answer(cluster, peer, fields, &mode, &arcs))
        return false;
    arcs = arcs_both(&cluster->pool, arcs, feed->sent);
    if (mode == HAVE_ALL) {
        arcs_add(&feed->confirmed, arcs);
    } else {
        arcs_remove(&feed->sent, arcs);
        arcs_add(&feed->asked, arcs);
    }
    return true;
}

void feed_send_again(struct cluster *cluster, struct peer *peer, uint32_t position)
{
    struct feed *feed = &peer->feed;
    struct arc part = part_around(cluster, position);
    scan_restart_within(cluster, &feed->scan, arcs_of(&part));
    if (!arcs_contain(feed->sent, position))
        return;
    arcs_remove(&feed->sent, arcs_of(&part));
    arcs_remove(&feed->confirmed, arcs_of(&part));
    cluster->needs_plan = true;
}

void feed_on_peer_lost(struct cluster *cluster, struct peer *peer)
{
    struct feed *feed = &peer->feed;
    forget(cluster, feed, arcs_of(&(struct arc){0, UINT32_MAX}));
    arcs_clear(&feed->wanted);
    arcs_clear(&feed->owed);
    arcs_clear(&feed->parked);
    while (drop_recalled(feed))
        continue;
    buffer_free(&feed->recalled);
    buffer_free(&feed->offered);
    feed->parked_until = feed->merged_until = feed->repaired_until = 0;
    memset(feed->repairs, 0, sizeof feed->repairs);
    feed->transfer = (struct transfer){0};
    cluster->needs_shares = true;
}

static bool are_merges_copied(const struct cluster *cluster)
{
    FOR_EACH_PEER (peer, cluster) {
        if (peer->stream.acked < peer->feed.merged_until)
            return false;
    }
    return true;
}

static void track_transfer(struct cluster *cluster, struct peer *peer, struct arcs unsent)
{
    struct transfer *transfer = &peer->feed.transfer;
    if (!arcs_empty(unsent)) {
        if (transfer->positions == 0)
            peer->feed.transfer_started_ms = cluster->clock.now_ms;
        transfer->positions = transfer->positions_done + arcs_width(unsent);
        return;
    }
    if (transfer->keys > 0)
        host_log(
            &cluster->options.host, LOG_INFO, "sent %s keys (%.1f%% of the ring) to %s in %.2f s",
            count_text(transfer->keys).text,
            100.0 * (double)transfer->positions_done / (double)RING_POSITIONS, peer->member->name,
            (double)(cluster->clock.now_ms - peer->feed.transfer_started_ms) / 1000);
    *transfer = (struct transfer){0};
}

struct arcs feed_plan(struct cluster *cluster)
{
    struct arcs_pool *pool = &cluster->pool;
    struct arcs lacking = {0};
    struct arcs busy = {0};
    FOR_EACH_PEER (peer, cluster) {
        struct feed *feed = &peer->feed;
        struct arcs wanted = arcs_minus(pool, feed->wanted, cluster->handing);
        feed_follow(cluster, peer, arcs_minus(pool, wanted, feed->following), FOLLOW_PLAIN);
        struct arcs unsent = arcs_minus(pool, wanted, feed->sent);
        arcs_assign(&feed->scan.left, arcs_minus(pool, unsent, feed->asked));
        track_transfer(cluster, peer, unsent);
        arcs_add(&lacking, arcs_minus(pool, wanted, feed->confirmed));
        arcs_add(&busy, feed->asked);
        arcs_add(&busy, arcs_minus(pool, feed->sent, feed->confirmed));
    }
    cluster->status.short_positions = arcs_width(lacking);
    cluster->status.short_arcs = lacking.count;
    arcs_add(&busy, lacking);
    arcs_add(&busy, cluster->handing);
    struct arcs ready = arcs_minus(pool, cluster->served, busy);
    arcs_clear(&lacking);
    arcs_clear(&busy);
    if (!are_merges_copied(cluster))
        return (struct arcs){0};
    FOR_EACH_PEER (peer, cluster)
        feed_unfollow(cluster, peer, arcs_minus(pool, ready, peer->feed.wanted), UNFOLLOW_DROP);
    return ready;
}

static void end_piece(struct cluster *cluster, struct peer *peer, struct arc piece, bool had_items)
{
    uint64_t watermark = store_watermark(cluster->store, piece.first);
    (void)had_items;
    if (watermark != 0)
        copies_write_watermark(peer, RECORD_WATERMARK, piece, watermark);
}

/* Returns false when there was nothing that it could send. */
bool feed_step(struct cluster *cluster, struct peer *peer)
{
    struct feed *feed = &peer->feed;
    /* One that is full and may not evict would drop the items, so the handoff waits for room. */
    if (peer->report.is_full || !scan_can_step(cluster, &feed->scan, peer))
        return false;
    struct scan_job job = {peer, RECORD_PUT, end_piece, 0};
    struct arcs done = scan_step(cluster, &feed->scan, &job);
    peer_send_arcs(peer, RECORD_COMPLETE, 0, done);
    arcs_add(&feed->sent, done);
    feed->transfer.keys += job.keys;
    feed->transfer.positions_done += arcs_width(done);
    return true;
}

bool cluster_transfer_to(const struct cluster *cluster, const struct member *member,
                         struct transfer *transfer)
{
    const struct peer *peer = live_peer(cluster, member->id);
    if (peer == NULL || peer->feed.transfer.positions == 0)
        return false;
    *transfer = peer->feed.transfer;
    return true;
}
