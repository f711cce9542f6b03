/* From the member list to the ring, in steps small enough not to hold requests up. */
#include "cluster/internal.h"

#include <stdlib.h>

enum {
    STEP_SPANS = 8192
};

static bool wants_place(const struct member *member)
{
    return member_is_live(member) && member->phase != PHASE_LEAVING;
}

bool cluster_is_on_ring(const struct cluster *cluster, const struct member *member)
{
    return wants_place(member) && !membership_is_superseded(cluster->membership, member);
}

static int compare_names(const void *a, const void *b)
{
    return strcmp((*(const struct member *const *)a)->name,
                  (*(const struct member *const *)b)->name);
}

static struct ring *start_ring(const struct cluster *cluster)
{
    size_t count = 0;
    const struct member **live = must_calloc(cluster->live_count + 1, sizeof(struct member *));
    live[count++] = local_member(cluster);
    FOR_EACH_PEER (peer, cluster)
        live[count++] = peer->member;
    qsort(live, count, sizeof(struct member *), compare_names);

    size_t placed = 0;
    struct ring_member *members = must_calloc(count, sizeof *members);
    for (size_t i = 0; i < count; i++) {
        const struct member *member = live[i];
        bool shares_name = (i > 0 && compare_names(&live[i - 1], &live[i]) == 0) ||
                           (i + 1 < count && compare_names(&live[i + 1], &live[i]) == 0);
        if (shares_name ? cluster_is_on_ring(cluster, member) : wants_place(member))
            members[placed++] =
                (struct ring_member){member->name, member->zone, member->weight, member->id};
    }
    struct ring *ring = ring_start(members, placed, &cluster->options.identity.ring);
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

/* Returns true while there is more to do. */
bool layout_step(struct cluster *cluster)
{
    struct layout *layout = &cluster->layout;
    if (layout->is_outdated) {
        abandon_next(layout);
        layout->next_ring = start_ring(cluster);
        layout->is_outdated = false;
    }
    if (layout->next_ring == NULL)
        return false;
    if (!ring_continue(layout->next_ring) || !find_our_arcs(layout, local_member(cluster)->id))
        return true;

    struct ring *built = layout->next_ring;
    layout->next_ring = layout->ring;
    layout->ring = built;
    layout->view = layout->next_view = membership_view(cluster->membership);
    arcs_assign(&layout->own, layout->next_own);
    arcs_assign(&layout->hold, layout->next_hold);
    abandon_next(layout);
    cluster->needs_plan = cluster->needs_shares = true;
    cluster->routing.retry_ms = 0;
    return false;
}

void layout_free(struct layout *layout)
{
    abandon_next(layout);
    ring_free(layout->ring);
    arcs_clear(&layout->own);
    arcs_clear(&layout->hold);
}

typedef void holder_visitor(struct peer *peer, struct arc arc, bool is_owner);

static void visit_holders(struct cluster *cluster, struct arcs arcs, holder_visitor *visit)
{
    for (size_t i = 0; i < arcs.count; i++) {
        for (uint64_t position = arcs.at[i].first; position <= arcs.at[i].last;) {
            struct ring_span span = ring_span_at(cluster->layout.ring, (uint32_t)position);
            span.arc.last = MIN(span.arc.last, arcs.at[i].last);
            position = (uint64_t)span.arc.last + 1;
            for (size_t k = 0; k < span.count; k++) {
                struct peer *peer = live_peer(cluster, span.holders[k]);
                if (peer != NULL)
                    visit(peer, span.arc, k == 0);
            }
        }
    }
}

static void note_share(struct peer *peer, struct arc arc, bool is_owner)
{
    arcs_append(&peer->feed.wanted, arc);
    if (is_owner)
        arcs_append(&peer->feed.owed, arc);
}

void layout_share_out(struct cluster *cluster)
{
    if (!cluster->needs_shares)
        return;
    cluster->needs_shares = false;
    FOR_EACH_PEER (peer, cluster) {
        arcs_clear(&peer->feed.wanted);
        arcs_clear(&peer->feed.owed);
    }
    visit_holders(cluster, cluster->served, note_share);
}

static void note_orphan(struct peer *peer, struct arc arc, bool is_owner)
{
    if (is_owner)
        arcs_append(&peer->its_orphans, arc);
}

void layout_sort_orphans(struct cluster *cluster)
{
    FOR_EACH_PEER (peer, cluster)
        arcs_clear(&peer->its_orphans);
    visit_holders(cluster, cluster->orphans, note_orphan);
}
