#include "node/store/index.h"

#include <stdlib.h>

#include "common/alloc.h"

enum {
    TAG_BITS = 16,
    TAG_MASK = (1 << TAG_BITS) - 1,
    DEPTH_MAX = 16,
    SPLIT_COUNT = 2048,
    /* Probes never wrap. They may run into these, of which the last is always empty. */
    OVERFLOW_SLOTS = 6,
    CAPACITY_MIN = 3,
};

static unsigned slot_tag(uint64_t slot)
{
    return (unsigned)(slot >> TAG_SHIFT);
}

static size_t home(size_t capacity, unsigned tag)
{
    return tag * capacity >> TAG_BITS;
}

static struct table *part_of(const struct index *index, uint32_t position)
{
    return &index->parts[position >> index->shift];
}

static struct table *table_of(struct table *part, uint32_t hash)
{
    return part->is_directory ? part->directory[hash >> (32 - part->depth)] : part;
}

void index_init(struct index *index, unsigned part_bits, uint64_t seed)
{
    size_t count = (size_t)1 << part_bits;
    *index = (struct index){must_calloc(count, sizeof(struct table)), 32 - part_bits, seed};
}

static void free_slots(struct index *index, const struct table *table)
{
    if (table->capacity > 0)
        slabs_free(&index->slabs, table->size_class, table->slots);
}

static void clear_part(struct index *index, struct table *part)
{
    if (part->is_directory) {
        /* A table's entries lie together, and it is freed at the last of them. */
        size_t count = (size_t)1 << part->depth;
        for (size_t i = 0; i < count; i++) {
            struct table *table = part->directory[i];
            if (i + 1 < count && part->directory[i + 1] == table)
                continue;
            free_slots(index, table);
            free(table);
        }
        free(part->directory);
    }
    free_slots(index, part);
    *part = (struct table){0};
}

void index_destroy(struct index *index)
{
    for (size_t i = 0; i < (size_t)1 << (32 - index->shift); i++)
        clear_part(index, &index->parts[i]);
    slabs_destroy(&index->slabs);
    free(index->parts);
}

/* Lays sorted slots out at their homes. Returns false if they would run off the end. */
static bool spread(const uint64_t *from, size_t length, uint64_t *to, size_t capacity)
{
    size_t next = 0;
    for (size_t i = 0; i < length; i++) {
        if (from[i] == 0)
            continue;
        next = MAX(next, home(capacity, slot_tag(from[i])));
        if (next == capacity + OVERFLOW_SLOTS - 1)
            return false;
        to[next++] = from[i];
    }
    return true;
}

static size_t next_capacity(size_t capacity)
{
    return capacity + capacity / 4 + CAPACITY_MIN;
}

/* `from` may be the table's own slots. Each class has the next capacity after the one before. */
static void refill(struct index *index, struct table *table, const uint64_t *from, size_t length,
                   size_t capacity_min)
{
    uint64_t *slots = NULL;
    size_t capacity = CAPACITY_MIN;
    uint8_t size_class = 0;
    for (;; capacity = next_capacity(capacity), size_class++) {
        if (capacity > UINT16_MAX)
            out_of_memory(capacity * sizeof *slots);
        if (capacity < capacity_min)
            continue;
        slabs_alloc(&index->slabs, size_class, capacity + OVERFLOW_SLOTS, &slots);
        if (spread(from, length, slots, capacity))
            break;
        slabs_free(&index->slabs, size_class, slots);
    }
    free_slots(index, table);
    table->slots = slots;
    table->capacity = (uint16_t)capacity;
    table->size_class = size_class;
    slabs_move_holder(&table->slots);
}

/* The least that holds so many keys, and one more. */
static size_t capacity_for(size_t count)
{
    return count + count / 6 + CAPACITY_MIN;
}

static size_t slot_count(const struct table *table)
{
    return table->capacity == 0 ? 0 : (size_t)table->capacity + OVERFLOW_SLOTS;
}

static void resize(struct index *index, struct table *table, size_t capacity)
{
    refill(index, table, table->slots, slot_count(table), capacity);
}

