#include "node/types/collection.h"

#include "common/alloc.h"
#include "common/random.h"

enum {
    RANK_BYTES = 2 * WORD_BYTES, /* for an element in a leaf that is half full */
    SPLIT_BYTES = 4 * SEQUENCE_NODE_BYTES,
    GARBAGE_DIVISOR = 8,
    ROOM_DIVISOR = 16,
};

static bool has_members(const struct collection *collection)
{
    return collection->type != ENTRY_LIST;
}

static bool has_order(const struct collection *collection)
{
    return collection->type != ENTRY_SET;
}

static void start(struct collection *collection, enum entry_type type, bool is_packed)
{
    collection->type = type;
    collection->is_packed = is_packed;
    collection->arena = (struct arena){.has_scores = type == ENTRY_SORTED_SET,
                                       .has_links = has_members(collection)};
}

void collection_create(struct collection *collection, enum entry_type type, uint32_t seed)
{
    start(collection, type, true);
    packed_create(&collection->packed, collection->arena.has_scores, seed);
}

void collection_open(struct collection *collection, enum entry_type type, struct slice bytes)
{
    struct arena *arena = &collection->arena;
    start(collection, type, bytes.length == 0 || bytes.data[0] != ARENA_MARK);
    if (collection->is_packed)
        packed_open(&collection->packed, arena->has_scores, bytes);
    else
        arena_open(arena, bytes);
    /* An empty collection is never stored. */
    arena->is_damaged |= collection_count(collection) == 0;
}

void collection_close(struct collection *collection)
{
    arena_close(&collection->arena);
}

struct element collection_at(struct collection *collection, size_t rank)
{
    if (collection->is_packed)
        return packed_at(&collection->packed, rank);
    return arena_element(&collection->arena, sequence_at(&collection->arena, rank));
}

/* In damaged bytes, many offsets may name one element. This stops a visit of more than is there. */
struct guarded_visit {
    struct arena *arena;
    element_visitor *visit;
    void *context;
    size_t bytes;
};

static void visit_guarded(void *context, const struct element *element)
{
    struct guarded_visit *guarded = context;
    guarded->bytes += WORD_BYTES + element->bytes.length;
    if (arena_check(guarded->arena, 0, guarded->bytes))
        guarded->visit(guarded->context, element);
}

void collection_visit(struct collection *collection, size_t rank, size_t count, bool is_reversed,
                      element_visitor *visit, void *context)
{
    struct guarded_visit guarded = {&collection->arena, visit, context, 0};
    for (size_t i = 0; i < count && !collection_is_damaged(collection); i++) {
        struct element element =
            collection_at(collection, rank + (is_reversed ? count - 1 - i : i));
        if (collection->is_packed)
            visit(context, &element);
        else
            visit_guarded(&guarded, &element);
    }
}

void collection_each(struct collection *collection, element_visitor *visit, void *context)
{
    struct arena *arena = &collection->arena;
    struct guarded_visit guarded = {arena, visit, context, 0};
    if (collection->is_packed || has_order(collection)) {
        collection_visit(collection, 0, collection_count(collection), false, visit, context);
    } else {
        for (uint32_t cursor = 0;
             (cursor = buckets_scan(arena, cursor, visit_guarded, &guarded)) != 0;)
            continue;
    }
}

uint32_t collection_scan(struct collection *collection, uint32_t cursor, element_visitor *visit,
                         void *context)
{
    if (!collection->is_packed)
        return buckets_scan(&collection->arena, cursor, visit, context);
    collection_visit(collection, 0, collection->packed.count, false, visit, context);
    return 0;
}

struct element collection_pick(struct collection *collection, uint64_t *random)
{
    if (collection->is_packed)
        return packed_at(&collection->packed, random_below(random, collection->packed.count));
    return arena_element(&collection->arena, buckets_pick(&collection->arena, random));
}

/* The member's rank, or the count if it is not there. */
static size_t find_packed(const struct packed *packed, struct slice member)
{
    size_t size = cell_size(packed->has_scores, member.length);
    size_t rank = 0;
    while (rank < packed->count &&
           ((size_t)(packed->starts[rank + 1] - packed->starts[rank]) != size ||
            !slice_equal(packed_at(packed, rank).bytes, member)))
        rank++;
    return rank;
}

