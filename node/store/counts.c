/* How many items lie in a set of arcs, and when they expire, without visiting them. Each part has
 * a count. So has each piece of a part that has been asked about: it is scanned once, and kept up
 * to date from then on. */
#include "node/store/internal.h"

#include <stdlib.h>

#include "common/alloc.h"

enum {
    PIECES_PER_PART_MAX = 8,
    TICK_MS = 100, /* so coarse that 4 million of the latest deadlines add up within 64 bits */
};

/* Of the items that have one. */
struct __attribute__((packed)) deadlines {
    uint32_t count;
    uint64_t sum_ticks;
};

struct piece {
    struct piece *next; /* an older one in the same part; no two overlap */
    struct arc arc;
    uint32_t items[DATABASE_COUNT];
    struct deadlines deadlines[DATABASE_COUNT];
};

static bool covers(const struct piece *piece, uint32_t position)
{
    return position >= piece->arc.first && position <= piece->arc.last;
}

static struct piece *piece_at(const struct store *store, uint32_t position)
{
    struct piece *piece =
        store->counts.pieces != NULL ? store->counts.pieces[part_number(store, position)] : NULL;
    while (piece != NULL && !covers(piece, position))
        piece = piece->next;
    return piece;
}

static void add_deadline(struct deadlines *deadlines, const struct item *item, int change)
{
    deadlines->count += (uint32_t)change;
    deadlines->sum_ticks += (uint64_t)(change * ((item_deadline(item) + TICK_MS / 2) / TICK_MS));
}

void count_deadline(struct store *store, uint32_t position, const struct item *item, int change)
{
    if (item_deadline(item) == 0)
        return;
    struct deadlines **by_part = &store->counts.deadlines_by_part[item->database];
    if (*by_part == NULL)
        *by_part = must_calloc(part_count(store), sizeof **by_part);
    add_deadline(&(*by_part)[part_number(store, position)], item, change);
    struct piece *piece = piece_at(store, position);
    if (piece != NULL)
        add_deadline(&piece->deadlines[item->database], item, change);
}

void count_item(struct store *store, uint32_t position, const struct item *item, int change)
{
    if (item->type == ENTRY_TOMBSTONE) {
        store->stats.tombstones += (size_t)change;
        return;
    }
    if (item->database == LOCK_DATABASE) {
        locks_count(&store->locks, position, item->value_length, change, store->now_ms);
        return;
    }
    size_t part = part_number(store, position);
    uint32_t **by_part = &store->counts.by_part[item->database];
    if (*by_part == NULL)
        *by_part = must_calloc(part_count(store), sizeof **by_part);
    (*by_part)[part] += (uint32_t)change;
    store->stats.items += (size_t)change;
    if (entry_type_is_collection(item->type))
        store->recent_items += (size_t)change;
    struct piece *piece = piece_at(store, position);
    if (piece != NULL)
        piece->items[item->database] += (uint32_t)change;
    count_deadline(store, position, item, change);
}

/* Drops the pieces that overlap `arc`, and all but the newest `kept` of the others. */
static void drop_pieces(struct piece **link, struct arc arc, size_t kept)
{
    while (*link != NULL) {
        struct piece *piece = *link;
        if (kept > 0 && (piece->arc.last < arc.first || piece->arc.first > arc.last)) {
            kept--;
            link = &piece->next;
        } else {
            *link = piece->next;
            free(piece);
        }
    }
}

void counts_free(struct store *store)
{
    for (int database = 0; database < DATABASE_COUNT; database++) {
        free(store->counts.by_part[database]);
        free(store->counts.deadlines_by_part[database]);
    }
    for (size_t part = 0; store->counts.pieces != NULL && part < part_count(store); part++)
        drop_pieces(&store->counts.pieces[part], (struct arc){0, UINT32_MAX}, 0);
    free(store->counts.pieces);
}

struct census {
    const struct store *store;
    struct piece *piece;
};

