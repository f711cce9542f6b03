/* The turn: what the cluster does by itself, in what order, and how far it is from rest. */
#include "cluster/internal.h"

#include <stdlib.h>

enum {
    HOUSEKEEPING_MS = LAG_INTERVAL_MS,
    SLOW_TURN_MS = 300,
    /* Well short of the time in which silence can get a member declared dead. */
    STALL_MS = 1500,
    DOUBT_MS = 10000,
    /* Tombstones last one to two of these, which is far longer than a partition takes to notice. */
    HORIZON_MS = 30000,
};

static void on_flush(void *context, unsigned database, uint64_t version)
{
    struct cluster *cluster = context;
    store_flush(cluster->store, database, version);
    if (cluster->last_version > version)
        cluster->late_flush = MAX(cluster->late_flush, version);
    /* Gossip would get there too, but perhaps after an arc that we hand over. */
    FOR_EACH_PEER (peer, cluster)
        membership_write_flush(&peer->stream.out, database, version);
}

struct cluster *cluster_new(const struct cluster_options *options, uint64_t now_ms)
{
    struct cluster *cluster = must_calloc(1, sizeof *cluster);
    cluster->options = *options;
    cluster->store = options->store;
    cluster->clock.now_ms = now_ms;
    cluster->options.identity.min_members = options->min_members;
    cluster->membership =
        membership_new(&cluster->options.identity, &cluster->options.host, &cluster->clock,
                       (struct membership_observer){cluster, peers_on_member, on_flush});
    cluster->streams = (struct stream_context){.membership = cluster->membership,
                                               .host = &cluster->options.host,
                                               .clock = &cluster->clock};
    cluster->routing.lanes = must_calloc(LANE_COUNT + 1, sizeof(struct lane));
    TAILQ_INIT(&cluster->routing.ops);
    cluster->is_allowed = may_serve(cluster);
    cluster->duties.is_outdated = cluster->layout.is_outdated = true;
    while (layout_step(cluster))
        continue;
    return cluster;
}

void cluster_abort(struct cluster *cluster)
{
    while (cluster->routing.op_count > 0)
        routing_expire(cluster, UINT64_MAX);
}

void cluster_free(struct cluster *cluster)
{
    cluster_abort(cluster);
    peers_free(cluster);
    membership_free(cluster->membership);
    layout_free(&cluster->layout);
    duties_free(&cluster->duties);
    serving_free(&cluster->serving);
    standing_free(&cluster->standing);
    struct arcs *const sets[] = {&cluster->served, &cluster->handing, &cluster->orphans,
                                 &cluster->parked, &cluster->whole,   &cluster->purging};
    for (size_t i = 0; i < COUNT_OF(sets); i++)
        arcs_clear(sets[i]);
    arcs_pool_drain(&cluster->pool);
    buffer_free(&cluster->streams.scratch);
    free(cluster->routing.lanes);
    free(cluster);
}

void cluster_doubt(struct cluster *cluster)
{
    cluster->doubt_ms = cluster->clock.now_ms;
    cluster->needs_plan = true;
}

/* Once each peer has acknowledged its fence, it has had all that we sent, and still knew us then.
 */
static void raise_fences(struct cluster *cluster, enum record_type type)
{
    FOR_EACH_PEER (peer, cluster) {
        record_end(&peer->stream.out, record_begin(&peer->stream.out, type));
        peer->fence = stream_await(&peer->stream);
    }
    cluster->needs_plan = true;
}

static bool are_fences_passed(const struct cluster *cluster)
{
    FOR_EACH_PEER (peer, cluster) {
        if (peer->stream.acked < peer->fence)
            return false;
    }
    return true;
}

void cluster_start_waking(struct cluster *cluster)
{
    cluster->is_waking = cluster->was_away = true;
    raise_fences(cluster, RECORD_FENCE);
}

/* Whether the owner of every arc that we serve has found that nobody else serves it. */
static bool is_unrivalled(const struct cluster *cluster)
{
    FOR_EACH_PEER (peer, cluster) {
        if (!arcs_empty(peer->feed.owed) && !peer->report.is_unrivalled)
            return false;
    }
    return cluster->unrivalled_view == cluster->layout.view && reports_agree(cluster);
}