/* Doubles the directory, or turns a plain part into one. */
static void deepen(struct table *part)
{
    size_t count = (size_t)2 << part->depth;
    struct table **directory = must_calloc(count, sizeof(struct table *));
    if (part->is_directory) {
        for (size_t i = 0; i < count; i++)
            directory[i] = part->directory[i / 2];
        free(part->directory);
    } else {
        directory[0] = directory[1] = must_malloc(sizeof *part);
        *directory[0] = *part;
        slabs_move_holder(&directory[0]->slots);
    }
    *part = (struct table){
        .directory = directory, .depth = (uint8_t)(part->depth + 1), .is_directory = true};
}

static void split(struct index *index, struct table *part, uint32_t hash)
{
    if (table_of(part, hash)->depth == part->depth)
        deepen(part);
    struct table *low = table_of(part, hash);
    struct table *high = must_calloc(1, sizeof *high);
    high->depth = ++low->depth;

    uint64_t *moved = must_calloc(low->count, sizeof *moved);
    for (size_t i = 0; i < slot_count(low); i++) {
        const struct item *item = slot_item(low->slots[i]);
        if (item != NULL &&
            key_hash(item_key(item), item->database, index->seed) >> (32 - low->depth) & 1) {
            moved[high->count++] = low->slots[i];
            low->slots[i] = 0;
        }
    }
    low->count = (uint16_t)(low->count - high->count);
    refill(index, high, moved, high->count, capacity_for(high->count));
    resize(index, low, capacity_for(low->count));
    free(moved);

    size_t span = (size_t)1 << (part->depth - high->depth);
    size_t first = (size_t)(hash >> (32 - high->depth) | 1) * span;
    for (size_t i = 0; i < span; i++)
        part->directory[first + i] = high;
}

/* The slot where `tag` starts, or where it would. */
static uint64_t *seek(const struct table *table, unsigned tag)
{
    uint64_t *slot = &table->slots[home(table->capacity, tag)];
    /* Taking one off makes an empty slot the highest, which ends the search in one comparison. */
    uint64_t floor = (uint64_t)tag << TAG_SHIFT;
    while (*slot - 1 < floor)
        slot++;
    return slot;
}

void index_prefetch_part(const struct index *index, const struct key *key)
{
    __builtin_prefetch(part_of(index, key->position));
}

void index_prefetch_slot(const struct index *index, const struct key *key)
{
    const struct table *table = table_of(part_of(index, key->position), key->hash);
    if (table->capacity > 0)
        __builtin_prefetch(&table->slots[home(table->capacity, key->hash & TAG_MASK)]);
}

void index_prefetch_item(const struct index *index, const struct key *key)
{
    const struct table *table = table_of(part_of(index, key->position), key->hash);
    const char *item =
        table->capacity > 0 ? (const char *)slot_item(*seek(table, key->hash & TAG_MASK)) : NULL;
    if (item != NULL) {
        __builtin_prefetch(item);
        __builtin_prefetch(item + 64);
    }
}

uint64_t *index_find(const struct index *index, const struct key *key)
{
    const struct table *table = table_of(part_of(index, key->position), key->hash);
    unsigned tag = key->hash & TAG_MASK;
    if (table->capacity == 0)
        return NULL;
    for (uint64_t *slot = seek(table, tag); *slot != 0 && slot_tag(*slot) == tag; slot++) {
        const struct item *item = slot_item(*slot);
        if (item->database == key->database && slice_equal(item_key(item), key->bytes))
            return slot;
    }
    return NULL;
}

static bool try_insert(struct table *table, uint64_t entry)
{
    if (table->count >= table->capacity - table->capacity / 8)
        return false;
    uint64_t *slot = seek(table, slot_tag(entry));
    size_t run = 0;
    while (slot[run] != 0)
        run++;
    if (slot + run == &table->slots[slot_count(table) - 1])
        return false;
    memmove(slot + 1, slot, run * sizeof *slot);
    *slot = entry;
    table->count++;
    return true;
}