/* Expired and flushed items count, since count_item() will be told when they go. */
static unsigned count_in_piece(void *context, struct item *item)
{
    const struct census *census = context;
    if (item->type == ENTRY_TOMBSTONE ||
        !covers(census->piece, position_of(census->store, item_key(item), item->database)))
        return SCAN_ON;
    census->piece->items[item->database]++;
    if (item_deadline(item) != 0)
        add_deadline(&census->piece->deadlines[item->database], item, 1);
    return SCAN_ON;
}

static const struct piece *piece_of(struct store *store, struct arc arc)
{
    if (store->counts.pieces == NULL)
        store->counts.pieces = must_calloc(part_count(store), sizeof(struct piece *));
    struct piece **newest = &store->counts.pieces[part_number(store, arc.first)];
    for (const struct piece *piece = *newest; piece != NULL; piece = piece->next) {
        if (piece->arc.first == arc.first && piece->arc.last == arc.last)
            return piece;
    }
    drop_pieces(newest, arc, PIECES_PER_PART_MAX - 1);
    struct piece *piece = must_calloc(1, sizeof *piece);
    *piece = (struct piece){*newest, arc};
    *newest = piece;
    index_scan(&store->index, arc.first, &(uint32_t){0}, count_in_piece,
               &(struct census){store, piece});
    return piece;
}

/* Either a run of whole parts or a piece of one. */
struct stretch {
    const struct piece *piece; /* or NULL */
    size_t first_part;
    size_t last_part;
};

struct totals {
    size_t count;
    double sum_ticks;
};

typedef void stretch_adder(const struct counts *counts, unsigned database, struct stretch stretch,
                           struct totals *totals);

static void add_items(const struct counts *counts, unsigned database, struct stretch stretch,
                      struct totals *totals)
{
    size_t count = stretch.piece != NULL ? stretch.piece->items[database] : 0;
    for (size_t i = stretch.first_part; stretch.piece == NULL && i <= stretch.last_part; i++)
        count += counts->by_part[database][i];
    totals->count += count;
}

static void add_expiring(const struct counts *counts, unsigned database, struct stretch stretch,
                         struct totals *totals)
{
    const struct deadlines *by_part = counts->deadlines_by_part[database];
    for (size_t i = stretch.first_part; by_part != NULL && i <= stretch.last_part; i++) {
        struct deadlines some =
            stretch.piece != NULL ? stretch.piece->deadlines[database] : by_part[i];
        totals->count += some.count;
        totals->sum_ticks += (double)some.sum_ticks;
    }
}

static struct totals add_up(struct store *store, unsigned database, struct arcs arcs,
                            stretch_adder *add)
{
    uint64_t part_width = RING_POSITIONS >> store->options.part_bits;
    struct totals totals = {0};
    for (size_t i = 0; i < arcs.count; i++) {
        uint64_t end = (uint64_t)arcs.at[i].last + 1;
        for (uint64_t first = arcs.at[i].first; first < end;) {
            bool is_piece = first % part_width != 0 || end - first < part_width;
            uint32_t last = is_piece ? MIN(store_part_end(store, (uint32_t)first), arcs.at[i].last)
                                     : (uint32_t)(end - end % part_width - 1);
            struct arc arc = {(uint32_t)first, last};
            struct stretch stretch = {is_piece ? piece_of(store, arc) : NULL,
                                      part_number(store, arc.first), part_number(store, last)};
            for (unsigned each = 0; each < DATABASE_COUNT; each++) {
                if (store->counts.by_part[each] != NULL && is_among(each, database))
                    add(&store->counts, each, stretch, &totals);
            }
            first = (uint64_t)last + 1;
        }
    }
    return totals;
}

size_t store_count(struct store *store, unsigned database, struct arcs arcs)
{
    return add_up(store, database, arcs, add_items).count;
}

struct expiring store_expiring(struct store *store, unsigned database, struct arcs arcs)
{
    struct totals totals = add_up(store, database, arcs, add_expiring);
    double ttl_ms =
        totals.sum_ticks * TICK_MS / (double)MAX(totals.count, 1) - (double)store->now_ms;
    return (struct expiring){totals.count, ttl_ms > 0 ? (uint64_t)ttl_ms : 0};
}
