/* Handing arcs over to their owner on the ring, the heir, once that is a complete follower.
 *
 *   giver                                     followers, the heir among them
 *   holds requests back
 *   UNFOLLOW (park) ──────────────────────>   keep their copies, as parked orphans
 *                   <── acknowledgement ───   so every copy now has every write
 *   stops serving, and parks its own copy
 *   GRANT (view, arcs, who has parked) ───>   the heir starts serving
 *                   <── FOLLOW (adopt) ────   and takes on the parked copies as they are
 *
 * The giver stops before the heir starts, so no position is served twice. In between nobody serves
 * it, and every step that can fail leaves just that state, which the arbiter (arbiter.c) mends by
 * appointing the holder of a whole orphan:
 *
 *   - If the giver dies before its GRANT, the followers' copies are whole orphans, parked or not.
 *     With `ack = all`, it had answered no write that they lack.
 *   - If the GRANT was sent, the heir may or may not get it. It counts only in the view that it
 *     names, and the arbiter decides only when all have reported in the new view. So by then the
 *     heir has either reported that it serves, or will never take the GRANT up.
 *   - If the heir dies or the ring changes first, the giver unparks and goes on serving. */
#include "cluster/ownership/internal.h"

static bool can_take_grant(const struct ownership *self, const struct peer *peer)
{
    const struct report *report = &owner_of(self, peer)->report;
    return report->view == self->layout.view && !report->is_stopped &&
           !report_is_too_strict(self, report) && peer->member->liveness == MEMBER_ALIVE;
}

/* One batch at a time. */
void handover_begin(struct ownership *self, struct arcs ready)
{
    if (!arcs_empty(self->held->handing) || self->is_fenced)
        return;
    struct arcs batch = {0};
    FOR_EACH_PEER (peer, self->streams) {
        if (can_take_grant(self, peer))
            arcs_add(&batch, arcs_both(self->pool, ready, owner_of(self, peer)->owed));
    }
    if (!arcs_empty(batch))
        replication_park(self->replication, batch);
    arcs_clear(&batch);
}

static void write_holder(struct buffer *out, const struct member *member, struct arcs arcs)
{
    if (arcs_empty(arcs))
        return;
    pack_uint(out, member->boot);
    arcs_pack(out, arcs);
}

static struct arcs parked_within(struct ownership *self, const struct peer *peer, struct arcs arcs)
{
    return arcs_both(self->pool, arcs, replication_parked_at(self->replication, peer));
}

static void grant(struct ownership *self, struct peer *heir, struct arcs arcs)
{
    struct buffer holders = {0};
    write_holder(&holders, self->local, arcs);
    FOR_EACH_PEER (peer, self->streams) {
        if (peer != heir)
            write_holder(&holders, peer->member, parked_within(self, peer, arcs));
    }
    struct buffer *out = &heir->stream.out;
    size_t mark = record_begin(out, RECORD_GRANT);
    pack_uint(out, self->layout.view);
    arcs_pack(out, arcs);
    pack_bytes(out, buffer_slice(&holders));
    standing_bequeath(self, out);
    record_end(out, mark);
    buffer_free(&holders);
    replication_release(self->replication, arcs);
}

void handover_finish(struct ownership *self)
{
    if (arcs_empty(self->held->handing) || !replication_is_parking_done(self->replication))
        return;
    FOR_EACH_PEER (peer, self->streams) {
        struct arcs arcs = parked_within(self, peer, owner_of(self, peer)->owed);
        if (!arcs_empty(arcs) && can_take_grant(self, peer) && !self->is_fenced)
            grant(self, peer, arcs);
    }
    replication_unpark(self->replication);
    layout_share_out(self);
}

bool handover_on_grant(struct ownership *self, struct peer *peer, struct reader *fields)
{
    struct arcs_pool *pool = self->pool;
    struct report *report = &owner_of(self, peer)->report;
    uint64_t view = read_uint(fields);
    struct arcs arcs = arcs_read(pool, fields);
    struct reader holders = reader_of(read_bytes(fields));
    if (fields->failed)
        return false;
    /* This is how the giver's next report will read. Until then it would look like a rival. */
    arcs_remove(&report->serving, arcs);
    arcs_add(&report->whole_orphans, arcs);
    if (view != self->layout.view)
        return true;
    /* If our copy has changed since it was parked, that part lapses too. */
    arcs = arcs_both(pool, arcs, self->held->parked);
    replication_serve(self->replication, arcs);
    standing_inherit(self, *fields);
    while (reader_more(&holders)) {
        struct peer *holder = streams_find_boot(self->streams, read_uint(&holders));
        struct arcs held = arcs_read(pool, &holders);
        if (holder != NULL && !holders.failed)
            replication_adopt(self->replication, holder, arcs_both(pool, held, arcs));
    }
    return !holders.failed;
}
