/* A bucket is picked by the low bits of a member's hash: one bit more for the buckets that have
 * been split in this round than for the rest. Buckets lie in *runs*, each as long as all before it.
 * A run is not cleared, since each bucket is written when it comes into use. */
#include "node/types/buckets.h"

#include "common/alloc.h"
#include "common/hash.h"
#include "common/random.h"

enum {
    FIRST_RUN_BITS = 4,
    BUCKETS_MIN = 1 << FIRST_RUN_BITS,
    PICK_DEPTH = 6, /* few chains are longer */
    PICK_TRIES_MAX = 4096,
};

static uint32_t top_bit(uint32_t number)
{
    return UINT32_C(1) << (31 - __builtin_clz(number));
}

static uint32_t bucket_count(const struct arena *arena)
{
    return MAX(arena->head.buckets, BUCKETS_MIN);
}

/* Where the offset of the bucket's run is kept. */
static size_t run_of(uint32_t bucket)
{
    size_t run = bucket < BUCKETS_MIN ? 0 : (size_t)(32 - FIRST_RUN_BITS - __builtin_clz(bucket));
    return ARENA_AT_RUNS + run * WORD_BYTES;
}

/* A *link* is where an element's offset is kept: a bucket, or the start of the element before. */
static size_t link_of(struct arena *arena, uint32_t bucket)
{
    size_t place = bucket < BUCKETS_MIN ? bucket : bucket - top_bit(bucket);
    return arena_load(arena, run_of(bucket)) + place * WORD_BYTES;
}

static uint32_t hash_of(const struct arena *arena, struct slice member)
{
    return (uint32_t)hash_xxh3(member, arena->head.seed);
}

static uint32_t bucket_for(const struct arena *arena, uint32_t hash)
{
    uint32_t top = top_bit(bucket_count(arena));
    uint32_t bucket = hash & (2 * top - 1);
    return bucket < bucket_count(arena) ? bucket : bucket - top;
}

/* The element that a link names. `steps` counts along the chain, which in damaged bytes may loop.
 */
static uint32_t follow(struct arena *arena, size_t link, size_t *steps)
{
    if (++*steps > (size_t)arena->head.count + 2)
        arena->is_damaged = true;
    return arena->is_damaged ? 0 : arena_load(arena, link);
}

void buckets_create(struct arena *arena)
{
    static const char empty[BUCKETS_MIN * WORD_BYTES];
    uint32_t run = arena_allocate(arena, sizeof empty);
    arena_write(arena, run, empty, sizeof empty);
    arena_store(arena, run_of(0), run);
    arena->head.buckets = BUCKETS_MIN;
}

static uint32_t find(struct arena *arena, struct slice member, size_t *link)
{
    size_t steps = 0;
    *link = link_of(arena, bucket_for(arena, hash_of(arena, member)));
    for (uint32_t offset; (offset = follow(arena, *link, &steps)) != 0; *link = offset) {
        if (slice_equal(arena_element(arena, offset).bytes, member))
            return offset;
    }
    return 0;
}

uint32_t buckets_find(struct arena *arena, struct slice member)
{
    return find(arena, member, &(size_t){0});
}

static void push(struct arena *arena, size_t link, uint32_t offset)
{
    arena_store(arena, offset, arena_load(arena, link));
    arena_store(arena, link, offset);
}

void buckets_link(struct arena *arena, uint32_t offset)
{
    uint32_t hash = hash_of(arena, arena_element(arena, offset).bytes);
    push(arena, link_of(arena, bucket_for(arena, hash)), offset);
}

uint32_t buckets_unlink(struct arena *arena, struct slice member)
{
    size_t link;
    uint32_t offset = find(arena, member, &link);
    if (offset != 0)
        arena_store(arena, link, arena_load(arena, offset));
    return offset;
}