/* A member that is still offering may hold the writes of a rival that has since died. */
static void finish_waking(struct cluster *cluster)
{
    FOR_EACH_PEER (peer, cluster) {
        if (cluster->doubt_ms != 0)
            feed_follow(cluster, peer,
                        arcs_minus(&cluster->pool, peer->feed.asked, peer->feed.blocking),
                        FOLLOW_URGENT);
    }
    if (cluster->standing.was_excluded)
        standing_add_gap(cluster, cluster->served);
    cluster->is_waking = false;
    duties_changed(cluster);
}

/* Call it whenever the time or the membership has moved on. */
static void review_standing(struct cluster *cluster)
{
    bool is_allowed = may_serve(cluster);
    if (is_allowed != cluster->is_allowed)
        duties_changed(cluster);
    /* While its lease was out, the others were free to replace this node. */
    if (is_allowed && !cluster->is_allowed)
        cluster_start_waking(cluster);
    cluster->is_allowed = is_allowed;
    standing_note_time(cluster);
}

void cluster_advance(struct cluster *cluster, uint64_t now_ms)
{
    uint64_t gap_ms = now_ms - cluster->clock.now_ms;
    cluster->clock.now_ms = now_ms;
    if (gap_ms == 0)
        return;
    membership_run_due_flushes(cluster->membership);
    review_standing(cluster);
    if (gap_ms < SLOW_TURN_MS)
        return;
    membership_stalled(cluster->membership, gap_ms);
    if (gap_ms >= STALL_MS && cluster->live_count > 0) {
        host_log(&cluster->options.host, LOG_WARNING,
                 "this node was held up for %.1f s; checking that it still serves its arcs",
                 (double)gap_ms / 1000);
        cluster_start_waking(cluster);
    }
}

void cluster_receive(struct cluster *cluster, const struct packet *packet, struct slice bytes)
{
    if (membership_receive(cluster->membership, packet, bytes)) {
        peers_receive(cluster, packet);
    } else {
        cluster->membership_ms = 0;
        membership_run_due_flushes(cluster->membership);
    }
    review_standing(cluster);
}

void cluster_refused(struct cluster *cluster, const char *address)
{
    membership_refused(cluster->membership, address);
    cluster->membership_ms = 0;
    review_standing(cluster);
}

void cluster_connected(struct cluster *cluster, const char *address)
{
    membership_connected(cluster->membership, address);
}

static void assess(struct cluster *cluster)
{
    struct arcs_pool *pool = &cluster->pool;
    struct cluster_status *status = &cluster->status;
    struct arcs copied = arcs_minus(pool, cluster->layout.hold, cluster->layout.own);
    struct arcs missing = copied;
    bool is_tidy = arcs_empty(cluster->orphans) && arcs_empty(cluster->handing) &&
                   arcs_empty(cluster->purging) &&
                   arcs_equal(cluster->served, cluster->layout.own) &&
                   arcs_equal(follower_arcs(cluster), copied);
    status->is_serving = !cluster->is_waking;
    FOR_EACH_PEER (peer, cluster) {
        missing = arcs_minus(pool, missing, peer->source.complete);
        status->is_serving &= arcs_empty(peer->feed.blocking);
        is_tidy &= arcs_equal(peer->feed.following, peer->feed.wanted) &&
                   arcs_empty(peer->feed.asked) && arcs_empty(peer->source.offer.left) &&
                   arcs_empty(peer->source.put_off) && arcs_empty(peer->source.incomplete) &&
                   !report_has_arcs(&peer->report) && peer->member->liveness == MEMBER_ALIVE;
    }
    status->view = cluster->layout.view;
    status->is_ready = membership_is_open(cluster->membership) && status->is_serving &&
                       arcs_empty(missing) && status->short_positions == 0 &&
                       arcs_empty(arcs_minus(pool, cluster->layout.own, cluster->served));
    bool is_settled = status->is_ready && is_tidy && reports_agree(cluster) &&
                      local_member(cluster)->phase != PHASE_LEAVING;
    if (status->is_ready && reports_agree(cluster))
        membership_set_phase(cluster->membership, PHASE_STEADY);
    if (reports_agree(cluster))
        standing_on_agreement(cluster, is_settled);
    if (is_settled && cluster->settled_view != status->view) {
        cluster->settled_view = status->view;
        host_log(&cluster->options.host, LOG_INFO,
                 "settled with %zu member%s: owning %.1f%% of the ring, with copies of %.1f%% more",
                 cluster->live_count + 1, cluster->live_count > 0 ? "s" : "",
                 arcs_percent(cluster->served), arcs_percent(copied));
    }
    status->is_settled = is_settled;
}

