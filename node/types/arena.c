/* Pieces come in size classes: every multiple of 4 up to 128 bytes, and then four to each doubling.
 * A free piece holds the offset of the next in its class. Pieces are never joined or moved; a
 * collection with too much garbage is written afresh. */
#include "node/types/arena.h"

#include "common/alloc.h"

enum {
    FINE_BITS = 7,
    FINE_BYTES_MAX = 1 << FINE_BITS,
    STEP_BITS = 2,
    ROOM_DIVISOR = 4,
    SPLICES_BYTES_MIN = 384, /* so that most changes allocate once */
    HEAD_WORDS = sizeof(struct arena_head) / WORD_BYTES,
};

_Static_assert(WORD_BYTES + sizeof(struct arena_head) == ARENA_AT_RUNS, "the head has no padding");

void arena_open(struct arena *arena, struct slice bytes)
{
    uint32_t words[HEAD_WORDS];
    arena->bytes = (char *)bytes.data;
    arena->length = bytes.length;
    if (!arena_check(arena, 0, ARENA_START))
        return;
    for (size_t i = 0; i < HEAD_WORDS; i++)
        words[i] = word_at(bytes.data + (i + 1) * WORD_BYTES);
    struct arena_head *head = memcpy(&arena->head, words, sizeof words);
    if (head->used < ARENA_START || head->used > bytes.length || head->garbage > head->used ||
        head->count > head->used / WORD_BYTES || head->buckets > head->used / WORD_BYTES) {
        arena->is_damaged = true;
        *head = (struct arena_head){0};
    }
}

/* Makes the bytes the arena's own, and `length` long. What is new is zeroes. */
static void resize(struct arena *arena, size_t length)
{
    struct buffer *own = &arena->own;
    if (own->memory == NULL) {
        buffer_reserve(own, length);
        buffer_append(own, arena->bytes, MIN(arena->length, length));
    }
    size_t added = length - MIN(buffer_length(own), length);
    memset(buffer_reserve(own, added), 0, added);
    own->end = length;
    arena->bytes = own->memory;
    arena->length = length;
    arena->is_rebuilt = true;
}

void arena_create(struct arena *arena, uint32_t seed)
{
    arena->head = (struct arena_head){.used = ARENA_START, .seed = seed};
    resize(arena, ARENA_START);
    arena->bytes[0] = ARENA_MARK;
}

void arena_close(struct arena *arena)
{
    if (arena->splices.memory != NULL)
        buffer_free(&arena->splices);
    if (arena->own.memory != NULL)
        buffer_free(&arena->own);
}

void arena_finish(struct arena *arena, size_t bytes_max)
{
    uint32_t words[HEAD_WORDS];
    char head[sizeof words];
    memcpy(words, &arena->head, sizeof words);
    for (size_t i = 0; i < HEAD_WORDS; i++)
        word_put(head + i * WORD_BYTES, words[i]);
    arena_write(arena, WORD_BYTES, head, sizeof head);
    size_t used = arena->head.used;
    if (arena->is_rebuilt)
        resize(arena, MAX(MIN(used + used / ROOM_DIVISOR, bytes_max), used));
}

void arena_write(struct arena *arena, size_t offset, const char *bytes, size_t length)
{
    if (length == 0 || !arena_check(arena, offset, length))
        return;
    if (!arena->is_rebuilt && !arena->omits_splices) {
        buffer_reserve(&arena->splices, SPLICES_BYTES_MIN);
        pack_uint(&arena->splices, offset);
        pack_bytes(&arena->splices, (struct slice){bytes, length});
        arena->is_rebuilt = buffer_length(&arena->splices) > arena->length;
    }
    memmove(arena->bytes + offset, bytes, length);
}

void arena_store(struct arena *arena, size_t offset, size_t word)
{
    char bytes[WORD_BYTES];
    if (arena->omits_splices && arena_check(arena, offset, WORD_BYTES)) {
        word_put(arena->bytes + offset, word);
        return;
    }
    word_put(bytes, word);
    arena_write(arena, offset, bytes, sizeof bytes);
}

/* Of the highest bit of `size` - 1. */
static unsigned magnitude(size_t size)
{
    return 63U - (unsigned)__builtin_clzll(size - 1);
}

size_t arena_round(size_t size)
{
    size_t step = size <= FINE_BYTES_MAX ? WORD_BYTES : (size_t)1 << (magnitude(size) - STEP_BITS);
    return (size + step - 1) & ~(step - 1);
}

/* Where the free list for a rounded size starts. The classes reach beyond the longest value. */
static size_t free_list(size_t size)
{
    size_t class = size / WORD_BYTES - 1;
    if (size > FINE_BYTES_MAX) {
        unsigned bits = magnitude(size);
        class = FINE_BYTES_MAX / WORD_BYTES + ((bits - FINE_BITS) << STEP_BITS) +
                ((size - 1 - ((size_t)1 << bits)) >> (bits - STEP_BITS));
    }
    return ARENA_AT_FREE_LISTS + class * WORD_BYTES;
}

uint32_t arena_allocate(struct arena *arena, size_t size)
{
    struct arena_head *head = &arena->head;
    size = arena_round(size);
    uint32_t offset = arena_load(arena, free_list(size));
    if (offset != 0) {
        arena_store(arena, free_list(size), arena_load(arena, offset));
        head->garbage -= (uint32_t)MIN(size, head->garbage);
        return offset;
    }
    offset = head->used;
    if (offset + size > arena->length)
        resize(arena, offset + size);
    head->used += (uint32_t)size;
    return offset;
}

void arena_free(struct arena *arena, uint32_t offset, size_t size)
{
    size = arena_round(size);
    if (!arena_check(arena, offset, size))
        return;
    arena_store(arena, offset, arena_load(arena, free_list(size)));
    arena_store(arena, free_list(size), offset);
    arena->head.garbage = (uint32_t)MIN(arena->head.garbage + size, arena->head.used);
}

static size_t element_size(const struct arena *arena, size_t length)
{
    return arena_link_bytes(arena) + cell_size(arena->has_scores, length);
}

uint32_t arena_add_element(struct arena *arena, const struct element *element)
{
    char head[CELL_HEAD_BYTES_MAX];
    size_t head_bytes = cell_write_head(head, arena->has_scores, element);
    uint32_t offset = arena_allocate(arena, element_size(arena, element->bytes.length));
    size_t at = offset + arena_link_bytes(arena);
    arena_write(arena, at, head, head_bytes);
    arena_write(arena, at + head_bytes, element->bytes.data, element->bytes.length);
    return offset;
}

void arena_set_score(struct arena *arena, uint32_t offset, double score)
{
    char head[CELL_HEAD_BYTES_MAX];
    cell_write_head(head, true, &(struct element){.score = score});
    arena_write(arena, offset + arena_link_bytes(arena), head, CELL_SCORE_BYTES);
}

void arena_free_element(struct arena *arena, uint32_t offset)
{
    arena_free(arena, offset, element_size(arena, arena_element(arena, offset).bytes.length));
}
