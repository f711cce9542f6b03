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

static size_t chunk_bytes(const struct slab_class *size_class)
{
    return MAX(size_class->block_bytes, CHUNK_BYTES);
}

static size_t blocks_per_chunk(const struct slab_class *size_class)
{
    return chunk_bytes(size_class) / size_class->block_bytes;
}

static struct block *block_at(const struct slab_class *size_class, size_t place)
{
    char *chunk = size_class->chunks[place / blocks_per_chunk(size_class)];
    return (void *)(chunk + place % blocks_per_chunk(size_class) * size_class->block_bytes);
}

static void add_chunk(struct slabs *slabs, struct slab_class *size_class)
{
    size_t count = size_class->block_count / blocks_per_chunk(size_class);
    size_class->chunks =
        must_grow(size_class->chunks, count, &size_class->chunk_capacity, sizeof(char *));
    size_class->chunks[count] = slabs->spare_count > 0 && chunk_bytes(size_class) == CHUNK_BYTES
                                    ? slabs->spares[--slabs->spare_count]
                                    : must_map(chunk_bytes(size_class), false);
}

void slabs_alloc(struct slabs *slabs, unsigned number, size_t words, uint64_t **holder)
{
    struct slab_class *size_class = &slabs->at[number];
    size_class->block_bytes = sizeof(struct block) + words * sizeof(uint64_t);
    if (size_class->block_count % blocks_per_chunk(size_class) == 0)
        add_chunk(slabs, size_class);
    struct block *block =
        memset(block_at(size_class, size_class->block_count++), 0, size_class->block_bytes);
    slabs->bytes += size_class->block_bytes;
    block->holder = holder;
    *holder = block->words;
}

void slabs_move_holder(uint64_t **holder)
{
    CONTAINER_OF(*holder, struct block, words)->holder = holder;
}

void slabs_free(struct slabs *slabs, unsigned number, uint64_t *words)
{
    struct slab_class *size_class = &slabs->at[number];
    struct block *block = CONTAINER_OF(words, struct block, words);
    struct block *last = block_at(size_class, --size_class->block_count);
    slabs->bytes -= size_class->block_bytes;
    if (block != last) {
        memcpy(block, last, size_class->block_bytes);
        *block->holder = block->words;
    }
    if (size_class->block_count % blocks_per_chunk(size_class) != 0)
        return;
    if (slabs->spare_count < SPARE_CHUNKS_MAX && chunk_bytes(size_class) == CHUNK_BYTES)
        slabs->spares[slabs->spare_count++] = (char *)last;
    else
        unmap(last, chunk_bytes(size_class));
}

void slabs_destroy(struct slabs *slabs)
{
    for (size_t i = 0; i < SLAB_CLASSES; i++)
        free(slabs->at[i].chunks);
    for (size_t i = 0; i < slabs->spare_count; i++)
        unmap(slabs->spares[i], CHUNK_BYTES);
}
