/* Putting records together from bytes that arrive in parts. A long record is put together in a
 * block, so the store can keep the value where it is. */
#ifndef HEARSAY_CLUSTER_STREAMS_ASSEMBLY_H
#define HEARSAY_CLUSTER_STREAMS_ASSEMBLY_H

#include "common/block.h"
#include "common/buffer.h"

/* All zeroes is empty. */
struct assembly {
    /* The start of a record whose end has yet to come is in one of these two. */
    struct buffer buffer;
    struct block *block;
    struct block *taken; /* the record that was last given out */
    size_t long_bytes;   /* a longer record goes in a block; 0 for none to */
};

/* Takes as many whole records as lie together, valid until the next call; a part of one is kept.
 * Gives an empty slice when `fresh` is used up. Returns false on bytes that are no record. */
bool assembly_take(struct assembly *assembly, struct slice *fresh, struct slice *records);

/* The part of a record that is kept. */
struct slice assembly_kept(const struct assembly *assembly);

void assembly_free(struct assembly *assembly);

#endif
