/* Getting memory back, a segment at a time: expiry, flushes, compaction and eviction.
 *
 * Eviction is S3-FIFO. New items wait in a short probation queue; those read there move to the main
 * queue, and the rest go, so a scan cannot push out what is in use. An item in the main queue goes
 * round again for each read, up to HEAT_MAX. */
#include "node/store/internal.h"

#include "common/alloc.h"

enum {
    PROBATION_DIVISOR = 10,
    WASTE_DIVISOR = 16,   /* more waste than this share of the limit is compacted before evicting */
    SEARCH_SEGMENTS = 64, /* looked at for the best one to compact */
    /* After so many segments' worth of items were all worth keeping, a write that is waiting
     * evicts one regardless. */
    PATIENCE_SEGMENTS = 6,
    HURRIED_BYTES = 1 << 20, /* of segments in one step, once half of the headroom is gone */
    SWEEPS_MAX = 6,          /* that find too little, before a write stops waiting for more */
    SWEPT_DIVISOR = 8, /* a sweep that leaves this share of its segment waste has found enough */
    RESWEEP_MS = 200,
    /* Looked at in one step: so many, or this share if that is more, so that an expiry is found
     * within about a second in a store of any size. */
    MAINTAIN_SEGMENTS = 256,
    MAINTAIN_DIVISOR = 8,
    BATCH = 16,
};

enum treatment {
    SWEEP,     /* leave live items where they are */
    COMPACT,   /* move them */
    SQUEEZE,   /* move them, and drop tombstones */
    EVICT,     /* move those that were read */
    EVICT_ALL, /* move none */
};

static void remove_item(struct store *store, const struct key *key, struct item *item)
{
    if (!is_flushed(store, item))
        store_raise_watermark(store, key->position, item->version);
    note_removal(store, key, item);
    index_remove(&store->index, key, index_find(&store->index, key));
    retire_item(store, key->position, item);
}

static size_t evictable_bytes(const struct store *store)
{
    const struct segment_queue *queues = store->segments.queues;
    if (store->options.evicts_expiring)
        return queues[QUEUE_PROBATION].bytes + queues[QUEUE_MAIN].bytes;
    return store->options.evicts ? store->segments.bytes : 0;
}

/* Judged by their share of the memory, so that their ghosts take only a small part of that. */
static size_t evictable_items(const struct store *store)
{
    if (store->options.evicts)
        return store->stats.items;
    double share = (double)evictable_bytes(store) / (double)MAX(store->segments.bytes, 1);
    return (size_t)(share * (double)store->stats.items);
}

/* A tombstone is announced too: a follower that is yet to be sent it may have an older value. */
static void evict_item(struct store *store, const struct key *key, struct item *item,
                       unsigned queue)
{
    bool is_tombstone = item->type == ENTRY_TOMBSTONE;
    if (queue == QUEUE_PROBATION && !is_tombstone)
        ghosts_remember(&store->ghosts, key, evictable_items(store));
    if (store->options.on_evict != NULL)
        store->options.on_evict(store->options.context, key, item->version, is_tombstone);
    store->stats.evictions += !is_tombstone;
    remove_item(store, key, item);
}

/* The old segment is about to be released, so its figures are left alone. */
static void move_item(struct store *store, const struct key *key, const struct item *item,
                      enum queue_name queue)
{
    struct item header = *item;
    if (item->type == ENTRY_TOMBSTONE)
        header.value_length = header.has_deadline = header.is_timed = header.has_flags = 0;
    struct slice value = {item_value(&store->segments, item), header.value_length};
    struct item *moved = segments_allocate(&store->segments, queue, &header, value);
    *moved = header;
    if (item->type == ENTRY_TOMBSTONE) {
        /* An expired item keeps its rank, or a mere change of expiry could beat a newer value. */
        struct entry entry = {.key = *key};
        describe_item(store, item, &entry);
        item_fill(moved, item_value(&store->segments, moved), &entry);
    } else {
        memcpy(item_bytes(moved), item_bytes(item), item_value_offset(item));
        if (item_value(&store->segments, moved) != value.data)
            memcpy(item_value(&store->segments, moved), value.data, value.length);
    }
    enter_item(store, moved);
    slot_point(index_find(&store->index, key), moved);
}

static void cool_down(struct item *item, unsigned queue)
{
    item->heat = (queue == QUEUE_MAIN ? item->heat - 1U : 0) & HEAT_MAX;
    item->told_hot = false;
}

