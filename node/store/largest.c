/* Finding the longest values without visiting every item.
 *
 * Each segment has bounds that no live value in it exceeds (segments.h). Writes only ever raise
 * them, and a search lowers those of each segment that it reads to the truth. It reads segments
 * from the highest bound down, until the next cannot improve on what it has found. Where bounds are
 * true, that is at most one segment for each row. Bounds that deletions have left too high cost
 * more, once: a search that meets too many gives up, and the next one finds them lowered. */
#include "node/store/internal.h"

#include "common/alloc.h"

enum {
    CANDIDATES_MAX = 128,
    /* A search gives up once it has read this many items in segments whose bounds were too high. */
    FRUITLESS_ITEMS_MAX = 32 << 10,
    LAPS = 64,
};

/* The segments with the highest bounds, highest first. */
struct candidates {
    size_t count;
    struct candidate {
        uint32_t bound;
        uint32_t place;
    } at[CANDIDATES_MAX];
};

static void consider(struct candidates *best, struct candidate candidate)
{
    if (candidate.bound <= (best->count < CANDIDATES_MAX ? 0 : best->at[best->count - 1].bound))
        return;
    best->count = MIN(best->count + 1, (size_t)CANDIDATES_MAX);
    size_t i = best->count - 1;
    for (; i > 0 && best->at[i - 1].bound < candidate.bound; i--)
        best->at[i] = best->at[i - 1];
    best->at[i] = candidate;
}

/* It goes round in strides, or values written in rising order would each displace all the rest. */
static void pick_candidates(const struct segments *segments, struct candidates *best)
{
    for (size_t lap = 0; lap < LAPS; lap++) {
        for (size_t place = lap; place < segments->count; place += LAPS)
            consider(best, (struct candidate){segments->bounds[place].wanted, (uint32_t)place});
    }
}

static bool is_listable(const struct store *store, const struct item *item)
{
    return !item->is_garbage && item->type != ENTRY_TOMBSTONE &&
           item->database < CLIENT_DATABASES && !is_void(store, item);
}

/* Ranks the segment's keys and makes its bounds true. Returns how many items it has. */
static size_t search_segment(struct store *store, size_t place, struct arcs arcs,
                             struct ranking *ranking)
{
    const struct segment *segment = store->segments.all[place];
    struct value_bounds found = {0};
    size_t count = 0;
    for (size_t offset = 0; offset < segment->used; count++) {
        const struct item *item = (const struct item *)(segment->items + offset);
        uint32_t length = item->value_length;
        offset += item_size(item);
        if (length <= MIN(found.wanted, ranking_floor(ranking)) || !is_listable(store, item))
            continue;
        found.any = MAX(found.any, length);
        if (!arcs_contain(arcs, position_of(store, item_key(item), item->database)))
            continue;
        found.wanted = MAX(found.wanted, length);
        ranking_add(ranking, (struct ranked_key){item_key(item), length, (uint8_t)item->database,
                                                 (uint8_t)item->type});
    }
    store->segments.bounds[place] = found;
    return count;
}

/* Keys that were passed over for their positions may be wanted now. */
static void change_arcs(struct store *store, struct arcs arcs)
{
    uint64_t checksum = arcs_checksum(arcs);
    if (checksum == store->searched_arcs)
        return;
    store->searched_arcs = checksum;
    for (size_t place = 0; place < store->segments.count; place++)
        store->segments.bounds[place].wanted = store->segments.bounds[place].any;
}

bool store_rank_largest(struct store *store, struct arcs arcs, struct ranking *ranking)
{
    if (arcs_empty(arcs))
        return true;
    struct candidates best = {0};
    change_arcs(store, arcs);
    pick_candidates(&store->segments, &best);
    size_t fruitless = 0;
    for (const struct candidate *next = best.at; next < best.at + best.count; next++) {
        if (next->bound <= ranking_floor(ranking))
            return true;
        if (fruitless >= FRUITLESS_ITEMS_MAX)
            return false;
        size_t count = search_segment(store, next->place, arcs, ranking);
        fruitless += store->segments.bounds[next->place].wanted < next->bound ? count : 0;
    }
    return best.count < CANDIDATES_MAX;
}
