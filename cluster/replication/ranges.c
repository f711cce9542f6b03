/* Flattens the sets that say what we serve, what is held back and who follows into one table of
 * consecutive arcs. It is rebuilt at the first look-up after a change. */
#include "cluster/internal.h"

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

enum label {
    LABEL_SERVED,
    LABEL_HANDING,
    LABEL_BLOCKED,
    LABEL_COUNT_FOLLOWER,
    LABEL_ADD_FOLLOWER,
};

static void mark_duty(struct duties *duties, struct duty *duty, enum label mark, struct peer *peer)
{
    switch (mark) {
    case LABEL_SERVED:
        duty->is_served = true;
        break;
    case LABEL_HANDING:
        duty->is_handing = duty->is_held = true;
        break;
    case LABEL_BLOCKED:
        duty->is_held = true;
        break;
    case LABEL_COUNT_FOLLOWER:
        duty->first_follower++;
        break;
    case LABEL_ADD_FOLLOWER:
        duties->followers[duty->first_follower + duty->follower_count++] = peer;
        break;
    }
}

static void mark_arcs(struct cluster *cluster, struct arcs set, enum label mark, struct peer *peer)
{
    struct duties *duties = &cluster->duties;
    for (size_t i = 0; i < set.count; i++) {
        size_t place = (size_t)(duties_find(duties, set.at[i].first) - duties->at);
        do
            mark_duty(duties, &duties->at[place], mark, peer);
        while (duties->at[place++].last < set.at[i].last);
    }
}

static size_t lay_out(struct cluster *cluster)
{
    struct duties *duties = &cluster->duties;
    struct cuts cuts = {0};
    add_cuts(&cuts, arcs_of(&(struct arc){0, UINT32_MAX}));
    add_cuts(&cuts, cluster->served);
    add_cuts(&cuts, cluster->handing);
    FOR_EACH_PEER (peer, cluster) {
        add_cuts(&cuts, peer->feed.following);
        add_cuts(&cuts, peer->feed.blocking);
    }
    duties_free(duties);
    duties->at = must_calloc(cuts.count, sizeof *duties->at);
    duties->index = must_calloc(1 << DUTY_INDEX_BITS, sizeof *duties->index);
    for (uint32_t i = 0, bucket = 0; i < cuts.count; i++) {
        duties->at[i].last = cuts.at[i];
        while (bucket <= cuts.at[i] >> (32 - DUTY_INDEX_BITS))
            duties->index[bucket++] = i;
    }
    free(cuts.at);
    return cuts.count;
}

void duties_rebuild(struct cluster *cluster)
{
    struct duties *duties = &cluster->duties;
    size_t count = lay_out(cluster);
    mark_arcs(cluster, cluster->served, LABEL_SERVED, NULL);
    mark_arcs(cluster, cluster->handing, LABEL_HANDING, NULL);
    FOR_EACH_PEER (peer, cluster) {
        mark_arcs(cluster, peer->feed.blocking, LABEL_BLOCKED, NULL);
        mark_arcs(cluster, peer->feed.following, LABEL_COUNT_FOLLOWER, NULL);
    }
    uint32_t total = 0;
    for (size_t i = 0; i < count; i++) {
        uint32_t followers = duties->at[i].first_follower;
        duties->at[i].first_follower = total;
        total += followers;
    }
    duties->followers = must_calloc(total, sizeof(struct peer *));
    FOR_EACH_PEER (peer, cluster)
        mark_arcs(cluster, peer->feed.following, LABEL_ADD_FOLLOWER, peer);
}

void duties_free(struct duties *duties)
{
    free(duties->at);
    free(duties->followers);
    free(duties->index);
    *duties = (struct duties){0};
}
