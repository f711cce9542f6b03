/* The in-memory store: versioned items and tombstones under a memory limit. cluster/host/storage.h
 * has the half of its interface that replication uses.
 *
 * Items (item.h) are appended to segments (segments.h), and found through the index (index.h).
 * reclaim.c gets memory back by moving or dropping a whole segment's items. An entry points into
 * its item, so it is void after any call that writes or makes room. */
#ifndef HEARSAY_NODE_STORE_STORE_H
#define HEARSAY_NODE_STORE_STORE_H

#include "cluster/host/storage.h"
#include "node/store/locks.h"
#include "node/store/ranking.h"

struct store_options {
    size_t limit_bytes;
    bool evicts;
    bool evicts_expiring; /* without `evicts`: items with a deadline may go all the same */
    uint64_t seed;
    uint32_t (*key_position)(struct slice key);
    uint32_t unused_bits; /* the low bits that no key's position has */
    unsigned part_bits;   /* 0 for the default */
    size_t segment_bytes; /* 0 to suit the limit */
    /* Maintenance keeps this much of the limit free, so that writes seldom wait for evictions. */
    size_t headroom_bytes;

    /* Optional. None may call the store. */
    void *context;
    /* An item or a tombstone went for lack of memory. */
    void (*on_evict)(void *context, const struct key *key, uint64_t version, bool is_tombstone);
    /* An item was read while memory is getting short. Followers see no reads, and would evict
     * their copies of the hottest keys unless they were told. */
    void (*on_hot)(void *context, const struct key *key);
    /* What a key reads as has changed, by anything but a flush. The key may lack its hash. */
    void (*on_change)(void *context, const struct key *key);
};

struct store_stats {
    size_t bytes;
    size_t items; /* tombstones apart */
    size_t tombstones;
    uint64_t evictions;
    uint64_t expirations;
};

struct store *store_new(const struct store_options *options);
void store_free(struct store *store);

void store_set_time(struct store *store, int64_t now_ms);

/* Takes effect at the next store_make_room() or store_maintain(). */
void store_set_limit(struct store *store, size_t limit_bytes);

/* What a store that may not evict grants to writes that can no longer be refused. */
struct overdraft {
    size_t reserved_bytes; /* in all, however full it is */
    size_t extra_bytes;    /* beyond its margin */
};

/* All zeroes ends it. */
void store_set_overdraft(struct store *store, struct overdraft overdraft);

const struct locks *store_locks(const struct store *store);

/* Finds a key that is neither deleted nor expired. Only store_get() counts as a read. */
bool store_get(struct store *store, const struct key *key, struct entry *entry);
bool store_peek(struct store *store, const struct key *key, struct entry *entry);

/* The reads of a key that eviction has counted lately, from 0 to 3. */
unsigned store_heat(struct store *store, const struct key *key);

/* The version of the database's last flush, or 0. */
uint64_t store_flushed(const struct store *store, unsigned database);

/* Replaces whatever the key holds, and returns whether the key existed. It makes no room, so
 * call store_make_room() first. In return it moves no other item, and the entry may point into
 * the store. */
bool store_put(struct store *store, const struct entry *entry);

/* Whether a value of this length has a block, and so is not copied to be renamed, resized or sent.
 */
bool store_is_large(const struct store *store, size_t length);

/* Lets the caller change the entry's value where it lies, before telling store_patch() what it did.
 * A large value is also made `length` long, with zeroes; see the entry for whether it was. Make
 * room first, as for that patch. */
void store_open_value(struct store *store, struct entry *entry, size_t length);

/* Does a bounded step of expiry, flushing and compaction. Returns true when more is waiting. */
bool store_maintain(struct store *store);

/* Whether store_maintain() should not wait for its usual time. */
bool store_is_pressed(const struct store *store);

/* While this holds, counts still include flushed keys. */
bool store_is_flushing(const struct store *store);

/* For clients' cursors, which have few bits to spare. A part is one page, or several of up to some
 * 2,000 keys if it is crowded. This visits a page, starting from 0, and returns the next, or 0
 * after the last. The visitor must return SCAN_ON. */
uint16_t store_scan_page(struct store *store, struct arc piece, uint16_t page, scan_visitor *visit,
                         void *context);
bool store_is_crowded(const struct store *store, uint32_t position);

/* The keys of `database`, or of DATABASE_ALL, at these positions. */
size_t store_count(struct store *store, unsigned database, struct arcs arcs);

/* Fills an empty ranking with the clients' keys at these positions that have the longest values.
 * Its work is bounded: false means that it may have missed some, and that the next call will get
 * further. The keys point into the store, as entries do. */
bool store_rank_largest(struct store *store, struct arcs arcs, struct ranking *ranking);

struct expiring {
    size_t count;
    uint64_t mean_ttl_ms; /* within 100 ms; 0 if there are none */
};

/* Those of the same keys that have a deadline. */
struct expiring store_expiring(struct store *store, unsigned database, struct arcs arcs);

struct store_stats store_stats(const struct store *store);

#endif
