/* A slab allocator for the index's tables. Blocks of one size class lie side by side, and the
 * last moves into the place of one that is freed. So there are no holes, and memory goes back to
 * the kernel a little at a time, where malloc would hoard it and then hold the loop up to
 * release it all. */
#ifndef HEARSAY_NODE_STORE_SLABS_H
#define HEARSAY_NODE_STORE_SLABS_H

#include <stddef.h>
#include <stdint.h>

enum {
    SLAB_CLASSES = 48,
    SPARE_CHUNKS_MAX = 3,
};

struct slab_class {
    size_t block_bytes;
    size_t block_count;
    char **chunks;
    size_t chunk_capacity;
};

/* All zeroes is empty. */
struct slabs {
    struct slab_class at[SLAB_CLASSES];
    char *spares[SPARE_CHUNKS_MAX]; /* a growing table passes through classes that are empty */
    size_t spare_count;
    size_t bytes;
};

/* Points `*holder` at so many zeroed words, and keeps it pointing at them when they move. All the
 * blocks of one class have the same size. */
void slabs_alloc(struct slabs *slabs, unsigned number, size_t words, uint64_t **holder);

/* Call it after copying a block's pointer to `holder`. Otherwise the old copy would be the one
 * updated when the block moves. */
void slabs_move_holder(uint64_t **holder);

/* May move one other block of that class. */
void slabs_free(struct slabs *slabs, unsigned number, uint64_t *words);

/* Once every block has been given back. */
void slabs_destroy(struct slabs *slabs);

#endif
