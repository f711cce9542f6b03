#include "common/block.h"

#include <assert.h>
#include <search.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/alloc.h"

enum {
    PAGE_TABLE_SPAN = 2 << 20
};

static void *by_address; /* a tree of the blocks that are held */
static struct block *first_freed;
static size_t unpaid_bytes;
static size_t freed_bytes;

size_t blocks_unpaid_bytes(void)
{
    return unpaid_bytes;
}

size_t blocks_freed_bytes(void)
{
    return freed_bytes;
}

size_t block_bytes(size_t length)
{
    size_t page = (size_t)getpagesize();
    return (MAX(length, 1) + page - 1) / page * page;
}

/* Mappings that overlap are equal. */
static int compare_places(const void *left, const void *right)
{
    const struct block *a = left;
    const struct block *b = right;
    if ((uintptr_t)a->memory + a->mapped <= (uintptr_t)b->memory)
        return -1;
    return (uintptr_t)b->memory + b->mapped <= (uintptr_t)a->memory;
}

static void enter(struct block *block)
{
    if (tsearch(block, &by_address, compare_places) == NULL)
        out_of_memory(sizeof *block);
}

struct block *block_around(struct slice bytes)
{
    struct block place = {.memory = (char *)bytes.data, .mapped = 1};
    struct block **found = (struct block **)tfind(&place, &by_address, compare_places);
    return found != NULL ? *found : NULL;
}

struct block *block_new(size_t length)
{
    size_t bytes = block_bytes(length);
    blocks_give_back(bytes);
    struct block *block = must_malloc(sizeof *block);
    *block = (struct block){must_map(bytes, true), length, bytes, .holders = 1};
    unpaid_bytes += bytes;
    enter(block);
    return block;
}

/* The kernel moves page table entries, not pages, and mapping a quarter more makes even that rare.
 * It aligns a mapping that fills whole page tables, and can then move each table in one step. */
static void remap(struct block *block, size_t length)
{
    size_t mapped = block_bytes(length + length / 4);
    if (mapped > PAGE_TABLE_SPAN)
        mapped = (mapped + PAGE_TABLE_SPAN - 1) / PAGE_TABLE_SPAN * PAGE_TABLE_SPAN;
    tdelete(block, &by_address, compare_places);
    block->memory = mremap(block->memory, block->mapped, mapped, MREMAP_MAYMOVE);
    if (block->memory == MAP_FAILED)
        out_of_memory(mapped);
    block->mapped = mapped;
    enter(block);
}

void block_resize(struct block *block, size_t length)
{
    assert(!block_is_shared(block));
    size_t old_bytes = block_bytes(block->length);
    size_t bytes = block_bytes(length);
    if (length < block->length)
        memset(block->memory + length, 0, MIN(bytes, block->length) - length);
    if (bytes < old_bytes && madvise(block->memory + bytes, old_bytes - bytes, MADV_DONTNEED) != 0)
        memset(block->memory + bytes, 0, old_bytes - bytes);
    if (bytes > old_bytes)
        blocks_give_back(bytes - old_bytes);
    if (bytes > block->mapped)
        remap(block, length);
    if (block->payer == NULL)
        unpaid_bytes += bytes - old_bytes;
    block->length = length;
}

void block_append(struct block *block, struct slice bytes)
{
    block_resize(block, block->length + bytes.length);
    memcpy(block->memory + block->length - bytes.length, bytes.data, bytes.length);
}

void block_set_payer(struct block *block, void *payer)
{
    if (block->payer == NULL)
        unpaid_bytes -= block_bytes(block->length);
    if (payer == NULL)
        unpaid_bytes += block_bytes(block->length);
    block->payer = payer;
}

void block_hold(struct block *block)
{
    block->holders++;
}

/* Unmaps all but the first `bytes`, and frees a block that has none left. */
static void cut_to(struct block *block, size_t bytes)
{
    unmap(block->memory + bytes, block->mapped - bytes);
    block->length = block->mapped = bytes;
    if (bytes == 0)
        free(block);
}

void block_release(struct block *block)
{
    if (--block->holders > 0)
        return;
    assert(block->payer == NULL);
    size_t bytes = block_bytes(block->length);
    unpaid_bytes -= bytes;
    tdelete(block, &by_address, compare_places);
    if (bytes <= BLOCKS_STEP_BYTES) {
        cut_to(block, 0);
        return;
    }
    freed_bytes += bytes;
    block->next_freed = first_freed;
    first_freed = block;
}

void block_drop(struct block **block)
{
    if (*block != NULL)
        block_release(*block);
    *block = NULL;
}

void blocks_give_back(size_t bytes)
{
    while (first_freed != NULL && bytes > 0) {
        struct block *block = first_freed;
        size_t held = block_bytes(block->length);
        size_t given = bytes < held ? block_bytes(bytes) : held;
        if (given == held)
            first_freed = block->next_freed;
        cut_to(block, held - given);
        freed_bytes -= given;
        bytes -= MIN(bytes, given);
    }
}
