/* What the store's own files share. */
#ifndef HEARSAY_NODE_STORE_INTERNAL_H
#define HEARSAY_NODE_STORE_INTERNAL_H

#include "node/store/ghosts.h"
#include "node/store/index.h"
#include "node/store/segments.h"
#include "node/store/store.h"

/* Of items. Each table is allocated on first use. */
struct counts {
    uint32_t *by_part[DATABASE_COUNT];
    struct piece **pieces; /* a list for each part */
};

/* What has been tried since making room last gained anything. Each kind has its own bound, so that
 * fruitless sweeps do not use up the patience that keeps hot items. */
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
    uint64_t flushed[DATABASE_COUNT]; /* what has its origin up to these is gone */
    uint64_t horizon;
    uint64_t *watermarks; /* by part */
    struct counts counts;
    struct store_stats stats;
    struct effort effort;
    size_t sweep_place; /* the next segment for maintenance to look at */
    size_t untidy;      /* how many more to look at closely, after a purge or flush */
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
    return flushed != 0 && item_origin(item) <= flushed;
}

static inline bool is_expired(const struct store *store, const struct item *item)
{
    int64_t deadline_ms = item_deadline(item);
    return deadline_ms != 0 && deadline_ms <= store->now_ms;
}

/* store.c */

/* The item's key, prepared. */
struct key key_of(const struct store *store, const struct item *item);

/* Enters an item in its segment's books: when it is new, has moved or has a new deadline. */
void enter_item(struct store *store, struct item *item);

/* Turns an item into a tombstone where it lies. */
void make_tombstone(struct store *store, const struct key *key, struct item *item);

/* Makes garbage of an item that the index no longer points to. A large item's segment stays until
 * release_if_empty(). */
void retire_item(struct store *store, uint32_t position, struct item *item);
void release_if_empty(struct store *store, struct segment *segment);

/* Both of those. */
void free_item(struct store *store, uint32_t position, struct item *item);

/* Fills in all of the entry but its key. An expired item reads as a tombstone. */
void describe_item(const struct store *store, const struct item *item, struct entry *entry);

/* counts.c */

/* `change` is 1 for an item or tombstone that enters the index, and -1 for one that leaves. */
void count_item(struct store *store, uint32_t position, const struct item *item, int change);
void counts_free(struct store *store);

#endif
