/* Whose copy prevails when members meet again.
 *
 * A member that is cut off, or paused, is left with writes that it ran and never acknowledged. If
 * they were merged key by key, one could outrank an acknowledged write, or half of a transaction
 * could survive. So when it is certain that a returning member has acknowledged nothing that the
 * serving member lacks, all its differences are overruled. That takes three things:
 *
 *   - it is outvoted: it had stopped running requests before it gave anybody up;
 *   - the serving member carried on without it, and was not itself excluded;
 *   - the arc has no gap: it was taken over from a complete and current copy.
 *
 * Wherever one is in doubt, the copies are merged, which loses no acknowledged write. */
#include "cluster/internal.h"

enum {
    GAP_GRAIN_MS = 1000, /* gaps so close in time are kept as one */
    /* Without leases, a member that is cut off goes on for up to this long before it knows. */
    UNLEASED_MS = 10000,
};

static bool is_active(const struct cluster *cluster)
{
    return cluster->is_allowed && !cluster->is_waking;
}

void standing_note_time(struct cluster *cluster)
{
    if (is_active(cluster))
        cluster->standing.active_ms = cluster->clock.now_ms;
}

static void send_gap(struct peer *peer, uint64_t version, struct arcs arcs)
{
    size_t mark = record_begin(&peer->stream.out, RECORD_GAP);
    pack_uint(&peer->stream.out, version);
    arcs_pack(&peer->stream.out, arcs);
    record_end(&peer->stream.out, mark);
}

static void send_gaps(const struct standing *standing, struct peer *peer)
{
    for (size_t i = 0; i < standing->gap_count; i++)
        send_gap(peer, standing->gaps[i].version, standing->gaps[i].arcs);
}

/* Arcs may always be put in a later gap than their own, which only makes more of a merge. */
static void remember_gap(struct standing *standing, uint64_t version, struct arcs arcs)
{
    struct gap *gaps = standing->gaps;
    size_t place = 0;
    while (place < standing->gap_count && gaps[place].version < version)
        place++;
    if (place == GAPS_MAX) {
        arcs_add(&gaps[1].arcs, gaps[0].arcs);
        arcs_clear(&gaps[0].arcs);
        memmove(gaps, gaps + 1, --place * sizeof *gaps);
        standing->gap_count--;
    }
    if (place == standing->gap_count)
        gaps[standing->gap_count++] = (struct gap){.version = version};
    arcs_add(&gaps[place].arcs, arcs);
}

static void announce_gap(struct cluster *cluster, struct arcs arcs)
{
    uint64_t ms = (clock_read(&cluster->clock) >> CLOCK_COUNTER_BITS) +
                  (cluster->options.min_members > 1 ? 0 : UNLEASED_MS);
    uint64_t version = (ms / GAP_GRAIN_MS + 1) * GAP_GRAIN_MS << CLOCK_COUNTER_BITS;
    remember_gap(&cluster->standing, version, arcs);
    FOR_EACH_PEER (peer, cluster)
        send_gap(peer, version, arcs);
}

/* A node that may not serve comes here again, with all its arcs, before it does. */
void standing_add_gap(struct cluster *cluster, struct arcs arcs)
{
    if (!arcs_empty(arcs) && cluster->is_allowed &&
        (cluster->doubt_ms != 0 || membership_has_absentees(cluster->membership)))
        announce_gap(cluster, arcs);
}

bool standing_on_gap(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    uint64_t version = read_uint(fields);
    struct arcs arcs = arcs_read(&cluster->pool, fields);
    (void)peer;
    if (!fields->failed)
        remember_gap(&cluster->standing, version, arcs);
    return !fields->failed;
}

static void note_exclusion(struct standing *standing, const struct peer *peer)
{
    standing->was_excluded = true;
    standing->has_diverged |= standing->has_unshared_death || !peer->shares_history;
}

/* One that is still joining has served nowhere else. */
void standing_on_contact(struct peer *peer)
{
    peer->shares_history |= peer->member->phase == PHASE_JOINING;
}

void standing_on_admission(struct cluster *cluster, struct peer *peer, bool is_returning)
{
    struct standing *standing = &cluster->standing;
    peer->was_outlasted = is_returning && standing->active_ms > peer->dismissed_ms;
    peer->shares_history |= arcs_empty(cluster->whole);
    if (peer->was_outlasted)
        standing->has_diverged = true;
    else if (is_returning)
        note_exclusion(standing, peer);
    send_gaps(standing, peer);
}

void standing_on_dismissal(struct cluster *cluster, struct peer *peer)
{
    peer->dismissed_ms = cluster->clock.now_ms;
    /* An older release does not say which arcs it started empty. */
    if (!(peer->member->features & FEATURE_GAPS))
        announce_gap(cluster, arcs_of(&(struct arc){0, UINT32_MAX}));
    if (peer->member->liveness != MEMBER_DEAD)
        return;
    if (may_serve(cluster))
        cluster->standing.has_unshared_death = true;
    else
        note_exclusion(&cluster->standing, peer);
}

void standing_on_new_epoch(struct cluster *cluster, struct peer *peer)
{
    send_gaps(&cluster->standing, peer);
    if (peer->was_outlasted)
        return;
    note_exclusion(&cluster->standing, peer);
    cluster->standing.has_diverged |= is_active(cluster);
}

void standing_on_agreement(struct cluster *cluster, bool is_settled)
{
    struct standing *standing = &cluster->standing;
    if (!is_active(cluster))
        return;
    standing->has_unshared_death = false;
    if (!is_settled)
        return;
    cluster->needs_plan |= standing->was_excluded;
    standing->was_excluded = standing->has_diverged = false;
    FOR_EACH_PEER (peer, cluster) {
        peer->was_outlasted &= peer->report.was_excluded;
        peer->shares_history = true;
    }
}

bool standing_is_outvoted(const struct cluster *cluster)
{
    return cluster->standing.was_excluded && !cluster->standing.has_diverged &&
           cluster->options.waits_for_replicas;
}

static bool are_all_gaps_known(const struct cluster *cluster)
{
    FOR_EACH_PEER (peer, cluster) {
        if (!(peer->member->features & FEATURE_GAPS))
            return false;
    }
    return true;
}

bool standing_overrules(const struct cluster *cluster, const struct peer *peer,
                        const struct entry *entry)
{
    const struct standing *standing = &cluster->standing;
    if (!peer->report.is_outvoted || !peer->was_outlasted || standing->was_excluded ||
        !cluster->options.waits_for_replicas)
        return false;
    for (size_t i = 0; i < standing->gap_count; i++) {
        if (entry_token(entry) <= standing->gaps[i].version &&
            arcs_contain(standing->gaps[i].arcs, entry->key.position))
            return false;
    }
    return are_all_gaps_known(cluster);
}

void standing_free(struct standing *standing)
{
    for (size_t i = 0; i < standing->gap_count; i++)
        arcs_clear(&standing->gaps[i].arcs);
}