/* Whether a sweep has anything to do to the item. */
static bool is_due(const struct store *store, const struct item *item)
{
    return is_flushed(store, item) ||
           (item->type == ENTRY_TOMBSTONE ? item->version <= store->horizon
                                          : has_lapsed(store, item));
}

static void treat_item(struct store *store, const struct segment *segment, const struct key *key,
                       struct item *item, enum treatment treatment)
{
    /* An expired item still proves that older values are void, so it leaves a tombstone. */
    if (item->type != ENTRY_TOMBSTONE && has_lapsed(store, item) && !is_flushed(store, item))
        make_tombstone(store, key, item);
    if (is_due(store, item)) {
        remove_item(store, key, item);
    } else if (treatment == EVICT_ALL || (treatment == EVICT && item->heat == 0) ||
               (treatment >= SQUEEZE && item->type == ENTRY_TOMBSTONE)) {
        evict_item(store, key, item, segment->queue);
    } else if (treatment == EVICT) {
        cool_down(item, segment->queue);
        move_item(store, key, item, QUEUE_MAIN);
    } else if (treatment != SWEEP) {
        move_item(store, key, item, segment->queue);
    }
}

static void note_survivor(struct segment *segment, const struct item *item)
{
    if (item->type == ENTRY_TOMBSTONE)
        segment->oldest_tombstone = MIN(segment->oldest_tombstone, item->version);
    else if (item_deadline(item) != 0)
        segment->earliest_deadline_ms = MIN(segment->earliest_deadline_ms, item_deadline(item));
}

/* Works in batches, so that the index can be fetched ahead. */
static void treat_items(struct store *store, struct segment *segment, enum treatment treatment)
{
    struct item *items[BATCH];
    struct key keys[BATCH];
    for (size_t offset = 0; offset < segment->used;) {
        size_t count = 0;
        while (count < BATCH && offset < segment->used) {
            struct item *item = (struct item *)(segment->items + offset);
            offset += item_size(item);
            if (item->is_garbage)
                continue;
            if (treatment == SWEEP && !is_due(store, item)) {
                note_survivor(segment, item);
                continue;
            }
            keys[count] = key_of(store, item);
            items[count++] = item;
        }
        for (size_t i = 0; i < count; i++)
            index_prefetch_slot(&store->index, &keys[i]);
        for (size_t i = 0; i < count; i++)
            treat_item(store, segment, &keys[i], items[i], treatment);
    }
}

static void sweep(struct store *store, struct segment *segment)
{
    segment->earliest_deadline_ms = INT64_MAX;
    segment->oldest_tombstone = UINT64_MAX;
    segment->swept_ms = store->now_ms;
    treat_items(store, segment, SWEEP);
    if (segment->may_hold_flushed) {
        segment->may_hold_flushed = false;
        store->segments.flushed_count--;
        store->untidy = store->segments.count * 2;
    }
}

static void empty(struct store *store, struct segment *segment, enum treatment treatment)
{
    struct item *first = (struct item *)segment->items;
    if (segment->is_large && treatment == EVICT && first->heat > 0 &&
        first->type != ENTRY_TOMBSTONE && !is_due(store, first)) {
        cool_down(first, segment->queue);
        segments_requeue(&store->segments, segment, QUEUE_MAIN);
        return;
    }
    segments_close(&store->segments, segment);
    treat_items(store, segment, treatment);
    segments_release(&store->segments, segment);
}

static struct segment *next_segment(struct store *store)
{
    if (++store->sweep_place >= store->segments.count)
        store->sweep_place = 0;
    return store->segments.all[store->sweep_place];
}

static bool needs_sweep(const struct store *store, const struct segment *segment)
{
    bool has_due = segment->earliest_deadline_ms <= store->now_ms ||
                   segment->oldest_tombstone <= store->horizon;
    return segment->may_hold_flushed ||
           (has_due && store->now_ms - segment->swept_ms >= RESWEEP_MS);
}

/* A store that may not evict has no other way to make room, so it compacts sooner. */
static bool is_wasteful(const struct store *store)
{
    return store->segments.waste >
           store->options.limit_bytes / WASTE_DIVISOR / (store->options.evicts ? 1 : 4);
}

