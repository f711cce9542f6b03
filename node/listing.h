/* Listing the keys of the whole cluster, in the order of their positions. A cursor is a position,
 * so it stays valid at any node and through any change of the ring. */
#ifndef HEARSAY_NODE_LISTING_H
#define HEARSAY_NODE_LISTING_H

#include "cluster/cluster.h"

enum {
    CURSOR_AUTHOR_BITS = 15
};

struct cursor {
    uint32_t position;
    uint16_t page;   /* within a crowded part of the store, */
    uint16_t author; /* and whose page that is */
};

static inline uint64_t cursor_pack(struct cursor cursor)
{
    return (uint64_t)cursor.author << 48 | (uint64_t)cursor.page << 32 | cursor.position;
}

static inline struct cursor cursor_unpack(uint64_t packed)
{
    return (struct cursor){(uint32_t)packed, (uint16_t)(packed >> 32), (uint16_t)(packed >> 48)};
}

/* Takes OP_SCAN, whose `value` is a glob and whose `flags` is an entry type or 0, and calls the
 * op's `done` later with the packed keys. Without OPTION_PAGE it lists them all, up to `bytes_max`.
 */
void listing_submit(struct cluster *cluster, struct op *op, size_t bytes_max);

#endif
