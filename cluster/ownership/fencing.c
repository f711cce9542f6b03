/* Keeping a node that may have been replaced from serving old values.
 *
 * A node is fenced when it has been held up for long, has been alone or without its lease, or finds
 * that a peer has given it up. It then runs no request until both of these have come back:
 *
 *   FENCE ──> every peer's acknowledgement. A peer that had given the node up answers with a new
 *             epoch instead, which starts this again.
 *   REPORT <── from the owner of each arc that it serves, saying that nobody else serves it. */
#include "cluster/ownership/internal.h"

bool ownership_has_quorum(const struct ownership *self)
{
    return streams_count(self->streams) + 1 >= self->min_members;
}

enum status ownership_refusal(const struct ownership *self)
{
    if (membership_is_turned_away(self->membership))
        return STATUS_TURNED_AWAY;
    if (membership_is_sick(self->membership))
        return STATUS_SICK;
    return ownership_has_quorum(self) ? STATUS_OK : STATUS_TOO_FEW_MEMBERS;
}

bool ownership_may_serve(const struct ownership *self)
{
    return membership_has_lease(self->membership) && ownership_refusal(self) == STATUS_OK;
}

bool ownership_is_active(const struct ownership *self)
{
    return self->is_allowed && !self->is_fenced;
}

void fencing_raise(struct ownership *self, bool may_be_stale)
{
    self->may_be_stale |= may_be_stale;
    self->is_fenced = self->was_away = self->events->needs_plan = true;
    standing_on_fence(self);
    streams_raise_fences(self->streams, RECORD_FENCE);
}

void ownership_fence(struct ownership *self)
{
    fencing_raise(self, true);
}

void ownership_review_lease(struct ownership *self)
{
    bool is_allowed = ownership_may_serve(self);
    if (is_allowed != self->is_allowed)
        self->events->needs_plan = self->events->needs_retry = true;
    /* While its lease was out, the others were free to replace this node. */
    if (is_allowed && !self->is_allowed)
        ownership_fence(self);
    self->is_allowed = is_allowed;
    if (ownership_is_active(self))
        self->standing.active_ms = self->clock->now_ms;
}

static bool is_unrivalled(const struct ownership *self)
{
    FOR_EACH_PEER (peer, self->streams) {
        const struct owner *owner = owner_of(self, peer);
        if (!arcs_empty(owner->owed) && !owner->report.is_unrivalled)
            return false;
    }
    return self->unrivalled_view == self->layout.view && reports_agree(self);
}

void fencing_try_to_lift(struct ownership *self)
{
    if (!self->is_fenced || !streams_are_fences_passed(self->streams) || !is_unrivalled(self))
        return;
    /* A member that is still offering may hold the writes of a rival that has since died. */
    if (self->held->doubt_ms != 0)
        replication_await_offers(self->replication);
    standing_distrust(self, self->held->served);
    self->is_fenced = self->may_be_stale = false;
    self->events->needs_plan = self->events->needs_retry = true;
}
