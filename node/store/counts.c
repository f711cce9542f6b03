/* How many items lie in a set of arcs, without visiting them. Each part has a count. So has each
 * piece of a part that has been asked about: it is scanned once, and kept up to date from then on.
 */
#include "node/store/internal.h"

#include <stdlib.h>

#include "common/alloc.h"

enum {
    PIECES_PER_PART_MAX = 8
};

struct piece {
    struct piece *next; /* an older one in the same part; no two overlap */
    struct arc arc;
    uint32_t items[DATABASE_COUNT];
};

static bool covers(const struct piece *piece, uint32_t position)
{
    return position >= piece->arc.first && position <= piece->arc.last;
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
    if (store->counts.pieces == NULL)
        return;
    for (struct piece *piece = store->counts.pieces[part]; piece != NULL; piece = piece->next) {
        if (covers(piece, position))
            piece->items[item->database] += (uint32_t)change;
    }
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
    for (int database = 0; database < DATABASE_COUNT; database++)
        free(store->counts.by_part[database]);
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
    if (item->type != ENTRY_TOMBSTONE &&
        covers(census->piece, position_of(census->store, item_key(item), item->database)))
        census->piece->items[item->database]++;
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

/* `arc` is either a run of whole parts or a piece of one. */
static size_t count_stretch(struct store *store, unsigned database, struct arc arc, bool is_piece)
{
    const struct piece *piece = is_piece ? piece_of(store, arc) : NULL;
    size_t count = 0;
    for (unsigned each = 0; each < DATABASE_COUNT; each++) {
        const uint32_t *by_part = store->counts.by_part[each];
        if (by_part == NULL || !is_among(each, database))
            continue;
        if (is_piece) {
            count += piece->items[each];
            continue;
        }
        for (size_t i = part_number(store, arc.first); i <= part_number(store, arc.last); i++)
            count += by_part[i];
    }
    return count;
}

size_t store_count(struct store *store, unsigned database, struct arcs arcs)
{
    uint64_t part_width = RING_POSITIONS >> store->options.part_bits;
    size_t count = 0;
    for (size_t i = 0; i < arcs.count; i++) {
        uint64_t end = (uint64_t)arcs.at[i].last + 1;
        for (uint64_t first = arcs.at[i].first; first < end;) {
            bool is_piece = first % part_width != 0 || end - first < part_width;
            uint32_t last = is_piece ? MIN(store_part_end(store, (uint32_t)first), arcs.at[i].last)
                                     : (uint32_t)(end - end % part_width - 1);
            count += count_stretch(store, database, (struct arc){(uint32_t)first, last}, is_piece);
            first = (uint64_t)last + 1;
        }
    }
    return count;
}
