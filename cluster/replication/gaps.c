/* Gaps: arcs that were started without a current copy, so that a member which is absent may hold
 * acknowledged writes that their serving member lacks.
 *
 *   GAP (arcs, up to which version) ──>    to everyone, and to each newcomer
 *
 * Every member keeps every gap, since the arcs may pass to any of them before the absent one
 * returns. Widening a gap is always safe: it only has more merged and less overruled. */
#include "cluster/replication/internal.h"

enum {
    GRAIN_MS = 1000 /* gaps so close in time are kept as one */
};

static void send_gap(struct peer *peer, uint64_t until, struct arcs arcs)
{
    size_t mark = record_begin(&peer->stream.out, RECORD_GAP);
    pack_uint(&peer->stream.out, until);
    arcs_pack(&peer->stream.out, arcs);
    record_end(&peer->stream.out, mark);
}

void gaps_send(const struct replication *self, struct peer *peer)
{
    for (size_t i = 0; i < self->gap_count; i++)
        send_gap(peer, self->gaps[i].until, self->gaps[i].arcs);
}

static void remember(struct replication *self, uint64_t until, struct arcs arcs)
{
    struct gap *gaps = self->gaps;
    size_t place = 0;
    while (place < self->gap_count && gaps[place].until < until)
        place++;
    if (place == GAPS_MAX) {
        arcs_add(&gaps[1].arcs, gaps[0].arcs);
        arcs_clear(&gaps[0].arcs);
        memmove(gaps, gaps + 1, --place * sizeof *gaps);
        self->gap_count--;
    }
    if (place == self->gap_count)
        gaps[self->gap_count++] = (struct gap){.until = until};
    arcs_add(&gaps[place].arcs, arcs);
}

void replication_add_gap(struct replication *self, struct arcs arcs, uint64_t until)
{
    until = ((until >> CLOCK_COUNTER_BITS) / GRAIN_MS + 1) * GRAIN_MS << CLOCK_COUNTER_BITS;
    remember(self, until, arcs);
    FOR_EACH_PEER (peer, self->streams)
        send_gap(peer, until, arcs);
}

bool gaps_on_gap(struct replication *self, struct reader *fields)
{
    uint64_t until = read_uint(fields);
    struct arcs arcs = arcs_read(self->pool, fields);
    if (!fields->failed)
        remember(self, until, arcs);
    return !fields->failed;
}

bool gaps_cover(const struct replication *self, const struct entry *entry)
{
    for (const struct gap *gap = self->gaps; gap < self->gaps + self->gap_count; gap++) {
        if (entry_token(entry) <= gap->until && arcs_contain(gap->arcs, entry->key.position))
            return true;
    }
    return false;
}
