/* Points are sorted by a counting sort on their top bits. Its bucket table stays on as the index
 * that makes a look-up constant: about one point lies in each bucket. */
#include "cluster/ring/ring.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/hash.h"
#include "common/random.h"

enum {
    STEP_POINTS = 16384,
    /* Points at the very top follow the last, so that a search needs no test for the end. */
    END_POINTS = 2,
};

struct point {
    uint32_t position;
    uint16_t rank; /* of the member, by name; it orders equal positions */
    member_id member;
};

struct placed_member {
    char *name;
    uint32_t points;
    uint16_t zone; /* equal for equal zones */
    member_id id;
};

enum stage {
    STAGE_CLEAR,
    STAGE_HASH,
    STAGE_SUM,
    STAGE_SCATTER,
    STAGE_SORT,
    STAGE_MEASURE,
    STAGE_TABULATE,
    STAGE_DONE,
};

struct ring {
    struct point *points;
    uint32_t *buckets; /* the index of each bucket's first point */
    unsigned shift;    /* from a position to its bucket */
    size_t point_count;
    struct placed_member *members; /* those with points, by name */
    size_t member_count;
    size_t zone_count;
    member_id *slot_owners; /* where keys have few positions, the owner of each; or NULL */
    unsigned slot_shift;
    uint64_t *widths; /* by member id */
    size_t id_limit;
    struct ring_options options;
    uint64_t digest;

    /* while it is being built */
    enum stage stage;
    size_t done;
    struct point *unsorted;
    uint16_t next_rank;
    uint32_t next_number;
};

uint64_t ring_member_points(const struct ring_hash *hash, uint32_t points, uint32_t weight)
{
    uint64_t count = (uint64_t)points * weight / WEIGHT_NORMAL;
    if (hash->point_group != 0 && count > hash->point_group)
        count -= count % hash->point_group;
    return weight == 0 ? 0 : MAX(count, 1);
}

static size_t bucket_count(const struct ring *ring)
{
    return (size_t)1 << (32 - ring->shift);
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(((const struct ring_member *)a)->name, ((const struct ring_member *)b)->name);
}

static uint16_t number_zone(struct ring *ring, const char **zones, const char *zone)
{
    size_t number = 0;
    while (number < ring->zone_count && strcmp(zones[number], zone) != 0)
        number++;
    if (number == ring->zone_count)
        zones[ring->zone_count++] = zone;
    return (uint16_t)number;
}

static void place_members(struct ring *ring, const struct ring_member *members, size_t count)
{
    struct ring_member *sorted = must_calloc(count, sizeof *sorted);
    const char **zones = must_calloc(count, sizeof(const char *));
    for (size_t i = 0; i < count; i++)
        sorted[i] = members[i];
    qsort(sorted, count, sizeof *sorted, compare_names);

    for (const struct ring_member *member = sorted; member < sorted + count; member++) {
        uint64_t points =
            ring_member_points(ring->options.hash, ring->options.points, member->weight);
        if (points == 0)
            continue;
        points = MIN(points, MEMBER_POINTS_MAX);
        ring->members[ring->member_count++] =
            (struct placed_member){must_strdup(member->name), (uint32_t)points,
                                   number_zone(ring, zones, member->zone), member->id};
        ring->point_count += points;
        ring->id_limit = MAX(ring->id_limit, (size_t)member->id + 1);
        ring->digest = hash_xxh3(slice_of(member->name), ring->digest + points);
        ring->digest = hash_xxh3(slice_of(member->zone), ring->digest);
    }
    free(zones);
    free(sorted);
}

struct ring *ring_start(const struct ring_member *members, size_t count,
                        const struct ring_options *options)
{
    struct ring *ring = must_calloc(1, sizeof *ring);
    ring->options = *options;
    ring->digest = hash_xxh3(slice_of(options->hash->name), mix64(options->copies));
    ring->members = must_calloc(count, sizeof *ring->members);
    place_members(ring, members, count);

    ring->shift = 31;
    while (bucket_count(ring) < ring->point_count)
        ring->shift--;
    ring->buckets = must_realloc(NULL, bucket_count(ring) + 1, sizeof *ring->buckets);
    ring->points = must_realloc(NULL, ring->point_count + END_POINTS, sizeof *ring->points);
    for (size_t i = 0; i < END_POINTS; i++)
        ring->points[ring->point_count + i] = (struct point){.position = UINT32_MAX};
    ring->unsorted = must_realloc(NULL, ring->point_count, sizeof *ring->unsorted);
    ring->slot_shift = (unsigned)__builtin_popcount(options->hash->unused_bits);
    if (ring->slot_shift >= SLOT_SHIFT && ring->point_count > 0)
        ring->slot_owners = must_calloc(RING_POSITIONS >> ring->slot_shift, sizeof(member_id));
    ring->widths = must_calloc(ring->id_limit, sizeof *ring->widths);
    return ring;
}

/* In order, so that page faults come a few to a step. The later stages touch memory at random. */
static void clear_bucket(struct ring *ring, size_t i)
{
    ring->buckets[i] = ring->buckets[i + 1] = 0;
    if (i < ring->point_count)
        ring->points[i] = (struct point){0};
}

static void hash_point(struct ring *ring, size_t i)
{
    const struct placed_member *member = &ring->members[ring->next_rank];
    uint32_t position =
        ring->options.hash->point_position(slice_of(member->name), ring->next_number);
    ring->unsorted[i] = (struct point){position, ring->next_rank, member->id};
    ring->buckets[position >> ring->shift]++;
    if (++ring->next_number == member->points) {
        ring->next_number = 0;
        ring->next_rank++;
    }
}

