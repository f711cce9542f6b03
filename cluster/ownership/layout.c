/* From the member list to the ring, in steps small enough not to hold requests up. */
#include "cluster/ownership/internal.h"

#include <stdlib.h>

enum {
    STEP_SPANS = 8192
};

static bool wants_place(const struct member *member)
{
    return member_is_live(member) && member->phase != PHASE_LEAVING;
}

bool ownership_is_on_ring(const struct ownership *self, const struct member *member)
{
    return wants_place(member) && !membership_is_superseded(self->membership, member);
}

static int compare_names(const void *a, const void *b)
{
    return strcmp((*(const struct member *const *)a)->name,
                  (*(const struct member *const *)b)->name);
}

static struct ring *start_ring(const struct ownership *self)
{
    size_t count = 0;
    const struct member **live =
        must_calloc(streams_count(self->streams) + 1, sizeof(struct member *));
    live[count++] = self->local;
    FOR_EACH_PEER (peer, self->streams)
        live[count++] = peer->member;
    qsort(live, count, sizeof(struct member *), compare_names);

    size_t placed = 0;
    struct ring_member *members = must_calloc(count, sizeof *members);
    for (size_t i = 0; i < count; i++) {
        const struct member *member = live[i];
        bool shares_name = (i > 0 && compare_names(&live[i - 1], &live[i]) == 0) ||
                           (i + 1 < count && compare_names(&live[i + 1], &live[i]) == 0);
        if (shares_name ? ownership_is_on_ring(self, member) : wants_place(member))
            members[placed++] =
                (struct ring_member){member->name, member->zone, member->weight, member->id};
    }
    struct ring *ring = ring_start(members, placed, &self->ring_options);
    free(members);
    free(live);
    return ring;
}

static void abandon_next(struct layout *layout)
{
    ring_free(layout->next_ring);
    layout->next_ring = NULL;
    layout->next_position = 0;
    arcs_clear(&layout->next_own);
    arcs_clear(&layout->next_hold);
}

static bool find_our_arcs(struct layout *layout, member_id local)
{
    for (size_t left = STEP_SPANS; left > 0 && layout->next_position < RING_POSITIONS; left--) {
        struct ring_span span = ring_span_at(layout->next_ring, (uint32_t)layout->next_position);
        layout->next_position = (uint64_t)span.arc.last + 1;
        for (size_t i = 0; i < span.count; i++) {
            if (span.holders[i] != local)
                continue;
            arcs_append(&layout->next_hold, span.arc);
            if (i == 0)
                arcs_append(&layout->next_own, span.arc);
        }
    }
    return layout->next_position == RING_POSITIONS;
}

bool layout_step(struct ownership *self)
{
    struct layout *layout = &self->layout;
    if (layout->is_outdated) {
        abandon_next(layout);
        layout->next_ring = start_ring(self);
        layout->is_outdated = false;
    }
    if (layout->next_ring == NULL)
        return false;
    if (!ring_continue(layout->next_ring) || !find_our_arcs(layout, self->local->id))
        return true;

    struct ring *built = layout->next_ring;
    layout->next_ring = layout->ring;
    layout->ring = built;
    layout->built_ms = self->clock->now_ms;
    layout->view = layout->next_view = membership_view(self->membership);
    arcs_assign(&layout->own, layout->next_own);
    arcs_assign(&layout->hold, layout->next_hold);
    abandon_next(layout);
    self->events->needs_plan = layout->needs_shares = true;
    self->events->needs_retry = true;
    return false;
}

void layout_free(struct layout *layout)
{
    abandon_next(layout);
    ring_free(layout->ring);
    arcs_clear(&layout->own);
    arcs_clear(&layout->hold);
}

typedef void holder_visitor(struct owner *holder, struct arc arc, bool is_owner);

static void visit_holders(struct ownership *self, struct arcs arcs, holder_visitor *visit)
{
    for (size_t i = 0; i < arcs.count; i++) {
        for (uint64_t position = arcs.at[i].first; position <= arcs.at[i].last;) {
            struct ring_span span = ring_span_at(self->layout.ring, (uint32_t)position);
            span.arc.last = MIN(span.arc.last, arcs.at[i].last);
            position = (uint64_t)span.arc.last + 1;
            for (size_t k = 0; k < span.count; k++) {
                struct peer *peer = streams_find(self->streams, span.holders[k]);
                if (peer != NULL)
                    visit(owner_of(self, peer), span.arc, k == 0);
            }
        }
    }
}

static void note_share(struct owner *holder, struct arc arc, bool is_owner)
{
    arcs_append(&holder->wanted, arc);
    if (is_owner)
        arcs_append(&holder->owed, arc);
}

void layout_share_out(struct ownership *self)
{
    struct layout *layout = &self->layout;
    if (!layout->needs_shares && layout->shared_changes == self->held->served_changes)
        return;
    layout->needs_shares = false;
    layout->shared_changes = self->held->served_changes;
    FOR_EACH_PEER (peer, self->streams) {
        arcs_clear(&owner_of(self, peer)->wanted);
        arcs_clear(&owner_of(self, peer)->owed);
    }
    visit_holders(self, self->held->served, note_share);
    FOR_EACH_PEER (peer, self->streams)
        replication_set_wanted(self->replication, peer, owner_of(self, peer)->wanted);
}

static void note_orphan(struct owner *holder, struct arc arc, bool is_owner)
{
    if (is_owner)
        arcs_append(&holder->orphans, arc);
}

void layout_sort_orphans(struct ownership *self)
{
    FOR_EACH_PEER (peer, self->streams)
        arcs_clear(&owner_of(self, peer)->orphans);
    visit_holders(self, self->held->orphans, note_orphan);
}

const struct ring *ownership_ring(const struct ownership *self)
{
    return self->layout.ring;
}

member_id ownership_locate(const struct ownership *self, uint32_t position)
{
    member_id owner = ring_owner(self->layout.ring, position);
    if (owner != self->local->id)
        return owner;
    FOR_EACH_PEER (peer, self->streams) {
        if (arcs_contain(owner_of(self, peer)->report.serving, position))
            return peer->member->id;
    }
    return NO_MEMBER;
}
