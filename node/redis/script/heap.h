/* Lua's memory: counted, and listed so that it can all be freed without Lua's help. Small blocks
 * that Lua frees are kept for it to use again, since every script makes and drops the same few. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_HEAP_H
#define HEARSAY_NODE_REDIS_SCRIPT_HEAP_H

#include <stddef.h>
#include <stdint.h>
#include <sys/queue.h>

#include "common/alloc.h"

enum {
    HEAP_GRAIN_BYTES = 16,
    HEAP_SMALL_BYTES_MAX = 256,
    HEAP_OVERHEAD_BYTES = 32, /* a block's header, and about what malloc() adds */
};

/* All zeroes is empty. */
struct heap {
    size_t bytes; /* the cost of the blocks in use */
    LIST_HEAD(, heap_block) blocks;
    /* Blocks that are not in use, by size in grains. Each starts with the address of the next. */
    void *spares[HEAP_SMALL_BYTES_MAX / HEAP_GRAIN_BYTES + 1];
    size_t spare_bytes;
};

static inline size_t heap_cost(size_t bytes)
{
    return bytes > 0 ? MIN(bytes, SIZE_MAX / 2) + HEAP_OVERHEAD_BYTES : 0;
}

/* As a lua_Alloc does, but it never fails. */
void *heap_resize(struct heap *heap, void *memory, size_t old_bytes, size_t new_bytes);

void heap_free_all(struct heap *heap);

#endif
