/* Starting and ceasing to serve. A handover to the ring's owner, once it is a complete follower:
 *
 *   stop serving ── UNFOLLOW (park) to the followers ── all acknowledged ── GRANT to the owner
 *
 * The owner then adopts the parked copies, ours too, so no item is sent again. A grant counts only
 * in the view that it names. One that comes too late lapses, and the arbiter appoints anew. */
#include "cluster/internal.h"

static void served_changed(struct cluster *cluster)
{
    cluster->needs_shares = true;
    duties_changed(cluster);
}

void handover_take(struct cluster *cluster, struct arcs arcs)
{
    if (arcs_empty(arcs))
        return;
    follower_purge_now(cluster, arcs);
    arcs_add(&cluster->served, arcs);
    arcs_add(&cluster->whole, arcs);
    arcs_remove(&cluster->orphans, arcs);
    arcs_remove(&cluster->parked, arcs);
    served_changed(cluster);
}

static void cease(struct cluster *cluster, struct arcs arcs)
{
    FOR_EACH_PEER (peer, cluster)
        arcs_remove(&peer->feed.parked, arcs);
    arcs_remove(&cluster->served, arcs);
    arcs_remove(&cluster->handing, arcs);
    arcs_add(&cluster->orphans, arcs);
    served_changed(cluster);
}

/* Gives way to a member that served the same arcs while we were apart. */
void handover_yield(struct cluster *cluster, struct arcs arcs)
{
    arcs = arcs_both(&cluster->pool, arcs, cluster->served);
    if (arcs_empty(arcs))
        return;
    FOR_EACH_PEER (peer, cluster)
        feed_unfollow(cluster, peer, arcs, UNFOLLOW_KEEP);
    cease(cluster, arcs);
    cluster_doubt(cluster);
}

/* Calls off what is left of a handover. */
static void resume(struct cluster *cluster)
{
    FOR_EACH_PEER (peer, cluster) {
        feed_follow(cluster, peer, peer->feed.parked, FOLLOW_ADOPT);
        arcs_clear(&peer->feed.parked);
    }
    arcs_clear(&cluster->handing);
    duties_changed(cluster);
}

static bool can_take_grant(const struct cluster *cluster, const struct peer *peer)
{
    return peer->report.view == cluster->layout.view && peer->member->liveness == MEMBER_ALIVE;
}

/* One batch at a time. */
void handover_begin(struct cluster *cluster, struct arcs ready)
{
    if (!arcs_empty(cluster->handing) || cluster->is_waking)
        return;
    FOR_EACH_PEER (peer, cluster) {
        if (can_take_grant(cluster, peer))
            arcs_add(&cluster->handing, arcs_both(&cluster->pool, ready, peer->feed.owed));
    }
    if (arcs_empty(cluster->handing))
        return;
    FOR_EACH_PEER (peer, cluster)
        feed_unfollow(cluster, peer, cluster->handing, UNFOLLOW_PARK);
    duties_changed(cluster);
}

static void write_holder(struct buffer *out, const struct member *member, struct arcs arcs)
{
    if (arcs_empty(arcs))
        return;
    pack_uint(out, member->boot);
    arcs_pack(out, arcs);
}

static void grant(struct cluster *cluster, struct peer *heir, struct arcs arcs)
{
    struct buffer holders = {0};
    write_holder(&holders, local_member(cluster), arcs);
    FOR_EACH_PEER (peer, cluster) {
        if (peer != heir)
            write_holder(&holders, peer->member,
                         arcs_both(&cluster->pool, arcs, peer->feed.parked));
    }
    struct buffer *out = &heir->stream.out;
    size_t mark = record_begin(out, RECORD_GRANT);
    pack_uint(out, cluster->layout.view);
    arcs_pack(out, arcs);
    pack_bytes(out, buffer_slice(&holders));
    record_end(out, mark);
    buffer_free(&holders);

    cease(cluster, arcs);
    arcs_add(&cluster->parked, arcs);
}

void handover_finish(struct cluster *cluster)
{
    if (arcs_empty(cluster->handing))
        return;
    FOR_EACH_PEER (peer, cluster) {
        if (peer->stream.acked < peer->feed.parked_until)
            return;
    }
    FOR_EACH_PEER (peer, cluster) {
        struct arcs arcs = arcs_both(&cluster->pool, peer->feed.parked, peer->feed.owed);
        if (!arcs_empty(arcs) && can_take_grant(cluster, peer) && !cluster->is_waking)
            grant(cluster, peer, arcs);
    }
    resume(cluster);
    layout_share_out(cluster);
}

bool handover_on_grant(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct arcs_pool *pool = &cluster->pool;
    uint64_t view = read_uint(fields);
    struct arcs arcs = arcs_read(pool, fields);
    struct reader holders = reader_of(read_bytes(fields));
    if (fields->failed)
        return false;
    /* This is how the sender's next report will read. */
    arcs_remove(&peer->report.serving, arcs);
    arcs_add(&peer->report.whole_orphans, arcs);
    if (view != cluster->layout.view)
        return true;
    /* If our copy has changed since it was parked, that part lapses too. */
    arcs = arcs_both(pool, arcs, cluster->parked);
    handover_take(cluster, arcs);
    while (reader_more(&holders)) {
        struct peer *holder = peer_of_boot(cluster, read_uint(&holders));
        struct arcs held = arcs_read(pool, &holders);
        if (holder != NULL && !holders.failed)
            feed_follow(cluster, holder, arcs_both(pool, held, arcs), FOLLOW_ADOPT);
    }
    return !holders.failed;
}
