#include "node/store/slabs.h"

#include <stdlib.h>
#include <string.h>

#include "common/alloc.h"

enum {
    CHUNK_BYTES = 128 << 10
};

struct block {
    uint64_t **holder;
    uint64_t words[];
};

static size_t chunk_bytes(const struct shelf *shelf)
{
    return MAX(shelf->block_bytes, CHUNK_BYTES);
}

static size_t blocks_per_chunk(const struct shelf *shelf)
{
    return chunk_bytes(shelf) / shelf->block_bytes;
}

static struct block *block_at(const struct shelf *shelf, size_t place)
{
    char *chunk = shelf->chunks[place / blocks_per_chunk(shelf)];
    return (void *)(chunk + place % blocks_per_chunk(shelf) * shelf->block_bytes);
}

static void add_chunk(struct shelves *shelves, struct shelf *shelf)
{
    size_t count = shelf->block_count / blocks_per_chunk(shelf);
    shelf->chunks = must_grow(shelf->chunks, count, &shelf->chunk_capacity, sizeof(char *));
    shelf->chunks[count] = shelves->spare_count > 0 && chunk_bytes(shelf) == CHUNK_BYTES
                               ? shelves->spares[--shelves->spare_count]
                               : must_map(chunk_bytes(shelf), false);
}

void shelves_take(struct shelves *shelves, unsigned number, size_t words, uint64_t **holder)
{
    struct shelf *shelf = &shelves->at[number];
    shelf->block_bytes = sizeof(struct block) + words * sizeof(uint64_t);
    if (shelf->block_count % blocks_per_chunk(shelf) == 0)
        add_chunk(shelves, shelf);
    struct block *block = memset(block_at(shelf, shelf->block_count++), 0, shelf->block_bytes);
    shelves->bytes += shelf->block_bytes;
    block->holder = holder;
    *holder = block->words;
}

void shelves_rehold(uint64_t **holder)
{
    CONTAINER_OF(*holder, struct block, words)->holder = holder;
}

void shelves_give(struct shelves *shelves, unsigned number, uint64_t *words)
{
    struct shelf *shelf = &shelves->at[number];
    struct block *block = CONTAINER_OF(words, struct block, words);
    struct block *last = block_at(shelf, --shelf->block_count);
    shelves->bytes -= shelf->block_bytes;
    if (block != last) {
        memcpy(block, last, shelf->block_bytes);
        *block->holder = block->words;
    }
    if (shelf->block_count % blocks_per_chunk(shelf) != 0)
        return;
    if (shelves->spare_count < SPARE_CHUNKS_MAX && chunk_bytes(shelf) == CHUNK_BYTES)
        shelves->spares[shelves->spare_count++] = (char *)last;
    else
        unmap(last, chunk_bytes(shelf));
}

void shelves_destroy(struct shelves *shelves)
{
    for (size_t i = 0; i < SHELF_COUNT; i++)
        free(shelves->at[i].chunks);
    for (size_t i = 0; i < shelves->spare_count; i++)
        unmap(shelves->spares[i], CHUNK_BYTES);
}
