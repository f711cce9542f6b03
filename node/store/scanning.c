/* Visiting the items of a piece of the ring, and purging them. */
#include "node/store/internal.h"

#include "common/alloc.h"

struct scan {
    struct store *store;
    struct arc piece;
    bool is_whole_part;
    bool has_one_position; /* so that no key need be hashed to find it */
    bool shows_flushed;
    scan_visitor *visit;
    void *context;
};

static unsigned scan_item(void *context, struct item *item)
{
    struct scan *scan = context;
    struct store *store = scan->store;
    struct entry entry = {.key = {.bytes = item_key(item), .database = (uint8_t)item->database}};
    entry.key.position = scan->has_one_position
                             ? scan->piece.first
                             : position_of(store, entry.key.bytes, item->database);
    if (entry.key.position < scan->piece.first || entry.key.position > scan->piece.last ||
        (is_flushed(store, item) && !scan->shows_flushed))
        return SCAN_ON;
    describe_item(store, item, &entry);
    unsigned verdict = scan->visit(scan->context, &entry);
    if (verdict & SCAN_REMOVE) {
        note_removal(store, &entry.key, item);
        free_item(store, entry.key.position, item);
    }
    return verdict;
}

static struct scan scan_of(struct store *store, struct arc piece, scan_visitor *visit,
                           void *context)
{
    uint32_t within_part = store_part_end(store, 0);
    bool is_whole_part = piece.last - piece.first == within_part;
    bool has_one_position = is_whole_part && (within_part & ~store->options.unused_bits) == 0;
    return (struct scan){store, piece, is_whole_part, has_one_position, false, visit, context};
}

bool store_scan(struct store *store, struct arc piece, uint32_t *cursor, scan_visitor *visit,
                void *context)
{
    struct scan scan = scan_of(store, piece, visit, context);
    return index_scan(&store->index, piece.first, cursor, scan_item, &scan);
}

bool store_is_crowded(const struct store *store, uint32_t position)
{
    return store->index.parts[part_number(store, position)].is_directory;
}

uint16_t store_scan_page(struct store *store, struct arc piece, uint16_t page, scan_visitor *visit,
                         void *context)
{
    struct scan scan = scan_of(store, piece, visit, context);
    return index_scan_page(&store->index, piece.first, page, scan_item, &scan);
}

struct purge {
    const struct segments *segments;
    size_t segments_bytes; /* as last seen */
    size_t *budget;
};

/* Giving a kilobyte back to the kernel takes about as long as removing an item. */
static void charge_purge(struct purge *purge, size_t items)
{
    size_t work = items + (purge->segments_bytes - purge->segments->bytes) / 1024;
    purge->segments_bytes = purge->segments->bytes;
    *purge->budget -= MIN(*purge->budget, work);
}

static unsigned purge_entry(void *context, const struct entry *entry)
{
    struct purge *purge = context;
    (void)entry;
    charge_purge(purge, 1);
    return *purge->budget > 0 ? SCAN_REMOVE : SCAN_REMOVE | SCAN_PAUSE;
}

bool store_purge(struct store *store, struct arc piece, size_t *budget)
{
    struct purge purge = {&store->segments, store->segments.bytes, budget};
    struct scan scan = scan_of(store, piece, purge_entry, &purge);
    uint32_t cursor = 0;
    scan.shows_flushed = true;
    bool finished = index_scan(&store->index, piece.first, &cursor, scan_item, &scan);
    charge_purge(&purge, 0);
    if (finished && scan.is_whole_part && store_watermark(store, piece.first) != 0)
        store->watermarks[part_number(store, piece.first)] = 0;
    store->untidy = store->segments.count * 2;
    return finished;
}