static void sweep_for_room(struct store *store, struct segment *segment, struct effort *effort)
{
    sweep(store, segment);
    if (segment->waste >= segment->size / SWEPT_DIVISOR) {
        empty(store, segment, SQUEEZE);
    } else {
        release_if_empty(store, segment);
        effort->sweeps++;
    }
}

/* Frees what no client would miss. Returns false when there is too little of that. */
static bool reclaim_waste(struct store *store, struct effort *effort)
{
    const struct segments *segments = &store->segments;
    /* Waste can lie all in one stretch, so when there is much, search on until it is found. */
    size_t wanted = is_wasteful(store) ? segments->waste / segments->count : 0;
    struct segment *best = NULL;
    for (size_t i = 0; i < segments->count && (i < SEARCH_SEGMENTS || best->waste < wanted); i++) {
        struct segment *segment = next_segment(store);
        if (effort->sweeps < SWEEPS_MAX && needs_sweep(store, segment)) {
            sweep_for_room(store, segment, effort);
            return true;
        }
        if (best == NULL || segment->waste > best->waste)
            best = segment;
    }
    if (best == NULL || best->waste == 0 || (!is_wasteful(store) && best->waste < best->size / 2))
        return false;
    empty(store, best, SQUEEZE);
    return true;
}

static struct segment *eviction_victim(struct store *store)
{
    const struct segment_queue *probation = &store->segments.queues[QUEUE_PROBATION];
    struct segment *oldest_main = TAILQ_FIRST(&store->segments.queues[QUEUE_MAIN].list);
    if (oldest_main == NULL || probation->bytes > evictable_bytes(store) / PROBATION_DIVISOR)
        return TAILQ_FIRST(&probation->list);
    return oldest_main;
}

/* The limit of a store that evicts leaves out the blocks that were in transit when it was set. */
static bool is_within(const struct store *store, size_t more_bytes)
{
    ptrdiff_t adopted_bytes = store->options.evicts ? store->segments.adopted_bytes : 0;
    return store_bytes(store) + more_bytes + (size_t)MAX(-adopted_bytes, 0) <=
           store->options.limit_bytes + (size_t)MAX(adopted_bytes, 0);
}

static bool fits(const struct store *store, size_t item_bytes)
{
    return is_within(store, segments_cost(&store->segments, item_bytes));
}

static bool treat_for_room(struct store *store, size_t patience)
{
    struct effort *effort = &store->effort;
    /* Waste of one part in WASTE_DIVISOR takes that many segments to yield one. */
    if (effort->steps++ <= (size_t)WASTE_DIVISOR * 4 && reclaim_waste(store, effort))
        return true;
    struct segment *victim =
        store->options.evicts || store->options.evicts_expiring ? eviction_victim(store) : NULL;
    if (victim == NULL) {
        bool had_ghosts = ghosts_bytes(&store->ghosts) > 0;
        ghosts_free(&store->ghosts);
        return had_ghosts;
    }
    /* Keeping a large item copies nothing. */
    bool is_patient = victim->is_large ? effort->large_victims++ < store->segments.count * HEAT_MAX
                                       : effort->small_victims++ < patience;
    empty(store, victim, is_patient ? EVICT : EVICT_ALL);
    return true;
}

/* Reclaims or evicts from one segment, and returns false when none can be. `patience` is how
 * many segments may have their hot items kept. `lowest_bytes` is the least that the store has
 * held during the caller's loop: only going below it counts as progress. */
static bool step_for_room(struct store *store, size_t patience, size_t *lowest_bytes)
{
    bool has_treated = treat_for_room(store, patience);
    if (!has_treated || store_bytes(store) < *lowest_bytes)
        store->effort = (struct effort){0};
    *lowest_bytes = MIN(*lowest_bytes, store_bytes(store));
    return has_treated;
}

static bool fits_margin(const struct store *store, size_t bytes)
{
    size_t limit = store->options.limit_bytes;
    return store_bytes(store) + bytes < limit + limit / 16 + store->overdraft.extra_bytes;
}

static bool overdraw(struct store *store, size_t bytes)
{
    if (bytes > store->overdraft.reserved_bytes)
        return store->overdraft.extra_bytes > 0 && fits_margin(store, bytes);
    store->overdraft.reserved_bytes -= bytes;
    return true;
}

