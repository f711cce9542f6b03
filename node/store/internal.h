/* What the store's own files share. */
#ifndef HEARSAY_NODE_STORE_INTERNAL_H
#define HEARSAY_NODE_STORE_INTERNAL_H

#include "node/store/ghosts.h"
#include "node/store/index.h"
#include "node/store/segments.h"
#include "node/store/store.h"

/* How many items each database has in each part of the ring, and in some pieces of parts. Each
 * array is allocated on first use. */
struct counts {
    uint32_t *by_part[DATABASE_COUNT];
    struct deadlines *deadlines_by_part[DATABASE_COUNT];
    struct piece **pieces; /* a list for each part */
};

/* The work done since making room last freed anything. Each count has a limit, past which
 * reclaim.c turns to a harsher method, so that a write never waits for long. They are separate
 * so that fruitless sweeps do not bring on the eviction of hot items. */
struct effort {
    size_t steps;
    size_t sweeps;
    size_t small_victims;
    size_t large_victims;
};

struct store {
    struct index index;
    struct segments segments;
    struct ghosts ghosts;
    struct store_options options;
    int64_t now_ms;
    /* The version of each database's last flush. An item whose origin is no later reads as
     * missing at once, and its memory is swept up afterwards. */
    uint64_t flushed[DATABASE_COUNT];
    /* Tombstones up to this version may go: no member can still bring an older value. */
    uint64_t horizon;
    /* For each part, the highest version that it has forgotten. Without it, a merge could bring
     * back a value older than one that was evicted or deleted here. */
    uint64_t *watermarks;
    struct counts counts;
    struct locks locks;
    struct overdraft overdraft;
    struct store_stats stats;
    size_t recent_items;
    struct effort effort;
    size_t sweep_place; /* the next segment for maintenance to look at */
    /* How many more segments to compact even for a little garbage. A purge or flush leaves some
     * in all of them, which the usual threshold would never give back. */
    size_t untidy;
    uint64_t searched_arcs; /* the checksum of those that store_rank_largest() was last given */
};

static inline bool is_among(unsigned database, unsigned choice)
{
    return choice == DATABASE_ALL ? database < CLIENT_DATABASES : database == choice;
}

static inline size_t part_count(const struct store *store)
{
    return (size_t)1 << store->options.part_bits;
}

static inline size_t part_number(const struct store *store, uint32_t position)
{
    return position >> store->index.shift;
}

static inline size_t store_bytes(const struct store *store)
{
    return store->segments.bytes + index_bytes(&store->index) + ghosts_bytes(&store->ghosts);
}

static inline bool is_flushed(const struct store *store, const struct item *item)
{
    uint64_t flushed = store->flushed[item->database];
    if (flushed == 0)
        return false;
    struct entry lineage = item_lineage(item);
    return entry_is_erased_by(&lineage, flushed);
}

/* Whether the item counts as a tombstone: it has expired, or a flush voids it without erasing it.
 */
static inline bool has_lapsed(const struct store *store, const struct item *item)
{
    int64_t deadline_ms = item_deadline(item);
    uint64_t flushed = store->flushed[item->database];
    if (deadline_ms != 0 && deadline_ms <= store->now_ms)
        return true;
    if (flushed == 0 || !item->has_origin)
        return false;
    struct entry lineage = item_lineage(item);
    return entry_origin(&lineage) <= flushed;
}

/* Whether an item that is no tombstone reads as missing all the same. */
static inline bool is_void(const struct store *store, const struct item *item)
{
    return is_flushed(store, item) || has_lapsed(store, item);
}

static inline void note_change(const struct store *store, const struct key *key)
{
    if (store->options.on_change != NULL)
        store->options.on_change(store->options.context, key);
}

/* For an item that is about to leave the index with nothing in its place. */
static inline void note_removal(const struct store *store, const struct key *key,
                                const struct item *item)
{
    if (item->type != ENTRY_TOMBSTONE && !is_flushed(store, item))
        note_change(store, key);
}

/* store.c */

uint32_t position_of(const struct store *store, struct slice key, unsigned database);

/* The item's key, prepared. */
struct key key_of(const struct store *store, const struct item *item);

/* Updates its segment's figures, by which maintenance knows when to sweep there. Call it when an
 * item is new, has moved or has a new deadline. */
void enter_item(struct store *store, struct item *item);

/* Turns an item into a tombstone where it lies. */
void make_tombstone(struct store *store, const struct key *key, struct item *item);

/* Makes garbage of an item that the index no longer points to. A large item's segment stays until
 * release_if_empty(). */
void retire_item(struct store *store, uint32_t position, struct item *item);
void release_if_empty(struct store *store, struct segment *segment);

/* Both of those. */
void free_item(struct store *store, uint32_t position, struct item *item);

/* The key's item, as store_peek() finds it, or NULL. */
struct item *find_live(struct store *store, const struct key *key, struct entry *entry);

/* Fills in all of the entry but its key. An expired item reads as a tombstone. */
void describe_item(const struct store *store, const struct item *item, struct entry *entry);

/* counts.c */

/* `change` is 1 for an item or tombstone that enters the index, and -1 for one that leaves. */
void count_item(struct store *store, uint32_t position, const struct item *item, int change);

/* Its part that concerns the deadline, for an item that is overwritten where it lies. */
void count_deadline(struct store *store, uint32_t position, const struct item *item, int change);
void counts_free(struct store *store);

#endif
