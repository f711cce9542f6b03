/* Listing the keys of the whole cluster, in the order of their positions. A cursor is a position,
 * so it stays valid at any node and through any change of the ring. */
#ifndef HEARSAY_NODE_OPS_LISTING_H
#define HEARSAY_NODE_OPS_LISTING_H

#include "cluster/cluster.h"

enum {
    CURSOR_AUTHOR_MAX = (1 << 15) - 1
};

/* Where a listing goes on from. A crowded part of the store, as under one {tag}, is listed in
 * several pages. Page numbers mean something only to the process that gave them, so `author`
 * names it, from 1; any other starts that part again. */
struct cursor {
    uint32_t position;
    uint16_t page;
    uint16_t author;
};

/* JavaScript clients keep a cursor in a double, which has 53 bits. So the author goes in the
 * position's low bits when those are free, as they are at the start of a part. */
static inline uint64_t cursor_pack(struct cursor cursor)
{
    unsigned shift = (cursor.position & CURSOR_AUTHOR_MAX) == 0 ? 0 : 48;
    return (uint64_t)cursor.author << shift | (uint64_t)cursor.page << 32 | cursor.position;
}

static inline struct cursor cursor_unpack(uint64_t packed)
{
    struct cursor cursor = {(uint32_t)packed, (uint16_t)(packed >> 32), (uint16_t)(packed >> 48)};
    if (cursor.page != 0 && cursor.author == 0) {
        cursor.author = cursor.position & CURSOR_AUTHOR_MAX;
        cursor.position -= cursor.author;
    }
    return cursor;
}

/* Takes OP_SCAN, whose `value` is a glob and whose `flags` is an entry type or 0, and calls the
 * op's `done` later with the packed keys. Without OPTION_PAGE it lists them all, up to `bytes_max`.
 */
void listing_submit(struct cluster *cluster, struct op *op, size_t bytes_max);

#endif