bool collection_find(struct collection *collection, struct slice member, struct element *element)
{
    if (collection->is_packed) {
        size_t rank = find_packed(&collection->packed, member);
        *element = packed_at(&collection->packed, rank);
        return rank < collection->packed.count;
    }
    uint32_t offset = buckets_find(&collection->arena, member);
    if (offset != 0)
        *element = arena_element(&collection->arena, offset);
    return offset != 0;
}

size_t collection_rank(struct collection *collection, const struct bound *bound)
{
    if (!collection->is_packed)
        return sequence_rank(&collection->arena, bound);
    size_t low = 0;
    for (size_t high = collection->packed.count; low < high;) {
        size_t middle = (low + high) / 2;
        struct element element = packed_at(&collection->packed, middle);
        /* A packed set has its shorter members first, which puts numbers in their order. */
        if (!has_order(collection))
            element.score = (double)element.bytes.length;
        if (bound_follows(bound, &element))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static size_t rank_for(struct collection *collection, const struct element *element)
{
    struct bound bound = {*element};
    if (has_order(collection))
        return collection_rank(collection, &bound);
    bound.at.score = (double)element->bytes.length;
    return collection->is_packed ? collection_rank(collection, &bound) : 0;
}

static void put_in_arena(struct collection *collection, size_t rank, const struct element *element)
{
    struct arena *arena = &collection->arena;
    if (arena->is_damaged)
        return;
    uint32_t offset = arena_add_element(arena, element);
    if (has_order(collection))
        sequence_insert(arena, rank, offset);
    arena->head.count++;
    if (has_members(collection)) {
        buckets_link(arena, offset);
        buckets_fit(arena);
    }
}

static void unpack(struct collection *collection)
{
    const struct packed *packed = &collection->packed;
    collection->is_packed = false;
    arena_create(&collection->arena, packed_seed(packed));
    if (has_members(collection))
        buckets_create(&collection->arena);
    if (has_order(collection))
        sequence_create(&collection->arena);
    for (size_t rank = 0; rank < packed->count; rank++) {
        struct element element = packed_at(packed, rank);
        put_in_arena(collection, rank, &element);
    }
}

static void put(struct collection *collection, size_t rank, const struct element *element)
{
    size_t size = cell_size(collection->arena.has_scores, element->bytes.length);
    if (collection->is_packed && !packed_has_room(&collection->packed, 1, size))
        unpack(collection);
    if (collection->is_packed)
        packed_insert(&collection->packed, rank, element);
    else
        put_in_arena(collection, rank, element);
}

void collection_add(struct collection *collection, const struct element *element)
{
    put(collection, rank_for(collection, element), element);
}

void collection_insert(struct collection *collection, size_t rank, struct slice bytes)
{
    put(collection, rank, &(struct element){bytes, 0});
}

static void remove_from_sequence(struct collection *collection, uint32_t offset)
{
    struct element old = arena_element(&collection->arena, offset);
    sequence_remove(&collection->arena, rank_for(collection, &old), 1);
}

void collection_rescore(struct collection *collection, const struct element *element)
{
    struct arena *arena = &collection->arena;
    if (collection->is_packed) {
        collection_discard(collection, element->bytes);
        collection_add(collection, element);
        return;
    }
    uint32_t offset = buckets_find(arena, element->bytes);
    remove_from_sequence(collection, offset);
    if (arena->is_damaged)
        return;
    arena->head.count--;
    arena_set_score(arena, offset, element->score);
    sequence_insert(arena, rank_for(collection, element), offset);
    arena->head.count++;
}

static void note_removed(struct collection *collection, size_t count)
{
    struct arena *arena = &collection->arena;
    arena->head.count -= (uint32_t)MIN(count, arena->head.count);
    if (has_members(collection))
        buckets_fit(arena);
}

bool collection_discard(struct collection *collection, struct slice member)
{
    if (collection->is_packed) {
        size_t rank = find_packed(&collection->packed, member);
        if (rank == collection->packed.count)
            return false;
        packed_remove(&collection->packed, rank, 1);
        return true;
    }
    uint32_t offset = buckets_unlink(&collection->arena, member);
    if (offset == 0)
        return false;
    if (has_order(collection))
        remove_from_sequence(collection, offset);
    arena_free_element(&collection->arena, offset);
    note_removed(collection, 1);
    return true;
}

void collection_remove(struct collection *collection, size_t rank, size_t count)
{
    struct arena *arena = &collection->arena;
    if (collection->is_packed) {
        packed_remove(&collection->packed, rank, count);
        return;
    }
    for (size_t i = 0; i < count && !arena->is_damaged; i++) {
        uint32_t offset = sequence_at(arena, rank + i);
        if (has_members(collection))
            buckets_unlink(arena, arena_element(arena, offset).bytes);
        arena_free_element(arena, offset);
    }
    sequence_remove(arena, rank, count);
    note_removed(collection, count);
}

/* What an arena is likely to allocate for the growth. growth_add() knows no type, so it allows for
 * a link and a score. */
static size_t bytes_for(const struct collection *collection, struct growth growth)
{
    const struct arena *arena = &collection->arena;
    size_t bytes = growth.bytes;
    if (!arena->has_scores)
        bytes -= growth.count * (CELL_SCORE_BYTES + WORD_BYTES - arena_link_bytes(arena));
    if (has_order(collection))
        bytes += growth.count * RANK_BYTES + SPLIT_BYTES;
    if (has_members(collection))
        bytes += buckets_growth(arena->head.buckets, arena->head.count + growth.count);
    return bytes;
}

bool collection_fits(const struct collection *collection, struct growth growth, size_t bytes_max)
{
    const struct packed *packed = &collection->packed;
    size_t held = collection->arena.head.used - collection->arena.head.garbage;
    if (collection->is_packed) {
        if (packed_has_room(packed, growth.count, growth.bytes))
            return packed_bytes(packed).length + growth.bytes <= bytes_max;
        held = ARENA_START;
        for (size_t rank = 0; rank < packed->count; rank++)
            growth_add(&growth, packed_at(packed, rank).bytes.length);
    }
    return held + bytes_for(collection, growth) <= bytes_max - bytes_max / GARBAGE_DIVISOR;
}

size_t collection_length_for(const struct collection *collection, struct growth growth,
                             size_t bytes_max)
{
    if (collection->is_packed)
        return packed_bytes(&collection->packed).length;
    size_t length = collection->arena.length;
    size_t needed = collection->arena.head.used + bytes_for(collection, growth);
    if (growth.count == 0 || needed <= length)
        return length;
    return MAX(MIN(needed + needed / ROOM_DIVISOR, bytes_max), length);
}

void collection_move(struct collection *collection, struct slice bytes)
{
    if (collection->is_packed)
        return;
    collection->arena.bytes = (char *)bytes.data;
    collection->arena.length = bytes.length;
}

static void append(void *context, const struct element *element)
{
    struct collection *collection = context;
    put(collection,
        has_order(collection) ? collection_count(collection) : rank_for(collection, element),
        element);
}

static void rebuild(struct collection *collection)
{
    struct collection old = {collection->type, false, collection->arena};
    collection_create(collection, old.type, old.arena.head.seed);
    collection_each(&old, append, collection);
    collection->arena.is_damaged |= old.arena.is_damaged;
    collection_close(&old);
}

struct collection_change collection_finish(struct collection *collection, size_t bytes_max)
{
    struct arena *arena = &collection->arena;
    size_t used = arena->head.used;
    /* A value from a member with a higher limit is not rebuilt at every change. */
    bool is_over = used > bytes_max && arena->is_rebuilt;
    if (!collection->is_packed && (is_over || arena->head.garbage > used - used / 4))
        rebuild(collection);
    if (collection->is_packed) {
        packed_drop_zero_signs(&collection->packed);
        return (struct collection_change){packed_bytes(&collection->packed), true};
    }
    arena_finish(arena, bytes_max);
    return (struct collection_change){
        {arena->bytes, arena->length}, arena->is_rebuilt, buffer_slice(&arena->splices)};
}
