#include "node/redis/script/heap.h"

#include <stdlib.h>
#include <string.h>

enum {
    SPARE_BYTES_MAX = 128 << 10,
};

struct heap_block {
    LIST_ENTRY(heap_block) link;
};

static size_t grains_of(size_t bytes)
{
    return (bytes + HEAP_GRAIN_BYTES - 1) / HEAP_GRAIN_BYTES;
}

static bool is_small(size_t bytes)
{
    return bytes <= HEAP_SMALL_BYTES_MAX;
}

static struct heap_block *unlist(void *memory)
{
    struct heap_block *block = (struct heap_block *)memory - 1;
    LIST_REMOVE(block, link);
    return block;
}

/* `block` may be NULL. */
static void *reallocate(struct heap *heap, struct heap_block *block, size_t bytes)
{
    block = must_realloc(block, 1, sizeof *block + grains_of(bytes) * HEAP_GRAIN_BYTES);
    LIST_INSERT_HEAD(&heap->blocks, block, link);
    return block + 1;
}

static void *take(struct heap *heap, size_t bytes)
{
    size_t grains = grains_of(bytes);
    void **spare = is_small(bytes) ? heap->spares[grains] : NULL;
    if (spare == NULL)
        return reallocate(heap, NULL, bytes);
    heap->spares[grains] = *spare;
    heap->spare_bytes -= heap_cost(grains * HEAP_GRAIN_BYTES);
    return spare;
}

static void give_back(struct heap *heap, void *memory, size_t bytes)
{
    size_t grains = grains_of(bytes);
    if (!is_small(bytes) || heap->spare_bytes >= SPARE_BYTES_MAX) {
        free(unlist(memory));
        return;
    }
    *(void **)memory = heap->spares[grains];
    heap->spares[grains] = memory;
    heap->spare_bytes += heap_cost(grains * HEAP_GRAIN_BYTES);
}

void *heap_resize(struct heap *heap, void *memory, size_t old_bytes, size_t new_bytes)
{
    heap->bytes += heap_cost(new_bytes) - heap_cost(old_bytes);
    if (memory == NULL)
        return new_bytes > 0 ? take(heap, new_bytes) : NULL;
    if (!is_small(old_bytes) && !is_small(new_bytes))
        return reallocate(heap, unlist(memory), new_bytes);
    void *moved =
        new_bytes > 0 ? memcpy(take(heap, new_bytes), memory, MIN(old_bytes, new_bytes)) : NULL;
    give_back(heap, memory, old_bytes);
    return moved;
}

void heap_free_all(struct heap *heap)
{
    for (struct heap_block *block = LIST_FIRST(&heap->blocks), *next; block != NULL; block = next) {
        next = LIST_NEXT(block, link);
        free(block);
    }
    *heap = (struct heap){0};
}
