#include "node/store/segments.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/alloc.h"

void segments_init(struct segments *segments, size_t segment_bytes)
{
    *segments = (struct segments){.segment_bytes = MAX(segment_bytes, (size_t)getpagesize())};
    for (int queue = 0; queue < QUEUE_COUNT; queue++)
        TAILQ_INIT(&segments->queues[queue].list);
}

/* Lets go of a large item's block. */
static void detach(struct segments *segments, struct segment *segment)
{
    struct block *block = segment->block;
    if (block->payer == segment) {
        block_set_payer(block, NULL);
        if (block_is_shared(block))
            segments->adopted_bytes -= (ptrdiff_t)block_bytes(block->length);
    }
    block_release(block);
}

static void free_segment(struct segments *segments, struct segment *segment)
{
    if (segment->is_large) {
        detach(segments, segment);
        free(segment);
    } else {
        unmap(segment, segment->size);
    }
}

void segments_destroy(struct segments *segments)
{
    for (size_t i = 0; i < segments->count; i++)
        free_segment(segments, segments->all[i]);
    blocks_give_back(blocks_freed_bytes());
    if (segments->spare != NULL)
        unmap(segments->spare, segments->segment_bytes);
    free(segments->all);
    free(segments->bounds);
}

/* Aligned to its size, so that an item's address gives its segment. */
static void *map_aligned(size_t bytes)
{
    char *memory = must_map(bytes * 2, false);
    /* The upper choice leaves no gap to the mapping above, so that the kernel can merge them. */
    size_t before = bytes - ((uintptr_t)memory & (bytes - 1));
    unmap(memory, before);
    if (before < bytes)
        unmap(memory + before + bytes, bytes - before);
    return memory + before;
}

static void enqueue(struct segments *segments, struct segment *segment, enum queue_name queue)
{
    segment->queue = (uint8_t)queue;
    segments->queues[queue].bytes += segment->size;
    TAILQ_INSERT_TAIL(&segments->queues[queue].list, segment, link);
}

static void dequeue(struct segments *segments, struct segment *segment)
{
    segments_close(segments, segment);
    segments->queues[segment->queue].bytes -= segment->size;
    TAILQ_REMOVE(&segments->queues[segment->queue].list, segment, link);
}

static struct segment *count_in_piece(struct segments *segments, struct segment *segment,
                                      size_t size, enum queue_name queue)
{
    *segment = (struct segment){.size = size,
                                .place = segments->count,
                                .earliest_deadline_ms = INT64_MAX,
                                .oldest_tombstone = UINT64_MAX};
    segments->bounds = must_grow(segments->bounds, segments->count, &(size_t){segments->capacity},
                                 sizeof *segments->bounds);
    segments->bounds[segments->count] = (struct value_bounds){0};
    segments->all =
        must_grow(segments->all, segments->count, &segments->capacity, sizeof(struct segment *));
    segments->all[segments->count++] = segment;
    segments->bytes += size;
    enqueue(segments, segment, queue);
    return segment;
}

static bool has_room(const struct segment *segment, size_t item_bytes)
{
    return segment != NULL &&
           offsetof(struct segment, items) + segment->used + item_bytes <= segment->size;
}

size_t segments_cost(const struct segments *segments, size_t item_bytes)
{
    if (segments_is_large(segments, item_bytes))
        return sizeof(struct segment) + block_bytes(item_bytes);
    return has_room(segments->queues[QUEUE_PROBATION].open, item_bytes) ? 0
                                                                        : segments->segment_bytes;
}

struct block *segments_block_for(const struct segments *segments, struct slice value)
{
    struct block *block = segments_is_large(segments, value.length) ? block_around(value) : NULL;
    /* The rest of the block would stay for as long as the item. */
    return block != NULL && block->length - value.length <= value.length / 8 ? block : NULL;
}

static const struct item *large_item(const struct segment *segment)
{
    return (const struct item *)segment->items;
}

/* All of a large item's segment but the value. */
static size_t head_bytes(const struct item *header)
{
    return sizeof(struct segment) + item_size(header) - header->value_length;
}

