/* Flattens the sets that say what we serve, what is held back and who follows into one table of
 * consecutive arcs. It is rebuilt at the first look-up after a change. */
#include "cluster/replication/internal.h"

#include <stdlib.h>

/* The sorted positions after which something changes. */
struct cuts {
    uint32_t *at;
    size_t count;
};

static void add_cuts(struct cuts *cuts, struct arcs set)
{
    if (arcs_empty(set))
        return;
    uint32_t *merged = must_calloc(cuts->count + 2 * set.count, sizeof *merged);
    size_t count = 0;
    size_t old = 0;
    for (size_t i = set.at[0].first == 0; i < 2 * set.count; i++) {
        uint32_t cut = i % 2 == 0 ? set.at[i / 2].first - 1 : set.at[i / 2].last;
        while (old < cuts->count && cuts->at[old] < cut)
            merged[count++] = cuts->at[old++];
        if (old == cuts->count || cuts->at[old] != cut)
            merged[count++] = cut;
    }
    while (old < cuts->count)
        merged[count++] = cuts->at[old++];
    free(cuts->at);
    *cuts = (struct cuts){merged, count};
}

static struct range *find(const struct ranges *ranges, uint32_t position)
{
    struct range *range = &ranges->at[ranges->index[position >> (32 - RANGE_INDEX_BITS)]];
    while (range->last < position)
        range++;
    return range;
}

enum label {
    LABEL_SERVED,
    LABEL_HANDING,
    LABEL_BLOCKED,
    LABEL_COUNT_FOLLOWER,
    LABEL_ADD_FOLLOWER,
};

static void label_range(struct ranges *ranges, struct range *range, enum label label,
                        struct feed *feed)
{
    switch (label) {
    case LABEL_SERVED:
        range->is_served = true;
        break;
    case LABEL_HANDING:
        range->is_handing = range->is_held = true;
        break;
    case LABEL_BLOCKED:
        range->is_held = true;
        break;
    case LABEL_COUNT_FOLLOWER:
        range->first_follower++;
        break;
    case LABEL_ADD_FOLLOWER:
        ranges->followers[range->first_follower + range->follower_count++] = feed;
        break;
    }
}

static void label_arcs(struct replication *self, struct arcs set, enum label label,
                       struct feed *feed)
{
    struct ranges *ranges = &self->ranges;
    for (size_t i = 0; i < set.count; i++) {
        size_t place = (size_t)(find(ranges, set.at[i].first) - ranges->at);
        do
            label_range(ranges, &ranges->at[place], label, feed);
        while (ranges->at[place++].last < set.at[i].last);
    }
}

static size_t lay_out(struct replication *self)
{
    struct ranges *ranges = &self->ranges;
    struct cuts cuts = {0};
    add_cuts(&cuts, arcs_of(&(struct arc){0, UINT32_MAX}));
    add_cuts(&cuts, self->held.served);
    add_cuts(&cuts, self->held.handing);
    FOR_EACH_PEER (peer, self->streams) {
        add_cuts(&cuts, feed_of(self, peer)->following);
        add_cuts(&cuts, feed_of(self, peer)->blocking);
    }
    ranges_free(ranges);
    ranges->at = must_calloc(cuts.count, sizeof *ranges->at);
    ranges->index = must_calloc(1 << RANGE_INDEX_BITS, sizeof *ranges->index);
    for (uint32_t i = 0, bucket = 0; i < cuts.count; i++) {
        ranges->at[i].last = cuts.at[i];
        while (bucket <= cuts.at[i] >> (32 - RANGE_INDEX_BITS))
            ranges->index[bucket++] = i;
    }
    free(cuts.at);
    return cuts.count;
}

static void map_served(struct ranges *ranges, struct arcs served)
{
    for (size_t i = 0; i < served.count; i++) {
        for (uint32_t bit = served.at[i].first >> (32 - SERVED_MAP_BITS);
             bit <= served.at[i].last >> (32 - SERVED_MAP_BITS); bit++)
            ranges->served_bits[bit / 64] |= UINT64_C(1) << bit % 64;
    }
}

__attribute__((noinline)) static void rebuild(struct replication *self)
{
    struct ranges *ranges = &self->ranges;
    size_t count = lay_out(self);
    map_served(ranges, self->held.served);
    label_arcs(self, self->held.served, LABEL_SERVED, NULL);
    label_arcs(self, self->held.handing, LABEL_HANDING, NULL);
    FOR_EACH_PEER (peer, self->streams) {
        label_arcs(self, feed_of(self, peer)->blocking, LABEL_BLOCKED, NULL);
        label_arcs(self, feed_of(self, peer)->following, LABEL_COUNT_FOLLOWER, NULL);
    }
    uint32_t total = 0;
    for (size_t i = 0; i < count; i++) {
        uint32_t followers = ranges->at[i].first_follower;
        ranges->at[i].first_follower = total;
        total += followers;
    }
    ranges->followers = must_calloc(total, sizeof(struct feed *));
    FOR_EACH_PEER (peer, self->streams)
        label_arcs(self, feed_of(self, peer)->following, LABEL_ADD_FOLLOWER, feed_of(self, peer));
}

const struct range *replication_range_at(struct replication *self, uint32_t position)
{
    if (self->ranges.is_outdated)
        rebuild(self);
    return find(&self->ranges, position);
}

void replication_warm(const struct replication *self, uint32_t position, unsigned pass)
{
    const struct ranges *ranges = &self->ranges;
    if (ranges->is_outdated)
        return;
    const uint32_t *first = &ranges->index[position >> (32 - RANGE_INDEX_BITS)];
    __builtin_prefetch(pass == 0 ? (const void *)first : &ranges->at[*first]);
}

bool replication_may_serve(struct replication *self, uint32_t position)
{
    if (self->ranges.is_outdated)
        rebuild(self);
    uint32_t bit = position >> (32 - SERVED_MAP_BITS);
    return self->ranges.served_bits[bit / 64] >> bit % 64 & 1;
}

void ranges_free(struct ranges *ranges)
{
    free(ranges->at);
    free(ranges->followers);
    free(ranges->index);
    *ranges = (struct ranges){0};
}