/* Looks at the sets as they are, and does whatever brings them closer to the ring. */
static void plan(struct cluster *cluster)
{
    cluster->needs_plan = false;
    layout_share_out(cluster);
    handover_finish(cluster);
    FOR_EACH_PEER (peer, cluster) {
        follower_take_up(cluster, peer);
        follower_ask_again(cluster, peer);
    }
    arbiter_run(cluster);
    layout_share_out(cluster);
    struct arcs ready = feed_plan(cluster);
    if (cluster->is_waking && are_fences_passed(cluster) && is_unrivalled(cluster))
        finish_waking(cluster);
    handover_begin(cluster, tentative_spare(cluster, ready));
    reports_send(cluster);
    assess(cluster);
}

static void advance_horizon(struct cluster *cluster)
{
    if (cluster->clock.now_ms < cluster->horizon_ms)
        return;
    cluster->horizon_ms = cluster->clock.now_ms + HORIZON_MS;
    if (!cluster->status.is_settled || cluster->doubt_ms != 0 ||
        membership_may_be_split(cluster->membership))
        return;
    store_set_horizon(cluster->store, cluster->horizon);
    cluster->horizon = clock_read(&cluster->clock);
}

static void keep_house(struct cluster *cluster)
{
    uint64_t now_ms = cluster->clock.now_ms;
    cluster->housekeeping_ms = now_ms + HOUSEKEEPING_MS;
    cluster->membership_ms = 0;
    cluster->needs_plan |= !cluster->status.is_settled;
    if (cluster->doubt_ms != 0 && cluster->status.is_settled &&
        now_ms - cluster->doubt_ms > DOUBT_MS) {
        cluster->doubt_ms = 0;
        cluster->needs_plan = true;
    }
    cluster->was_away &= cluster->is_waking || cluster->doubt_ms != 0;
    routing_expire(cluster, now_ms);
    reports_chase(cluster);
    advance_horizon(cluster);
    FOR_EACH_PEER (peer, cluster) {
        uint64_t lag_ms = stream_measure_lag(&peer->stream, now_ms);
        membership_note_lag(cluster->membership, peer->member, lag_ms,
                            now_ms - peer->stream.progress_ms < lag_ms / 2);
        stream_trim(&peer->stream);
        buffer_trim(&peer->exchange.flights);
        buffer_trim(&peer->feed.waiters);
        buffer_trim(&peer->feed.offered);
    }
}

/* The others will retry whatever we leave unanswered, so every answer must reach them first. */
static void depart(struct cluster *cluster)
{
    if (cluster_has_left(cluster) || cluster->routing.op_count + cluster->serving.commit_count > 0)
        return;
    if (!cluster->has_fenced)
        raise_fences(cluster, RECORD_FAREWELL);
    cluster->has_fenced = true;
    if (are_fences_passed(cluster))
        membership_announce_left(cluster->membership);
}

static bool send_copies(struct cluster *cluster)
{
    /* One step a turn, for a different peer each time, so that many transfers cost no more delay.
     */
    for (size_t left = cluster->live_count; left > 0; left--) {
        struct peer *peer = cluster->live[++cluster->scan_turn % cluster->live_count];
        if (follower_offer_step(cluster, peer) || feed_step(cluster, peer))
            return true;
    }
    return false;
}