/* Turns counts into bucket ends, which scattering then lowers to bucket starts. */
static void sum_bucket(struct ring *ring, size_t i)
{
    ring->buckets[i + 1] += ring->buckets[i];
}

/* Backwards, which keeps the order within a bucket: a poor hash's runs then need no sorting. */
static void scatter_point(struct ring *ring, size_t i)
{
    struct point point = ring->unsorted[ring->point_count - 1 - i];
    ring->points[--ring->buckets[point.position >> ring->shift]] = point;
}

static bool comes_before(struct point a, struct point b)
{
    return a.position != b.position ? a.position < b.position : a.rank < b.rank;
}

/* An insertion sort, in which no point leaves its bucket. */
static void sort_point(struct ring *ring, size_t i)
{
    struct point point = ring->points[i];
    for (; i > 0 && comes_before(point, ring->points[i - 1]); i--)
        ring->points[i] = ring->points[i - 1];
    ring->points[i] = point;
}

static uint32_t arc_end(const struct ring *ring, size_t i)
{
    return ring->points[i].position | ring->options.hash->unused_bits;
}

static void measure_point(struct ring *ring, size_t i)
{
    uint64_t width = i > 0
                         ? arc_end(ring, i) - arc_end(ring, i - 1)
                         : RING_POSITIONS + arc_end(ring, 0) - arc_end(ring, ring->point_count - 1);
    ring->widths[ring->points[i].member] += width;
}

/* The first point at or after `position`, or point_count when the ring wraps first. */
static size_t next_point(const struct ring *ring, uint32_t position)
{
    position &= ~ring->options.hash->unused_bits;
    size_t i = ring->buckets[position >> ring->shift];
    /* Two steps without a branch reach nearly every point, and let look-ups overlap. */
    i += (size_t)(ring->points[i].position < position) + (ring->points[i + 1].position < position);
    while (ring->points[i].position < position)
        i++;
    return i;
}

static member_id search_owner(const struct ring *ring, uint32_t position)
{
    size_t i = next_point(ring, position);
    return ring->points[i < ring->point_count ? i : 0].member;
}

static void tabulate_slot(struct ring *ring, size_t i)
{
    ring->slot_owners[i] = search_owner(ring, (uint32_t)(i << ring->slot_shift));
}

static size_t stage_length(const struct ring *ring)
{
    if (ring->stage == STAGE_TABULATE)
        return ring->slot_owners != NULL ? RING_POSITIONS >> ring->slot_shift : 0;
    return ring->stage == STAGE_CLEAR || ring->stage == STAGE_SUM ? bucket_count(ring)
                                                                  : ring->point_count;
}

bool ring_continue(struct ring *ring)
{
    static void (*const work[])(struct ring *, size_t) = {clear_bucket,  hash_point, sum_bucket,
                                                          scatter_point, sort_point, measure_point,
                                                          tabulate_slot};
    for (size_t budget = STEP_POINTS; budget > 0 && ring->stage != STAGE_DONE;) {
        size_t total = stage_length(ring);
        for (; ring->done < total && budget > 0; budget--)
            work[ring->stage](ring, ring->done++);
        if (ring->done == total) {
            ring->stage++;
            ring->done = 0;
        }
    }
    if (ring->stage != STAGE_DONE)
        return false;
    free(ring->unsorted);
    ring->unsorted = NULL;
    return true;
}

struct ring *ring_new(const struct ring_member *members, size_t count,
                      const struct ring_options *options)
{
    struct ring *ring = ring_start(members, count, options);
    while (!ring_continue(ring))
        continue;
    return ring;
}

void ring_free(struct ring *ring)
{
    if (ring == NULL)
        return;
    for (size_t i = 0; i < ring->member_count; i++)
        free(ring->members[i].name);
    free(ring->members);
    free(ring->points);
    free(ring->unsorted);
    free(ring->buckets);
    free(ring->slot_owners);
    free(ring->widths);
    free(ring);
}

uint64_t ring_digest(const struct ring *ring)
{
    return ring->digest;
}

member_id ring_owner(const struct ring *ring, uint32_t position)
{
    if (ring->slot_owners != NULL)
        return ring->slot_owners[position >> ring->slot_shift];
    return ring->point_count > 0 ? search_owner(ring, position) : NO_MEMBER;
}

double ring_share(const struct ring *ring, member_id member)
{
    return member < ring->id_limit ? (double)ring->widths[member] / (double)RING_POSITIONS : 0;
}

/* Adds holders, clockwise from point `i`, until there are `wanted`. */
static void gather(const struct ring *ring, size_t i, size_t wanted, bool from_new_zones,
                   struct ring_span *span, uint16_t zones[COPIES_MAX])
{
    for (; span->count < wanted; i++) {
        if (i == ring->point_count)
            i = 0;
        const struct placed_member *member = &ring->members[ring->points[i].rank];
        bool is_new = true;
        for (size_t k = 0; k < span->count; k++)
            is_new &= from_new_zones ? zones[k] != member->zone : span->holders[k] != member->id;
        if (is_new) {
            zones[span->count] = member->zone;
            span->holders[span->count++] = member->id;
        }
    }
}

struct ring_span ring_span_at(const struct ring *ring, uint32_t position)
{
    size_t i = next_point(ring, position);
    struct ring_span span = {
        .arc = {position, i < ring->point_count ? arc_end(ring, i) : UINT32_MAX}};
    uint16_t zones[COPIES_MAX];
    gather(ring, i, MIN(ring->options.copies, ring->zone_count), true, &span, zones);
    gather(ring, i, MIN(ring->options.copies, ring->member_count), false, &span, zones);
    return span;
}
