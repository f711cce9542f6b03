/* Memory for the index's tables. Blocks of one size lie side by side on a shelf, and the last moves
 * into the place of one that is freed. So there are no holes, and memory goes back to the kernel a
 * little at a time, where malloc would hoard it and then hold the loop up to release it all. */
#ifndef HEARSAY_NODE_STORE_SLABS_H
#define HEARSAY_NODE_STORE_SLABS_H

#include <stddef.h>
#include <stdint.h>

enum {
    SHELF_COUNT = 48,
    SPARE_CHUNKS_MAX = 3,
};

struct shelf {
    size_t block_bytes;
    size_t block_count;
    char **chunks;
    size_t chunk_capacity;
};

/* All zeroes is empty. */
struct shelves {
    struct shelf at[SHELF_COUNT];
    char *spares[SPARE_CHUNKS_MAX]; /* a growing table passes through shelves that are empty */
    size_t spare_count;
    size_t bytes;
};

/* Points `*holder` at so many zeroed words, and keeps it pointing at them when they move. All the
 * blocks of one shelf have the same size. */
void shelves_take(struct shelves *shelves, unsigned number, size_t words, uint64_t **holder);

/* For a block's pointer that has itself been copied to `holder`. */
void shelves_rehold(uint64_t **holder);

/* May move one other block of that shelf. */
void shelves_give(struct shelves *shelves, unsigned number, uint64_t *words);

/* Once every block has been given back. */
void shelves_destroy(struct shelves *shelves);

#endif
