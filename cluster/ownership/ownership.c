/* The life of this part and of its state for each peer, and the plan that drives the other files.
 */
#include "cluster/ownership/internal.h"

#include <stdlib.h>

enum {
    DOUBT_MS = 10000,
    HEIR_WAIT_MS = 1000,
    /* Tombstones last one to two of these, which is far longer than a partition takes to notice. */
    HORIZON_MS = 30000,
};

struct ownership *ownership_new(struct ownership_options options)
{
    struct ownership *self = must_calloc(1, sizeof *self);
    self->host = options.host;
    self->clock = options.clock;
    self->events = options.events;
    self->pool = options.pool;
    self->store = options.store;
    self->membership = options.membership;
    self->streams = options.streams;
    self->replication = options.replication;
    self->held = replication_holdings(options.replication);
    self->local = membership_local(options.membership);
    self->ring_options = options.ring;
    self->min_members = options.min_members;
    self->waits_for_replicas = options.waits_for_replicas;
    self->is_allowed = ownership_may_serve(self);
    self->layout.is_outdated = true;
    while (layout_step(self))
        continue;
    return self;
}

void ownership_free(struct ownership *self)
{
    for (size_t id = 0; id < MEMBERS_MAX; id++)
        free(self->owners[id]);
    layout_free(&self->layout);
    free(self);
}

void ownership_add_peer(struct ownership *self, struct peer *peer, bool is_returning)
{
    /* It was most likely we who were cut off, and the others have been serving our arcs. */
    size_t others = streams_count(self->streams) - 1;
    bool was_apart =
        others + 1 < self->min_members || (others == 0 && !arcs_empty(self->held->served));
    struct owner **owner = &self->owners[peer->member->id];
    if (*owner == NULL)
        *owner = must_calloc(1, sizeof **owner);
    self->unrivalled_view = 0;
    standing_on_admission(self, *owner, is_returning);
    if (is_returning)
        replication_set_doubt(self->replication, true);
    if (was_apart)
        fencing_raise(self, self->standing.was_excluded);
}

void ownership_remove_peer(struct ownership *self, const struct peer *peer)
{
    standing_on_dismissal(self, peer);
}

void ownership_forget_peer(struct ownership *self, member_id id)
{
    free(self->owners[id]);
    self->owners[id] = NULL;
}

void ownership_reset_peer(struct ownership *self, const struct peer *peer, enum loss loss)
{
    struct owner *owner = owner_of(self, peer);
    report_clear(&owner->report);
    arcs_clear(&owner->wanted);
    arcs_clear(&owner->owed);
    arcs_clear(&owner->orphans);
    owner->report_sent = owner->appointments_sent = owner->appointments_seen = 0;
    owner->agreed_ms = self->unrivalled_view = 0;
    self->layout.needs_shares = true;
    if (loss != LOSS_DEPARTED) {
        standing_on_new_epoch(self, owner);
        replication_set_doubt(self->replication, true);
    }
    if (loss == LOSS_WRITTEN_OFF)
        ownership_fence(self);
}

void ownership_on_members_changed(struct ownership *self)
{
    uint64_t view = membership_view(self->membership);
    if (view != self->layout.next_view) {
        self->layout.next_view = view;
        self->layout.view = 0;
        self->layout.is_outdated = true;
    }
    self->events->needs_plan = self->events->needs_retry = true;
}

bool ownership_on_record(struct ownership *self, struct peer *peer, unsigned type,
                         struct reader *fields)
{
    self->events->needs_plan = true;
    if (type == RECORD_REPORT)
        return reports_on_report(self, peer, fields);
    return type == RECORD_APPOINT ? arbiter_on_appoint(self, peer, fields)
                                  : handover_on_grant(self, peer, fields);
}

static void assess(struct ownership *self)
{
    const struct layout *layout = &self->layout;
    struct arcs served = self->held->served;
    struct arcs copied = arcs_minus(self->pool, layout->hold, layout->own);
    struct replication_state copies = replication_assess(self->replication, copied);
    bool is_tidy = copies.is_tidy && arcs_equal(served, layout->own);
    FOR_EACH_PEER (peer, self->streams)
        is_tidy &= !report_has_arcs(&owner_of(self, peer)->report) &&
                   peer->member->liveness == MEMBER_ALIVE;
    bool is_serving = !self->is_fenced && !copies.is_blocked;
    self->is_complete = membership_is_open(self->membership) && is_serving && copies.is_complete &&
                        copies.short_positions == 0 &&
                        arcs_empty(arcs_minus(self->pool, layout->own, served));
    bool is_agreed = reports_agree(self);
    bool is_settled =
        self->is_complete && is_tidy && is_agreed && self->local->phase != PHASE_LEAVING;
    self->status = (struct ownership_status){layout->view, is_settled, is_serving,
                                             copies.short_positions, copies.short_arcs};
    if (self->is_complete && is_agreed)
        membership_set_phase(self->membership, PHASE_STEADY);
    if (is_agreed)
        standing_on_agreement(self, is_settled);
    if (is_settled && self->settled_view != self->status.view) {
        size_t members = streams_count(self->streams) + 1;
        self->settled_view = self->status.view;
        host_log(self->host, LOG_INFO,
                 "settled with %zu member%s: owning %.1f%% of the ring, with copies of %.1f%% more",
                 members, members > 1 ? "s" : "", arcs_percent(served), arcs_percent(copied));
    }
}