bool store_make_room(struct store *store, size_t bytes)
{
    size_t item_bytes = sizeof(struct item) + ITEM_EXTRA_BYTES_MAX + bytes;
    if (fits(store, item_bytes))
        return true;
    /* Maintenance has met a long run of hot items, and writes have used up the headroom
     * meanwhile. Keeping more of that run would free nothing and hold up this write, so evict
     * outright. */
    bool is_outrun = store->options.headroom_bytes > 0 &&
                     item_bytes < store->segments.segment_bytes &&
                     store->effort.small_victims >= PATIENCE_SEGMENTS;
    store->effort = (struct effort){0};
    for (size_t lowest_bytes = store_bytes(store); !fits(store, item_bytes);) {
        if (!step_for_room(store, is_outrun ? 0 : PATIENCE_SEGMENTS, &lowest_bytes))
            return store->options.evicts || overdraw(store, bytes);
    }
    return true;
}

bool store_can_take(struct store *store, size_t bytes)
{
    return store_make_room(store, bytes) || fits_margin(store, bytes);
}

bool store_can_take_entry(struct store *store, const struct entry *entry)
{
    bool is_counted =
        store->options.evicts && segments_block_for(&store->segments, entry->value) != NULL;
    return store_can_take(store, is_counted ? entry->key.bytes.length : entry_bytes(entry));
}

struct store_space store_space(const struct store *store)
{
    size_t limit = store->options.limit_bytes;
    size_t waste = is_wasteful(store) ? store->segments.waste : 0;
    size_t used = store_bytes(store) - MIN(waste, store_bytes(store));
    size_t kept = used - (store->options.evicts_expiring ? MIN(evictable_bytes(store), used) : 0);
    return (struct store_space){limit, limit - MIN(used, limit), limit - MIN(kept, limit),
                                store->options.evicts, store->options.evicts_expiring};
}

/* Short of a whole segment, so that the answer does not change with every write. */
static bool is_short(const struct store *store)
{
    return !is_within(store, store->segments.segment_bytes);
}

bool store_is_full(const struct store *store)
{
    return !store->options.evicts && is_short(store) && !is_wasteful(store) &&
           evictable_bytes(store) == 0;
}

static bool is_worth_compacting(const struct store *store, const struct segment *segment)
{
    if (store->segments.queues[segment->queue].open == segment)
        return false;
    if (store->untidy > 0)
        return segment->garbage > segment->size / 10;
    bool is_mostly_garbage = segment->garbage > segment->used - segment->used / 8;
    return is_mostly_garbage || (segment->garbage > segment->size / 3 &&
                                 store->segments.garbage > store->segments.bytes / 3);
}

static bool must_shrink(const struct store *store)
{
    return store->options.evicts && store->segments.count > 0 &&
           !is_within(store, store->options.headroom_bytes);
}

/* While the limit itself holds, there is time to pass over any number of hot items. */
static void shrink(struct store *store)
{
    size_t patience = is_within(store, 0) ? store->segments.count * HEAT_MAX : PATIENCE_SEGMENTS;
    size_t done_bytes = 0;
    size_t lowest_bytes = store_bytes(store);
    do {
        step_for_room(store, patience, &lowest_bytes);
        done_bytes += store->segments.segment_bytes;
    } while (done_bytes < HURRIED_BYTES && must_shrink(store) &&
             !is_within(store, store->options.headroom_bytes / 2));
}

bool store_is_pressed(const struct store *store)
{
    return must_shrink(store) || store_is_flushing(store) || blocks_freed_bytes() > 0;
}

bool store_maintain(struct store *store)
{
    store->segments.adopted_bytes = 0;
    ghosts_trim(&store->ghosts, evictable_items(store));
    if (blocks_freed_bytes() > 0) {
        blocks_give_back(BLOCKS_STEP_BYTES);
        return true;
    }
    if (must_shrink(store)) {
        shrink(store);
        return true;
    }
    if (!store->options.evicts && is_short(store) && reclaim_waste(store, &(struct effort){0}))
        return true;
    size_t count = store->segments.count;
    for (size_t left = MAX(MIN(count, MAINTAIN_SEGMENTS), count / MAINTAIN_DIVISOR); left > 0;
         left--) {
        struct segment *segment = next_segment(store);
        if (needs_sweep(store, segment)) {
            sweep(store, segment);
            release_if_empty(store, segment);
            return true;
        }
        if (is_worth_compacting(store, segment)) {
            empty(store, segment, COMPACT);
            return true;
        }
        store->untidy -= store->untidy > 0;
    }
    return store_is_flushing(store) || (store->untidy > 0 && store->segments.count > 0);
}
