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

void segments_destroy(struct segments *segments)
{
    for (size_t i = 0; i < segments->count; i++)
        unmap(segments->all[i], segments->all[i]->size);
    if (segments->spare != NULL)
        unmap(segments->spare, segments->segment_bytes);
    free(segments->all);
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
    segments->all =
        must_grow(segments->all, segments->count, &segments->capacity, sizeof(struct segment *));
    segments->all[segments->count++] = segment;
    segments->bytes += size;
    enqueue(segments, segment, queue);
    return segment;
}

static size_t large_size(size_t item_bytes)
{
    size_t page = (size_t)getpagesize();
    return (offsetof(struct segment, items) + item_bytes + page - 1) / page * page;
}

static bool has_room(const struct segment *segment, size_t item_bytes)
{
    return segment != NULL &&
           offsetof(struct segment, items) + segment->used + item_bytes <= segment->size;
}

size_t segments_cost(const struct segments *segments, size_t item_bytes)
{
    if (segments_is_large(segments, item_bytes))
        return large_size(item_bytes);
    return has_room(segments->queues[QUEUE_PROBATION].open, item_bytes) ? 0
                                                                        : segments->segment_bytes;
}

struct item *segments_allocate(struct segments *segments, enum queue_name queue, size_t item_bytes)
{
    struct segment *segment = segments->queues[queue].open;
    if (segments_is_large(segments, item_bytes)) {
        size_t size = large_size(item_bytes);
        segment = count_in_piece(segments, must_map(size, true), size, queue);
        segment->is_large = true;
    } else if (!has_room(segment, item_bytes)) {
        segment = segments->spare != NULL ? segments->spare : map_aligned(segments->segment_bytes);
        segments->spare = NULL;
        segments->queues[queue].open =
            count_in_piece(segments, segment, segments->segment_bytes, queue);
    }
    struct item *item = (struct item *)(segment->items + segment->used);
    segment->used += item_bytes;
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
    segments->all[segment->place]->place = segment->place;
    segments->bytes -= segment->size;
    segments->waste -= segment->waste;
    segments->garbage -= segment->garbage;
    segments->flushed_count -= segment->may_hold_flushed;
    if (segments->spare == NULL && !segment->is_large)
        segments->spare = segment;
    else
        unmap(segment, segment->size);
}

void segments_requeue(struct segments *segments, struct segment *segment, enum queue_name queue)
{
    dequeue(segments, segment);
    enqueue(segments, segment, queue);
}
