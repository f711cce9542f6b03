/* All that the cluster asks of the store. node/store implements it. */
#ifndef HEARSAY_CLUSTER_STORAGE_H
#define HEARSAY_CLUSTER_STORAGE_H

#include "cluster/ring/arcs.h"
#include "common/request.h"

struct store;

enum entry_type {
    ENTRY_TOMBSTONE = 0,
    ENTRY_STRING = 1,
    ENTRY_HASH = 2,
    ENTRY_SET = 3,
    ENTRY_SORTED_SET = 4,
    ENTRY_LIST = 5,
    ENTRY_TYPE_LAST = ENTRY_LIST,
};

/* As Redis's TYPE gives it. */
static inline const char *entry_type_name(unsigned type)
{
    static const char *const names[] = {"none", "string", "hash", "set", "zset", "list"};
    return names[type <= ENTRY_TYPE_LAST ? type : ENTRY_TOMBSTONE];
}

static inline bool entry_type_is_collection(unsigned type)
{
    return type >= ENTRY_SET && type <= ENTRY_LIST;
}

/* A key's state. What comes from the store points into it, until the store is next changed. */
struct entry {
    struct key key;
    struct slice value;
    uint64_t version;
    int64_t expires_ms; /* on this node's clock; 0 for never */
    uint64_t token;     /* for compare-and-swap, where that is not the version; otherwise 0 */
    /* The version of the oldest value that this one was built on, or 0 if that is the token. A
     * flush that covers the origin voids the entry, however late the news of it comes. */
    uint64_t origin;
    /* The version that it had when a client last changed it, if a merge or an undo has given it a
     * new one since; otherwise 0. */
    uint64_t restated_from;
    uint32_t flags;
    uint32_t idle_s; /* with META_TIMED */
    uint8_t type;
    uint8_t meta;
    /* It took the place of a value with a later origin, as a rename can. A flush might have spared
     * that value, so if one voids this, a tombstone must stay to outrank what is older still. */
    bool has_displaced;
};

/* A new expiry or meta flag is a new version, but leaves the token as it was. So the token is the
 * age of the value itself, by which two copies of a key are ranked at a merge. */
static inline uint64_t entry_token(const struct entry *entry)
{
    return entry->token != 0 ? entry->token : entry->version;
}

static inline uint64_t entry_origin(const struct entry *entry)
{
    return entry->origin != 0 ? entry->origin : entry_token(entry);
}

/* When a client last changed its value, its expiry or its meta flags. */
static inline uint64_t entry_changed_at(const struct entry *entry)
{
    return entry->restated_from != 0 ? entry->restated_from : entry->version;
}

/* The `has_displaced` of an entry that takes the place of `old`. */
static inline bool entry_displaces(const struct entry *entry, const struct entry *old)
{
    return entry->origin != 0 && (old->has_displaced || entry_origin(old) > entry->origin);
}

/* Whether nothing is left of the entry after a flush of all up to `version`. */
static inline bool entry_is_erased_by(const struct entry *entry, uint64_t version)
{
    return (entry->has_displaced ? entry_token(entry) : entry_origin(entry)) <= version;
}

/* A tombstone of the entry's rank. */
static inline struct entry entry_tombstone(const struct entry *entry)
{
    return (struct entry){.key = entry->key,
                          .version = entry->version,
                          .token = entry->token,
                          .restated_from = entry->restated_from};
}

static inline bool entry_outranks(const struct entry *a, const struct entry *b)
{
    if (entry_token(a) != entry_token(b))
        return entry_token(a) > entry_token(b);
    if (entry_changed_at(a) != entry_changed_at(b))
        return entry_changed_at(a) > entry_changed_at(b);
    return a->version > b->version;
}

static inline size_t entry_bytes(const struct entry *entry)
{
    return entry->key.bytes.length + entry->value.length;
}

/* Every key given to the store is prepared first, which sets its position and hash. Finding it then
 * takes three fetches from memory, each naming the next. Preparing starts the first, and each pass
 * of store_warm() over a batch of keys starts one more. */
enum {
    WARM_PASSES = 2,
    WARM_PASS_COLD = WARM_PASSES, /* starts the first fetch, where store_prepare_cold() did not */
};
void store_prepare(const struct store *store, struct key *key);
void store_prepare_cold(const struct store *store, struct key *key); /* starts no fetch */
void store_warm(const struct store *store, const struct key *key, unsigned pass);