static void recharge(struct segments *segments, struct segment *segment)
{
    const struct block *block = segment->block;
    size_t size = head_bytes(large_item(segment)) +
                  (block->payer == segment ? block_bytes(block->length) : 0);
    segments->bytes += size - segment->size;
    segments->queues[segment->queue].bytes += size - segment->size;
    segment->size = size;
}

/* Takes over the caller's hold. Of items that share a block, the newest is charged for it. */
static void attach(struct segments *segments, struct segment *segment, struct block *block,
                   size_t value_offset)
{
    struct segment *payer = block->payer;
    if (payer == NULL && block_is_shared(block))
        segments->adopted_bytes += (ptrdiff_t)block_bytes(block->length);
    segment->block = block;
    segment->value_offset = value_offset;
    block_set_payer(block, segment);
    recharge(segments, segment);
    if (payer != NULL)
        recharge(segments, payer);
}

static struct item *allocate_large(struct segments *segments, enum queue_name queue,
                                   const struct item *header, struct slice value)
{
    struct segment *segment = count_in_piece(segments, must_malloc(head_bytes(header)), 0, queue);
    struct item *item = memcpy(segment->items, header, sizeof *header);
    segment->is_large = true;
    segment->used = item_size(header);
    segments_raise_bounds(segments, segment, header->value_length);
    struct block *block = segments_block_for(segments, value);
    if (block != NULL) {
        block_hold(block);
        attach(segments, segment, block, (size_t)(value.data - block->memory));
    } else {
        attach(segments, segment, block_new(header->value_length), 0);
    }
    return item;
}

void segments_open_value(struct segments *segments, struct segment *segment, size_t length)
{
    size_t kept = MIN(length, large_item(segment)->value_length);
    if (!block_is_shared(segment->block) && length == large_item(segment)->value_length)
        return;
    if (block_is_shared(segment->block)) {
        struct block *own = block_new(kept);
        copy_cold(own->memory, item_value(segments, large_item(segment)), kept);
        detach(segments, segment);
        attach(segments, segment, own, 0);
    }
    /* A block that came from a stream has the end of a record after the value. */
    block_resize(segment->block, segment->value_offset + kept);
    block_resize(segment->block, segment->value_offset + length);
    recharge(segments, segment);
}

struct item *segments_allocate(struct segments *segments, enum queue_name queue,
                               const struct item *header, struct slice value)
{
    size_t item_bytes = item_size(header);
    if (segments_is_large(segments, item_bytes))
        return allocate_large(segments, queue, header, value);
    struct segment *segment = segments->queues[queue].open;
    if (!has_room(segment, item_bytes)) {
        blocks_give_back(segments->segment_bytes);
        segment = segments->spare != NULL ? segments->spare : map_aligned(segments->segment_bytes);
        segments->spare = NULL;
        segments->queues[queue].open =
            count_in_piece(segments, segment, segments->segment_bytes, queue);
    }
    struct item *item = (struct item *)(segment->items + segment->used);
    segment->used += item_bytes;
    segments_raise_bounds(segments, segment, header->value_length);
    return item;
}

void segments_close(struct segments *segments, struct segment *segment)
{
    if (segments->queues[segment->queue].open == segment)
        segments->queues[segment->queue].open = NULL;
}

void segments_release(struct segments *segments, struct segment *segment)
{
    dequeue(segments, segment);
    segments->all[segment->place] = segments->all[--segments->count];
    segments->bounds[segment->place] = segments->bounds[segments->count];
    segments->all[segment->place]->place = segment->place;
    segments->bytes -= segment->size;
    segments->waste -= segment->waste;
    segments->garbage -= segment->garbage;
    segments->flushed_count -= segment->may_hold_flushed;
    if (segments->spare == NULL && !segment->is_large)
        segments->spare = segment;
    else
        free_segment(segments, segment);
}

void segments_requeue(struct segments *segments, struct segment *segment, enum queue_name queue)
{
    dequeue(segments, segment);
    enqueue(segments, segment, queue);
}
