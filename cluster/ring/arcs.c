#include "cluster/ring/arcs.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/random.h"

/* The index of the first arc, from `low` on, that ends at or after `position`. */
static size_t seek(struct arcs set, size_t low, uint32_t position)
{
    if (low < set.count && set.at[low].last >= position)
        return low;
    size_t high = set.count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (set.at[middle].last < position)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool arcs_contain(struct arcs set, uint32_t position)
{
    size_t i = seek(set, 0, position);
    return i < set.count && set.at[i].first <= position;
}

bool arcs_equal(struct arcs a, struct arcs b)
{
    return a.count == b.count && (a.count == 0 || memcmp(a.at, b.at, a.count * sizeof *a.at) == 0);
}

uint64_t arcs_width(struct arcs set)
{
    uint64_t width = 0;
    for (size_t i = 0; i < set.count; i++)
        width += (uint64_t)set.at[i].last - set.at[i].first + 1;
    return width;
}

uint64_t arcs_checksum(struct arcs set)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < set.count; i++)
        sum += mix64((uint64_t)set.at[i].last + 1) - mix64(set.at[i].first);
    return sum;
}

/* Like arcs_append(), but `arc` need only start no earlier than the last one. */
static void extend(struct arcs *set, struct arc arc)
{
    struct arc *last = set->count > 0 ? &set->at[set->count - 1] : NULL;
    if (last != NULL && arc.first <= (uint64_t)last->last + 1) {
        last->last = MAX(last->last, arc.last);
        return;
    }
    set->at = must_grow(set->at, set->count, &set->capacity, sizeof arc);
    set->at[set->count++] = arc;
}

void arcs_append(struct arcs *set, struct arc arc)
{
    extend(set, arc);
}

static struct arcs make_union(struct arcs a, struct arcs b)
{
    struct arcs out = {0};
    for (size_t i = 0, j = 0; i < a.count || j < b.count;) {
        bool a_is_next = j == b.count || (i < a.count && a.at[i].first < b.at[j].first);
        extend(&out, a_is_next ? a.at[i++] : b.at[j++]);
    }
    return out;
}

static struct arcs make_intersection(struct arcs few, struct arcs many)
{
    struct arcs out = {0};
    for (size_t i = 0, j = 0; i < few.count; i++) {
        struct arc arc = few.at[i];
        j = seek(many, j, arc.first);
        for (size_t k = j; k < many.count && many.at[k].first <= arc.last; k++)
            extend(&out,
                   (struct arc){MAX(arc.first, many.at[k].first), MIN(arc.last, many.at[k].last)});
    }
    return out;
}

static struct arcs make_difference(struct arcs a, struct arcs b)
{
    struct arcs out = {0};
    for (size_t i = 0, j = 0; i < a.count; i++) {
        uint64_t from = a.at[i].first;
        j = seek(b, j, a.at[i].first);
        for (size_t k = j; k < b.count && b.at[k].first <= a.at[i].last; k++) {
            if (b.at[k].first > from)
                extend(&out, (struct arc){(uint32_t)from, b.at[k].first - 1});
            from = (uint64_t)b.at[k].last + 1;
        }
        if (from <= a.at[i].last)
            extend(&out, (struct arc){(uint32_t)from, a.at[i].last});
    }
    return out;
}

static void replace(struct arcs *set, struct arcs made)
{
    free(set->at);
    *set = made;
}

void arcs_add(struct arcs *set, struct arcs other)
{
    if (!arcs_empty(other))
        replace(set, make_union(*set, other));
}

void arcs_remove(struct arcs *set, struct arcs other)
{
    if (!arcs_empty(other))
        replace(set, make_difference(*set, other));
}

void arcs_assign(struct arcs *set, struct arcs other)
{
    replace(set, make_union(other, (struct arcs){0}));
}

void arcs_clear(struct arcs *set)
{
    replace(set, (struct arcs){0});
}

static struct arcs keep(struct arcs_pool *pool, struct arcs made)
{
    if (made.at != NULL) {
        pool->sets = must_grow(pool->sets, pool->count, &pool->capacity, sizeof(struct arc *));
        pool->sets[pool->count++] = made.at;
    }
    return made;
}

struct arcs arcs_both(struct arcs_pool *pool, struct arcs a, struct arcs b)
{
    return keep(pool, a.count < b.count ? make_intersection(a, b) : make_intersection(b, a));
}

struct arcs arcs_minus(struct arcs_pool *pool, struct arcs a, struct arcs b)
{
    return keep(pool, make_difference(a, b));
}

struct arcs arcs_either(struct arcs_pool *pool, struct arcs a, struct arcs b)
{
    return keep(pool, make_union(a, b));
}

struct arcs arcs_copy(struct arcs_pool *pool, struct arcs set)
{
    return arcs_either(pool, set, (struct arcs){0});
}

void arcs_pool_drain(struct arcs_pool *pool)
{
    for (size_t i = 0; i < pool->count; i++)
        free(pool->sets[i]);
    free(pool->sets);
    *pool = (struct arcs_pool){0};
}

void arcs_pack(struct buffer *out, struct arcs set)
{
    pack_uint(out, set.count);
    for (size_t i = 0; i < set.count; i++) {
        pack_uint(out, set.at[i].first);
        pack_uint(out, set.at[i].last);
    }
}

struct arcs arcs_read(struct arcs_pool *pool, struct reader *fields)
{
    struct arcs set = {0};
    for (uint64_t left = read_uint(fields); left > 0 && !fields->failed; left--) {
        struct arc arc;
        arc.first = (uint32_t)read_uint_max(fields, UINT32_MAX);
        arc.last = (uint32_t)read_uint_max(fields, UINT32_MAX);
        if (arc.last < arc.first || (set.count > 0 && arc.first <= set.at[set.count - 1].last))
            reader_fail(fields);
        else
            extend(&set, arc);
    }
    return keep(pool, set);
}