uint64_t cluster_turn(struct cluster *cluster)
{
    uint64_t now_ms = cluster->clock.now_ms;
    if (now_ms >= cluster->housekeeping_ms)
        keep_house(cluster);
    if (now_ms >= cluster->membership_ms || cluster->needs_plan)
        cluster->membership_ms = membership_tick(cluster->membership);
    review_standing(cluster);
    if (cluster->is_full != store_is_full(cluster->store)) {
        cluster->is_full = !cluster->is_full;
        cluster->needs_plan = true;
    }
    room_tell(cluster);

    bool is_busy = layout_step(cluster);
    if (cluster->layout.view == 0)
        cluster->status.is_settled = false;
    else if (cluster->needs_plan)
        plan(cluster);
    is_busy |= send_copies(cluster);
    is_busy |= follower_purge_step(cluster);
    uint64_t next_ms = routing_turn(cluster);
    if (cluster->is_departing)
        depart(cluster);
    uint64_t streams_ms = peers_transmit(cluster);
    arcs_pool_drain(&cluster->pool);

    next_ms = MIN(MIN(next_ms, streams_ms), MIN(cluster->membership_ms, cluster->housekeeping_ms));
    return is_busy || cluster->needs_plan || next_ms <= now_ms ? 0 : next_ms - now_ms;
}

void cluster_leave(struct cluster *cluster)
{
    membership_set_phase(cluster->membership, PHASE_LEAVING);
}

bool cluster_is_drained(const struct cluster *cluster)
{
    if (local_member(cluster)->phase != PHASE_LEAVING || cluster->layout.view == 0)
        return false;
    bool holds_nothing = arcs_empty(cluster->served) && arcs_empty(cluster->orphans);
    FOR_EACH_PEER (peer, cluster)
        holds_nothing &= arcs_empty(peer->source.following);
    return holds_nothing || ring_owner(cluster->layout.ring, 0) == NO_MEMBER;
}

void cluster_depart(struct cluster *cluster)
{
    cluster->is_departing = true;
}

bool cluster_has_left(const struct cluster *cluster)
{
    return local_member(cluster)->liveness == MEMBER_LEFT;
}

uint64_t cluster_next_version(struct cluster *cluster)
{
    return cluster->last_version = clock_next(&cluster->clock);
}

bool cluster_was_late_to_flush(const struct cluster *cluster, uint64_t version)
{
    return cluster->late_flush >= version;
}

uint64_t cluster_clock(const struct cluster *cluster)
{
    return clock_read(&cluster->clock);
}

struct membership *cluster_membership(const struct cluster *cluster)
{
    return cluster->membership;
}

const struct ring *cluster_ring(const struct cluster *cluster)
{
    return cluster->layout.ring;
}

uint64_t cluster_now_ms(const struct cluster *cluster)
{
    return cluster->clock.now_ms;
}

struct arcs cluster_served_arcs(const struct cluster *cluster)
{
    return cluster->served;
}

enum status cluster_refusal(const struct cluster *cluster)
{
    if (membership_is_turned_away(cluster->membership))
        return STATUS_TURNED_AWAY;
    if (membership_is_sick(cluster->membership))
        return STATUS_SICK;
    return has_quorum(cluster) ? STATUS_OK : STATUS_TOO_FEW_MEMBERS;
}

const char *cluster_unreadiness(const struct cluster *cluster)
{
    enum phase phase = local_member(cluster)->phase;
    const char *why = membership_unreadiness(cluster->membership);
    if (phase == PHASE_LEAVING)
        return "this node is leaving";
    if (why != NULL)
        return why;
    if (!has_quorum(cluster))
        return "fewer than min_members are alive";
    if (!cluster->is_allowed)
        return "fewer than min_members are answering";
    if (phase == PHASE_JOINING)
        return "this node is joining";
    bool is_ready = cluster->status.is_ready && cluster->layout.view == cluster->status.view &&
                    !cluster->is_waking;
    return is_ready ? NULL : "arcs are being copied to or from this node";
}

struct cluster_status cluster_status(const struct cluster *cluster)
{
    struct cluster_status status = cluster->status;
    enum status refusal = cluster_refusal(cluster);
    status.is_settled &= cluster->layout.view == status.view && !cluster->is_waking &&
                         (cluster->is_allowed || refusal == STATUS_TOO_FEW_MEMBERS);
    status.is_serving &= !cluster->is_waking && cluster->is_allowed;
    status.has_quorum = has_quorum(cluster);
    status.is_ready = cluster_unreadiness(cluster) == NULL;
    return status;
}
