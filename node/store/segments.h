/* The memory that items live in. Items are appended to fixed-size segments, and a segment is given
 * back whole once its items are gone or moved. Memory freed by one size of value so serves any
 * other, and fragmentation is a known quantity.
 *
 * A large item has a segment to itself, on the heap, and its value is in a block. The value so
 * stays where it is when the item gets a new key or length, and can be shared with streams. */
#ifndef HEARSAY_NODE_STORE_SEGMENTS_H
#define HEARSAY_NODE_STORE_SEGMENTS_H

#include <sys/queue.h>

#include "common/block.h"
#include "node/store/item.h"

enum queue_name {
    QUEUE_PROBATION,
    QUEUE_MAIN,
    QUEUE_LASTING, /* never evicted from: the items without a deadline, under `evicts_expiring` */
    QUEUE_COUNT,
};

struct segment {
    TAILQ_ENTRY(segment) link;
    size_t size;  /* the memory that it is charged for */
    size_t used;  /* of `items` */
    size_t waste; /* of `used`: garbage and tombstones, which pressure can reclaim */
    size_t garbage;
    size_t place; /* in `all` */
    int64_t earliest_deadline_ms;
    uint64_t oldest_tombstone;
    int64_t swept_ms;
    struct block *block; /* with a large item's value, */
    size_t value_offset; /* from here on */
    uint8_t queue;
    bool is_large;
    bool may_hold_flushed;
    char items[];
};

struct segment_queue {
    TAILQ_HEAD(, segment) list; /* oldest first */
    struct segment *open;       /* where new items go */
    size_t bytes;
};

/* No live value in a segment is longer than `any`, and none at the positions that were last
 * searched is longer than `wanted`. largest.c lowers them. */
struct value_bounds {
    uint32_t any;
    uint32_t wanted;
};

struct segments {
    struct segment_queue queues[QUEUE_COUNT];
    struct segment **all;
    struct value_bounds *bounds; /* in the order of `all`; apart, to be quick to go through */
    size_t count;
    size_t capacity;
    struct segment *spare; /* saves unmapping one only to map the next */
    size_t segment_bytes;
    size_t bytes;
    size_t waste;
    size_t garbage;
    size_t flushed_count; /* with may_hold_flushed */
    /* What has passed into `bytes` from blocks that were in transit, less what has passed back.
     * That changes who counts the memory, and not how much there is. */
    ptrdiff_t adopted_bytes;
};

/* `segment_bytes` is a power of two, and at least a page. */
void segments_init(struct segments *segments, size_t segment_bytes);
void segments_destroy(struct segments *segments);

static inline bool segments_is_large(const struct segments *segments, size_t item_bytes)
{
    return item_bytes > segments->segment_bytes / 8;
}

static inline struct segment *segment_of(const struct segments *segments, const struct item *item)
{
    size_t offset = segments_is_large(segments, item_size(item))
                        ? offsetof(struct segment, items)
                        : (uintptr_t)item & (segments->segment_bytes - 1);
    return (struct segment *)(void *)((char *)item - offset);
}

static inline char *item_value(const struct segments *segments, const struct item *item)
{
    if (!segments_is_large(segments, item_size(item)))
        return item_bytes(item) + item_value_offset(item);
    const struct segment *segment = segment_of(segments, item);
    return segment->block->memory + segment->value_offset;
}

/* For a value that has come to life in the segment. segments_allocate() sees to its own. */
static inline void segments_raise_bounds(struct segments *segments, const struct segment *segment,
                                         uint32_t length)
{
    struct value_bounds *bounds = &segments->bounds[segment->place];
    if (length > bounds->wanted)
        *bounds = (struct value_bounds){length > bounds->any ? length : bounds->any, length};
}

/* The block that an item would share instead of copying this value, or NULL. */
struct block *segments_block_for(const struct segments *segments, struct slice value);

/* How much more memory an item of this size would take. */
size_t segments_cost(const struct segments *segments, size_t item_bytes);

/* Room for an item with this header. If `value` has a block to share, the item has its value
 * already. */
struct item *segments_allocate(struct segments *segments, enum queue_name queue,
                               const struct item *header, struct slice value);

/* Lets a large item's value be changed, and gives it room for `length` bytes, of which those beyond
 * its own are zeroes. That may move the value, but copies it only if its block is shared. */
void segments_open_value(struct segments *segments, struct segment *segment, size_t length);

/* Stops new items going to the segment. */
void segments_close(struct segments *segments, struct segment *segment);
void segments_release(struct segments *segments, struct segment *segment);

/* Moves a segment to the young end of a queue. */
void segments_requeue(struct segments *segments, struct segment *segment, enum queue_name queue);

#endif