/* The store is cut into parts by position. Each has a watermark: the highest version that it has
 * forgotten. A key that the store lacks may have been written or deleted at any version up to it.
 */
uint32_t store_part_end(const struct store *store, uint32_t position);
uint64_t store_watermark(const struct store *store, uint32_t position);
void store_raise_watermark(struct store *store, uint32_t position, uint64_t version);

enum merge_outcome {
    MERGE_TAKEN,
    MERGE_KEPT,    /* the store has the same or something newer */
    MERGE_DOUBTED, /* the store may have forgotten something newer */
};

/* Takes `entry` unless the store has a later version. When `wary`, it must instead outrank what the
 * store has, or if that is nothing, be above the watermark. Two sides of a partition can give out
 * one version, so the serving member is wary of offers and its followers are not: its value then
 * prevails. It goes over the memory limit if it must; ask store_can_take() first. */
enum merge_outcome store_merge(struct store *store, const struct entry *entry, bool wary);

/* Like store_make_room(), with a margin over the limit for copies that are already on their way. */
bool store_can_take(struct store *store, size_t bytes);

/* The same for an entry, whose value may need no more room than it has already (common/block.h). */
bool store_can_take_entry(struct store *store, const struct entry *entry);

struct store_space {
    size_t limit_bytes;
    size_t unused_bytes; /* or that can be freed without evicting */
    size_t free_bytes;   /* with those of the items that `evicts_expiring` lets go */
    bool evicts;         /* anything */
    bool evicts_expiring;
};

struct store_space store_space(const struct store *store);

/* A change to part of an item. */
struct patch {
    struct entry entry;   /* as it is afterwards; of the value, only the length counts */
    uint64_t base;        /* the version that it builds on */
    struct slice splices; /* packed: an offset and the bytes to put there, repeated */
    bool is_spliced;      /* the store's value has been opened, and has them already */
    bool is_resized;      /* so applying it may take room for a whole new item */
    /* The value is that of `source`, unchanged, and `base` is that key's version. */
    bool is_rename;
    struct key source;
};

/* Returns false, having changed nothing, unless the key holds `base` and the splices fit. New
 * length that no splice covers is zeroes. Like store_put(), it makes no room. */
bool store_patch(struct store *store, const struct patch *patch);

/* The room to make for a patch. It is 0 for one that fits where the item is. */
size_t store_patch_cost(struct store *store, const struct patch *patch);

/* Whatever the key holds, a tombstone too. */
bool store_find(struct store *store, const struct key *key, struct entry *entry);

/* Forgets the key unless it is newer than `version`. */
void store_forget(struct store *store, const struct key *key, uint64_t version);

/* Counts a read that the key's owner served. */
void store_note_hot(struct store *store, const struct key *key);

enum scan_verdict {
    SCAN_ON = 0,
    SCAN_REMOVE = 1 << 0,
    SCAN_PAUSE = 1 << 1,
};

/* Returns enum scan_verdict bits, and must not call the store. */
typedef unsigned scan_visitor(void *context, const struct entry *entry);

/* Visits the entries in `piece`, which lies within one part, tombstones too. Returns true at the
 * end; after a pause, call it again with the same cursor, which starts at 0. An entry that is there
 * throughout is visited at least once, whatever happens in between. */
bool store_scan(struct store *store, struct arc piece, uint32_t *cursor, scan_visitor *visit,
                void *context);

/* Removes some of the entries in `piece`, counting the work against `budget`, without raising the
 * watermark. Returns true when none is left; if the piece is a whole part, its watermark is then 0.
 */
bool store_purge(struct store *store, struct arc piece, size_t *budget);

/* Evicts until a key and value of `bytes` fit, which moves items: call it before looking any up.
 * Returns false when they do not fit and the store may not evict. */
bool store_make_room(struct store *store, size_t bytes);

/* Everything in `database` (or DATABASE_ALL) up to `version` is gone, now and if it comes back. */
void store_flush(struct store *store, unsigned database, uint64_t version);

/* Every member has heard of all writes up to `version`, so their tombstones can go. */
void store_set_horizon(struct store *store, uint64_t version);

size_t store_item_count(const struct store *store);

/* Whether it holds a transaction's lock on the position. Takes constant time. */
bool store_is_locked(const struct store *store, uint32_t position);

/* Whether it holds an item that release 0.2 could not. */
bool store_has_recent_items(const struct store *store);

/* Whether it takes no more writes, because it is full and may not evict. */
bool store_is_full(const struct store *store);

#endif
