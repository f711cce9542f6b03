/* Whose copy prevails when members meet again.
 *
 * A member that is cut off, or paused, is left with writes that it ran and never acknowledged. If
 * they were merged key by key, one could outrank an acknowledged write, or half of a transaction
 * could survive. So when it is certain that a returning member has acknowledged nothing that the
 * serving member lacks, all its differences are overruled. That takes three things:
 *
 *   - it is outvoted: it had stopped running requests before it gave anybody up;
 *   - the serving member carried on without it and was not itself excluded, or was handed the arc
 *     by one that did;
 *   - the arc has no gap: it was taken over from a complete and current copy.
 *
 * Wherever one is in doubt, the copies are merged, which loses no acknowledged write. */
#include "cluster/ownership/internal.h"

enum {
    /* Without leases, a member that is cut off goes on for up to this long before it knows. */
    UNLEASED_MS = 10000,
    LEASED_MS = 2000, /* with them, for up to this long after one member has given it up */
};

static void announce_gap(struct ownership *self, struct arcs arcs)
{
    uint64_t slack = self->min_members > 1 ? 0 : (uint64_t)UNLEASED_MS << CLOCK_COUNTER_BITS;
    replication_add_gap(self->replication, arcs, clock_read(self->clock) + slack);
}

/* A gap matters only if somebody is, or was lately, away. */
static void add_gap(struct ownership *self, struct arcs arcs)
{
    if (!arcs_empty(arcs) &&
        (self->held->doubt_ms != 0 || membership_has_absentees(self->membership)))
        announce_gap(self, arcs);
}

static bool is_surely_excluded(const struct standing *standing)
{
    return standing->was_excluded && !standing->is_exclusion_presumed;
}

/* A node that may not serve adds none yet, since the gaps of a side that never serves would only
 * keep the other from overruling it. fencing.c calls this for all its arcs before it serves again.
 */
void standing_distrust(struct ownership *self, struct arcs arcs)
{
    if (is_surely_excluded(&self->standing) && self->is_allowed)
        add_gap(self, arcs);
}

/* One that lacks only its lease is about to serve, and may meet the absent ones before it does. */
void standing_on_claim(struct ownership *self, struct arcs claims)
{
    if (is_surely_excluded(&self->standing))
        standing_distrust(self, claims);
    else if (ownership_refusal(self) == STATUS_OK)
        add_gap(self, arcs_minus(self->pool, claims, self->held->whole));
}

static void note_exclusion(struct standing *standing, const struct owner *owner)
{
    standing->was_excluded = true;
    standing->is_exclusion_presumed = false;
    standing->has_diverged |= standing->has_unshared_death || !owner->shares_history;
}

void standing_review(struct ownership *self)
{
    struct standing *standing = &self->standing;
    /* This also covers a node that has joined the smaller side, and never met the others. */
    if (!ownership_has_quorum(self) && membership_has_absentees(self->membership)) {
        standing->was_excluded = true;
        standing->is_exclusion_presumed = false;
    }
    /* It has its lease back from the quorum that it had all along, and none of those has given it
     * up. So it stands as if the lease had never lapsed. */
    if (standing->is_exclusion_presumed && self->is_allowed &&
        streams_are_fences_passed(self->streams)) {
        standing->was_excluded = standing->is_exclusion_presumed = false;
        standing->has_unshared_death = true;
    }
}

void standing_on_admission(struct ownership *self, struct owner *owner, bool is_returning)
{
    struct standing *standing = &self->standing;
    owner->was_outlasted = is_returning && standing->active_ms > owner->dismissed_ms;
    owner->inherited_stop = 0;
    standing->is_exclusion_presumed = false;
    if (owner->dismissed_ms == 0)
        owner->stopped_by = clock_read(self->clock);
    owner->shares_history |= arcs_empty(self->held->whole);
    if (owner->was_outlasted)
        standing->has_diverged = true;
    else if (is_returning)
        note_exclusion(standing, owner);
}