/* Looks at the copies as they are, and does whatever brings them closer to the ring. */
static void plan(struct ownership *self)
{
    standing_review(self);
    layout_share_out(self);
    handover_finish(self);
    replication_plan_sources(self->replication);
    arbiter_run(self);
    layout_share_out(self);
    /* A node that may have been replaced must not give out copies that pass for current ones. */
    bool is_trusted = !self->may_be_stale && (self->is_allowed || !ownership_has_quorum(self));
    struct arcs ready = replication_plan_feeds(self->replication, is_trusted);
    fencing_try_to_lift(self);
    handover_begin(self, ready);
    reports_send(self);
    assess(self);
}

bool ownership_step(struct ownership *self)
{
    if (self->is_full != store_is_full(self->store)) {
        self->is_full = !self->is_full;
        self->events->needs_plan = true;
    }
    bool is_building = layout_step(self);
    if (self->layout.view == 0) {
        self->status.is_settled = false;
    } else if (self->events->needs_plan) {
        self->events->needs_plan = false;
        plan(self);
    }
    return is_building;
}

/* A tombstone must outlast every copy that could still hold the older value. */
static void advance_horizon(struct ownership *self)
{
    if (self->clock->now_ms < self->horizon_ms)
        return;
    self->horizon_ms = self->clock->now_ms + HORIZON_MS;
    if (!self->status.is_settled || self->held->doubt_ms != 0 ||
        membership_may_be_split(self->membership))
        return;
    store_set_horizon(self->store, self->horizon);
    self->horizon = clock_read(self->clock);
}

void ownership_maintain(struct ownership *self)
{
    const uint64_t *doubt_ms = &self->held->doubt_ms;
    self->events->needs_plan |= !self->status.is_settled;
    if (*doubt_ms != 0 && self->status.is_settled && self->clock->now_ms - *doubt_ms > DOUBT_MS)
        replication_set_doubt(self->replication, false);
    self->was_away &= self->is_fenced || *doubt_ms != 0;
    reports_chase(self);
    advance_horizon(self);
}

struct ownership_status ownership_status(const struct ownership *self)
{
    struct ownership_status status = self->status;
    status.is_settled &= self->layout.view == status.view && !self->is_fenced &&
                         (self->is_allowed || ownership_refusal(self) == STATUS_TOO_FEW_MEMBERS);
    status.is_serving &= ownership_is_active(self);
    return status;
}

bool ownership_is_agreed(const struct ownership *self)
{
    return reports_agree(self);
}

const char *ownership_unreadiness(const struct ownership *self)
{
    const char *why = membership_unreadiness(self->membership);
    if (self->local->phase == PHASE_LEAVING)
        return "this node is leaving";
    if (why != NULL)
        return why;
    if (!ownership_has_quorum(self))
        return "fewer than min_members are alive";
    if (!self->is_allowed)
        return "fewer than min_members are answering";
    if (self->layout.view != 0 && ring_owner(self->layout.ring, 0) == NO_MEMBER)
        return "no member that is staying has any weight";
    if (self->local->phase == PHASE_JOINING)
        return "this node is joining";
    bool is_ready = self->is_complete && self->layout.view == self->status.view && !self->is_fenced;
    return is_ready ? NULL : "arcs are being copied to or from this node";
}

/* A member that stays may just have been given weight, with the news of it still on its way. */
static bool may_find_heir(const struct ownership *self)
{
    if (arcs_empty(self->held->served) ||
        self->clock->now_ms - self->layout.built_ms >= HEIR_WAIT_MS)
        return false;
    FOR_EACH_PEER (peer, self->streams) {
        if (ownership_is_on_ring(self, peer->member))
            return true;
    }
    return false;
}

bool ownership_is_drained(const struct ownership *self)
{
    if (self->local->phase != PHASE_LEAVING || self->layout.view == 0)
        return false;
    if (ring_owner(self->layout.ring, 0) == NO_MEMBER)
        return !may_find_heir(self);
    return arcs_empty(self->held->served) && arcs_empty(self->held->orphans) &&
           arcs_empty(replication_followed(self->replication));
}

void ownership_warn_of_loss(const struct ownership *self)
{
    size_t keys = arcs_empty(self->held->served) ? 0 : store_item_count(self->store);
    if (keys > 0)
        host_log(self->host, LOG_WARNING,
                 "%zu key%s lost with this node: it knows of no member that stays and has weight",
                 keys, keys == 1 ? " is" : "s are");
}
