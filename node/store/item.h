/* An item as it lies in a segment, with no padding:
 *
 *   | header, 16 | key | deadline, 6 | origin, 8 | token, 8, and meta flags, 1 | last read, 4 |
 *   | restated from, 8 | flags, 4 | value |
 *
 * Each field between the key and the value is there only if the header says so. The origin's top
 * bit is the entry's `has_displaced`. A large item's value lies elsewhere (segments.h).
 */
#ifndef HEARSAY_NODE_STORE_ITEM_H
#define HEARSAY_NODE_STORE_ITEM_H

#include <endian.h>

#include "cluster/host/storage.h"
#include "common/copy.h"
#include "common/hash.h"

enum {
    DEADLINE_BYTES = 6,
    ORIGIN_BYTES = 8,
    TOKEN_BYTES = 9,
    RESTATED_BYTES = 8,
    ITEM_EXTRA_BYTES_MAX =
        DEADLINE_BYTES + ORIGIN_BYTES + TOKEN_BYTES + RESTATED_BYTES + 2 * sizeof(uint32_t),
    HEAT_MAX = 3,
};

#define DISPLACED_BIT (UINT64_C(1) << 63)

struct __attribute__((packed)) item {
    uint64_t version;
    unsigned value_length : 30; /* a tombstone that was an item keeps it, as waste */
    unsigned heat : 2;          /* reads since eviction last passed it */
    unsigned key_length : 15;
    unsigned has_origin : 1;
    unsigned database : 5;
    unsigned type : 3;
    unsigned has_deadline : 1;
    unsigned has_flags : 1;
    unsigned told_hot : 1; /* its replicas have heard of those reads */
    unsigned is_garbage : 1;
    unsigned has_token : 1;
    unsigned is_timed : 1;
    unsigned was_fetched : 1;
    unsigned is_restated : 1;
};

_Static_assert(sizeof(struct item) == 16, "the header is paid for on every key");

/* What follows the header. */
static inline char *item_bytes(const struct item *item)
{
    return (char *)(item + 1);
}

static inline size_t item_origin_offset(const struct item *item)
{
    return item->key_length + (size_t)item->has_deadline * DEADLINE_BYTES;
}

static inline size_t item_token_offset(const struct item *item)
{
    return item_origin_offset(item) + (size_t)item->has_origin * ORIGIN_BYTES;
}

static inline size_t item_time_offset(const struct item *item)
{
    return item_token_offset(item) + (size_t)item->has_token * TOKEN_BYTES;
}

static inline size_t item_restated_offset(const struct item *item)
{
    return item_time_offset(item) + (size_t)item->is_timed * sizeof(uint32_t);
}

static inline size_t item_value_offset(const struct item *item)
{
    return item_restated_offset(item) + (size_t)item->is_restated * RESTATED_BYTES +
           (size_t)item->has_flags * sizeof(uint32_t);
}

static inline void item_set_time(struct item *item, int64_t time_ms)
{
    if (item->is_timed)
        memcpy(item_bytes(item) + item_time_offset(item), &(uint32_t){(uint32_t)(time_ms / 1000)},
               sizeof(uint32_t));
}

/* Gives the entry the item's origin, token, `restated_from`, meta flags and idle time. */
static inline void item_read_meta(const struct item *item, int64_t now_ms, struct entry *entry)
{
    uint32_t time_s = (uint32_t)(now_ms / 1000);
    entry->token = entry->origin = entry->restated_from = 0;
    if (item->is_restated)
        memcpy(&entry->restated_from, item_bytes(item) + item_restated_offset(item),
               RESTATED_BYTES);
    if (item->has_origin)
        memcpy(&entry->origin, item_bytes(item) + item_origin_offset(item), ORIGIN_BYTES);
    entry->has_displaced = entry->origin & DISPLACED_BIT;
    entry->origin &= ~DISPLACED_BIT;
    entry->meta =
        (uint8_t)((item->is_timed ? META_TIMED : 0) | (item->was_fetched ? META_FETCHED : 0));
    if (item->has_token) {
        memcpy(&entry->token, item_bytes(item) + item_token_offset(item), sizeof entry->token);
        entry->meta |= (uint8_t)item_bytes(item)[item_time_offset(item) - 1];
    }
    if (item->is_timed)
        memcpy(&time_s, item_bytes(item) + item_time_offset(item), sizeof time_s);
    entry->idle_s = (uint32_t)(now_ms / 1000) - time_s;
}

/* An entry with only what decides whether a flush voids the item. */
static inline struct entry item_lineage(const struct item *item)
{
    struct entry entry = {.version = item->version};
    if (item->has_origin || item->has_token)
        item_read_meta(item, 0, &entry);
    return entry;
}

static inline size_t item_size(const struct item *item)
{
    return sizeof *item + item_value_offset(item) + item->value_length;
}

static inline struct slice item_key(const struct item *item)
{
    return (struct slice){item_bytes(item), item->key_length};
}

/* 0 for never. */
static inline int64_t item_deadline(const struct item *item)
{
    uint32_t low;
    uint16_t high;
    if (!item->has_deadline)
        return 0;
    memcpy(&low, item_bytes(item) + item->key_length, sizeof low);
    memcpy(&high, item_bytes(item) + item->key_length + sizeof low, sizeof high);
    return (int64_t)le16toh(high) << 32 | le32toh(low);
}

static inline uint32_t item_flags(const struct item *item)
{
    uint32_t flags = 0;
    if (item->has_flags)
        memcpy(&flags, item_bytes(item) + item_value_offset(item) - sizeof flags, sizeof flags);
    return flags;
}

/* Fills in what follows the header, and the value at `value`. The entry's bytes may be the item's
 * own. */
static inline void item_fill(struct item *item, char *value, const struct entry *entry)
{
    uint64_t deadline = htole64((uint64_t)entry->expires_ms);
    uint64_t origin = entry->origin | (entry->has_displaced ? DISPLACED_BIT : 0);
    if (item->key_length > 0)
        memmove(item_bytes(item), entry->key.bytes.data, item->key_length);
    if (item->value_length >= COLD_COPY_BYTES_MIN && value != entry->value.data)
        copy_cold(value, entry->value.data, item->value_length);
    else if (item->value_length > 0 && value != entry->value.data)
        memmove(value, entry->value.data, item->value_length);
    if (item->has_deadline)
        memcpy(item_bytes(item) + item->key_length, &deadline, DEADLINE_BYTES);
    if (item->has_origin)
        memcpy(item_bytes(item) + item_origin_offset(item), &origin, ORIGIN_BYTES);
    if (item->has_token) {
        memcpy(item_bytes(item) + item_token_offset(item), &entry->token, sizeof entry->token);
        item_bytes(item)[item_time_offset(item) - 1] =
            (char)(entry->meta & (META_STALE | META_WON));
    }
    if (item->is_restated)
        memcpy(item_bytes(item) + item_restated_offset(item), &entry->restated_from,
               RESTATED_BYTES);
    if (item->has_flags)
        memcpy(item_bytes(item) + item_value_offset(item) - sizeof entry->flags, &entry->flags,
               sizeof entry->flags);
}

/* Seeded per process, so that nobody can choose keys that collide. */
static inline uint32_t key_hash(struct slice key, unsigned database, uint64_t seed)
{
    return (uint32_t)hash_xxh3(key, seed + database);
}

#endif
