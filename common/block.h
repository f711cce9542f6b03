/* Blocks: memory for one long value, which need never be copied or freed in one go. A block is a
 * mapping of its own, so it grows without copying. It counts its holders, so the store, a stream
 * that is sending the value and one that has just received it can all use the same pages. And its
 * pages go back to the kernel a few megabytes at a time.
 *
 * A block may be changed only while it has one holder. Like buffers, blocks belong to one thread.
 */
#ifndef HEARSAY_COMMON_BLOCK_H
#define HEARSAY_COMMON_BLOCK_H

#include "common/slice.h"

struct block {
    char *memory;
    size_t length; /* all that is mapped beyond it is zeroes, and takes no memory */
    size_t mapped;
    size_t holders;
    void *payer; /* the holder that counts this memory as its own, or NULL */
    struct block *next_freed;
};

/* Zeroes, with the caller as the one holder. The pages are made resident at once. */
struct block *block_new(size_t length);

/* Any new length is zeroes. It may move `memory`. */
void block_resize(struct block *block, size_t length);
void block_append(struct block *block, struct slice bytes);

void block_hold(struct block *block);
void block_release(struct block *block);

/* Releases the block if there is one, and leaves NULL. */
void block_drop(struct block **block);

/* The block that these bytes lie in, or NULL. Whoever is given a long slice can so hold it instead
 * of copying it, wherever it came from. */
struct block *block_around(struct slice bytes);

void block_set_payer(struct block *block, void *payer);

/* The memory that a block of this length takes. */
size_t block_bytes(size_t length);

/* Empty for NULL. */
static inline struct slice block_slice(const struct block *block)
{
    return block != NULL ? (struct slice){block->memory, block->length} : (struct slice){"", 0};
}

static inline bool block_is_shared(const struct block *block)
{
    return block->holders > 1;
}

/* The memory of the blocks that are held and have no payer. It counts as that of buffers. */
size_t blocks_unpaid_bytes(void);

/* The memory of freed blocks that the kernel has yet to be given. No limit counts it, so whoever
 * takes more memory first calls blocks_give_back() for as much. */
size_t blocks_freed_bytes(void);
void blocks_give_back(size_t bytes);

enum {
    BLOCKS_STEP_BYTES = 4 << 20 /* to give back in one turn; a block this short goes at once */
};

#endif