static void split(struct arena *arena)
{
    uint32_t added = bucket_count(arena);
    uint32_t top = top_bit(added);
    if (added == top)
        arena_store(arena, run_of(added), arena_allocate(arena, (size_t)top * WORD_BYTES));
    size_t to = link_of(arena, added);
    size_t link = link_of(arena, added - top);
    size_t steps = 0;
    arena_store(arena, to, 0);
    for (uint32_t offset; (offset = follow(arena, link, &steps)) != 0;) {
        if (hash_of(arena, arena_element(arena, offset).bytes) & top) {
            arena_store(arena, link, arena_load(arena, offset));
            push(arena, to, offset);
        } else {
            link = offset;
        }
    }
    arena->head.buckets = added + 1;
}

static void join(struct arena *arena)
{
    uint32_t dropped = --arena->head.buckets;
    uint32_t top = top_bit(dropped);
    uint32_t chain = arena_load(arena, link_of(arena, dropped));
    size_t link = link_of(arena, dropped - top);
    size_t steps = 0;
    for (uint32_t offset; chain != 0 && (offset = follow(arena, link, &steps)) != 0;)
        link = offset;
    if (chain != 0)
        arena_store(arena, link, chain);
    if (dropped == top)
        arena_free(arena, arena_load(arena, run_of(dropped)), (size_t)top * WORD_BYTES);
}

void buckets_fit(struct arena *arena)
{
    if (arena->head.count > bucket_count(arena))
        split(arena);
    while (arena->head.buckets > MAX(2 * arena->head.count, BUCKETS_MIN) && !arena->is_damaged)
        join(arena);
}

size_t buckets_growth(size_t buckets, size_t count)
{
    size_t held = 2 * (size_t)top_bit((uint32_t)MAX(buckets, BUCKETS_MIN) - 1);
    size_t needed = held;
    while (needed < count)
        needed *= 2;
    return (needed - held) * WORD_BYTES;
}

static uint32_t reversed(uint32_t bits)
{
    bits = (bits & 0x55555555) << 1 | (bits >> 1 & 0x55555555);
    bits = (bits & 0x33333333) << 2 | (bits >> 2 & 0x33333333);
    return __builtin_bswap32((bits & 0x0f0f0f0f) << 4 | (bits >> 4 & 0x0f0f0f0f));
}

/* The cursor is a hash with its bits reversed. Each bucket is then one range of cursors, however
 * many buckets there are. */
uint32_t buckets_scan(struct arena *arena, uint32_t cursor, element_visitor *visit, void *context)
{
    uint32_t top = top_bit(bucket_count(arena));
    uint32_t bucket = bucket_for(arena, reversed(cursor));
    size_t steps = 0;
    size_t bytes = 0;
    for (size_t link = link_of(arena, bucket); (link = follow(arena, link, &steps)) != 0;) {
        struct element element = arena_element(arena, (uint32_t)link);
        bytes += element.bytes.length;
        if (arena_check(arena, 0, bytes))
            visit(context, &element);
    }
    bool is_split = (bucket | top) < bucket_count(arena);
    return arena->is_damaged ? 0 : (cursor | ~reversed((is_split ? 2 * top : top) - 1)) + 1;
}

/* It picks a bucket and a depth until an element is there, so those in short chains are no likelier
 * than the rest. */
uint32_t buckets_pick(struct arena *arena, uint64_t *random)
{
    for (size_t tries = 0; tries < PICK_TRIES_MAX && !arena->is_damaged; tries++) {
        size_t first = link_of(arena, random_below(random, bucket_count(arena)));
        size_t steps = 0;
        for (size_t link = first; (link = follow(arena, link, &steps)) != 0;)
            continue;
        size_t length = steps - 1;
        size_t depth = random_below(random, MAX(length, PICK_DEPTH));
        if (depth >= length)
            continue;
        uint32_t offset = arena_load(arena, first);
        while (depth-- > 0)
            offset = arena_load(arena, offset);
        return offset;
    }
    arena->is_damaged = true;
    return 0;
}