void standing_on_dismissal(struct ownership *self, const struct peer *peer)
{
    owner_of(self, peer)->dismissed_ms = self->clock->now_ms;
    owner_of(self, peer)->stopped_by =
        clock_read(self->clock) + ((uint64_t)LEASED_MS << CLOCK_COUNTER_BITS);
    /* An older release does not say which arcs it started empty. */
    if (!(peer->member->features & FEATURE_GAPS))
        announce_gap(self, arcs_of(&(struct arc){0, UINT32_MAX}));
    if (peer->member->liveness != MEMBER_DEAD)
        return;
    struct standing *standing = &self->standing;
    if (ownership_may_serve(self)) {
        standing->has_unshared_death = true;
        return;
    }
    bool is_presumed = !is_surely_excluded(standing) && ownership_refusal(self) == STATUS_OK;
    note_exclusion(standing, owner_of(self, peer));
    standing->is_exclusion_presumed = is_presumed;
    ownership_review_lease(self);
}

void standing_on_new_epoch(struct ownership *self, const struct owner *owner)
{
    self->standing.is_exclusion_presumed = false;
    if (owner->was_outlasted)
        return;
    note_exclusion(&self->standing, owner);
    self->standing.has_diverged |= ownership_is_active(self);
}

void standing_on_agreement(struct ownership *self, bool is_settled)
{
    struct standing *standing = &self->standing;
    if (!ownership_is_active(self))
        return;
    standing->has_unshared_death = false;
    if (!is_settled)
        return;
    self->events->needs_plan |= standing->was_excluded;
    standing->was_excluded = standing->has_diverged = false;
    FOR_EACH_PEER (peer, self->streams) {
        struct owner *owner = owner_of(self, peer);
        owner->shares_history = true;
        if (!owner->report.was_excluded) {
            owner->was_outlasted = false;
            owner->inherited_stop = 0;
        }
    }
}

bool standing_is_outvoted(const struct ownership *self)
{
    return self->standing.was_excluded && !self->standing.has_diverged && self->waits_for_replicas;
}

static bool are_all_gaps_known(const struct ownership *self)
{
    FOR_EACH_PEER (peer, self->streams) {
        if (!(peer->member->features & FEATURE_GAPS))
            return false;
    }
    return true;
}

/* Up to which version this node knows better than that member, should it prove to be outvoted. */
static uint64_t outlasted_until(const struct ownership *self, const struct owner *owner)
{
    bool outlasted = owner->was_outlasted && !self->standing.was_excluded;
    return MAX(outlasted ? owner->stopped_by : 0, owner->inherited_stop);
}

void standing_bequeath(const struct ownership *self, struct buffer *out)
{
    struct buffer packed = {0};
    FOR_EACH_PEER (peer, self->streams) {
        uint64_t until = outlasted_until(self, owner_of(self, peer));
        if (until == 0)
            continue;
        pack_uint(&packed, peer->member->boot);
        pack_uint(&packed, until);
    }
    pack_bytes(out, buffer_slice(&packed));
    buffer_free(&packed);
}

/* An older release bequeaths nothing. */
void standing_inherit(struct ownership *self, struct reader fields)
{
    struct reader packed = reader_of(read_bytes(&fields));
    while (!self->is_fenced && reader_more(&packed)) {
        const struct peer *peer = streams_find_boot(self->streams, read_uint(&packed));
        uint64_t until = read_uint(&packed);
        if (peer != NULL)
            owner_of(self, peer)->inherited_stop = MAX(owner_of(self, peer)->inherited_stop, until);
    }
}

void standing_on_fence(struct ownership *self)
{
    for (size_t id = 0; id < MEMBERS_MAX; id++) {
        if (self->owners[id] != NULL)
            self->owners[id]->inherited_stop = 0;
    }
}

uint64_t ownership_overruled(const struct ownership *self, const struct peer *peer)
{
    const struct owner *owner = owner_of(self, peer);
    bool overrules =
        owner->report.is_outvoted && self->waits_for_replicas && are_all_gaps_known(self);
    return overrules ? outlasted_until(self, owner) : 0;
}