void index_insert(struct index *index, const struct key *key, const struct item *item)
{
    struct table *part = part_of(index, key->position);
    struct table *table = table_of(part, key->hash);
    /* A directory's tables fill at one pace, so each splits at its own count, and not all at once.
     */
    size_t split_count =
        SPLIT_COUNT - (part->is_directory ? (uint64_t)key->hash * (SPLIT_COUNT / 2) >> 32 : 0);
    if (table->count >= split_count && table->depth < DEPTH_MAX) {
        split(index, part, key->hash);
        table = table_of(part, key->hash);
    }
    while (!try_insert(table, (uint64_t)(key->hash & TAG_MASK) << TAG_SHIFT | (uintptr_t)item))
        resize(index, table, table->capacity + 1U);
}

static void close_gap(struct table *table, size_t i)
{
    uint64_t *slots = table->slots;
    for (; slots[i + 1] != 0 && home(table->capacity, slot_tag(slots[i + 1])) <= i; i++)
        slots[i] = slots[i + 1];
    slots[i] = 0;
    table->count--;
}

static bool is_empty(const struct table *part)
{
    for (size_t i = 0; part->is_directory && i < (size_t)1 << part->depth; i++) {
        if (part->directory[i]->count > 0)
            return false;
    }
    return part->count == 0;
}

static void shrink(struct index *index, struct table *part, struct table *table)
{
    if (table->count == 0 && is_empty(part))
        clear_part(index, part);
    else if (next_capacity(table->count) * 2 < table->capacity)
        resize(index, table, capacity_for(table->count));
}

void index_remove(struct index *index, const struct key *key, uint64_t *slot)
{
    struct table *part = part_of(index, key->position);
    struct table *table = table_of(part, key->hash);
    close_gap(table, (size_t)(slot - table->slots));
    shrink(index, part, table);
}

/* Visits from `*tag` on. Returns false when paused, with `*tag` the one to go on from; a pause
 * waits for the end of a run of equal tags, which the cursor cannot tell apart. */
static bool scan_table(struct table *table, unsigned *tag, index_visitor *visit, void *context)
{
    enum {
        LOOKAHEAD = 16
    };
    bool paused = false;
    size_t end = slot_count(table);
    for (size_t i = end > 0 ? (size_t)(seek(table, *tag) - table->slots) : 0, fetched = i;
         i < end;) {
        for (; fetched < MIN(i + LOOKAHEAD, end); fetched++)
            __builtin_prefetch(slot_item(table->slots[fetched]));
        uint64_t slot = table->slots[i];
        if (slot == 0) {
            i++;
            continue;
        }
        bool is_next_tag = slot_tag(slot) != *tag;
        *tag = slot_tag(slot);
        if (paused && is_next_tag)
            return false;
        unsigned verdict = visit(context, slot_item(slot));
        paused |= (verdict & SCAN_PAUSE) != 0;
        if (verdict & SCAN_REMOVE)
            close_gap(table, i);
        else
            i++;
    }
    return true;
}

/* The cursor is a hash: its top bits pick the table and its low ones are the tag. */
bool index_scan(struct index *index, uint32_t position, uint32_t *cursor, index_visitor *visit,
                void *context)
{
    struct table *part = part_of(index, position);
    for (;;) {
        struct table *table = table_of(part, *cursor);
        uint64_t span = RING_POSITIONS >> table->depth;
        uint64_t start = *cursor & ~(span - 1);
        unsigned tag = *cursor & TAG_MASK;
        bool finished = scan_table(table, &tag, visit, context);
        *cursor = (uint32_t)(finished ? start + span : start + tag);
        if (table->capacity > 0)
            shrink(index, part, table);
        if (!finished || *cursor == 0)
            return finished;
    }
}

uint16_t index_scan_page(struct index *index, uint32_t position, uint16_t page,
                         index_visitor *visit, void *context)
{
    struct table *table = table_of(part_of(index, position), (uint32_t)page << TAG_BITS);
    scan_table(table, &(unsigned){0}, visit, context);
    return (uint16_t)((page | (UINT16_MAX >> table->depth)) + 1);
}
