/* The index from keys to items: one small hash table for each part of the ring, so that moving an
 * arc visits only that arc and no table is ever slow to grow. A part that outgrows one table, as
 * under a single {tag}, becomes a directory of them (extendible hashing).
 *
 * A slot is an item's address with 16 bits of its hash, the tag, on top. Each table keeps its
 * slots sorted by tag, so a miss ends early and a tag is a cursor that survives resizing. */
#ifndef HEARSAY_NODE_STORE_INDEX_H
#define HEARSAY_NODE_STORE_INDEX_H

#include "node/store/item.h"
#include "node/store/slabs.h"

struct table {
    union {
        uint64_t *slots;
        struct table **directory;
    };
    uint16_t capacity;
    uint16_t count;
    uint8_t depth; /* how many top bits of the hash pick this table, or a directory's entry */
    uint8_t size_class;
    bool is_directory;
};

struct index {
    struct table *parts;
    unsigned shift; /* from a position to its part */
    uint64_t seed;
    struct slabs slabs;
};

static inline size_t index_bytes(const struct index *index)
{
    return (sizeof(struct table) << (32 - index->shift)) + index->slabs.bytes;
}

enum {
    TAG_SHIFT = 48
};

static inline struct item *slot_item(uint64_t slot)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): the slot is a tagged pointer */
    return (struct item *)(uintptr_t)(slot & ((UINT64_C(1) << TAG_SHIFT) - 1));
}

static inline void slot_point(uint64_t *slot, const struct item *item)
{
    *slot = (*slot >> TAG_SHIFT << TAG_SHIFT) | (uintptr_t)item;
}

void index_init(struct index *index, unsigned part_bits, uint64_t seed);
void index_destroy(struct index *index);

void index_prefetch_part(const struct index *index, const struct key *key);
void index_prefetch_slot(const struct index *index, const struct key *key);
void index_prefetch_item(const struct index *index, const struct key *key);

/* A slot stays valid until the next insertion or removal. */
uint64_t *index_find(const struct index *index, const struct key *key);
void index_insert(struct index *index, const struct key *key, const struct item *item);
void index_remove(struct index *index, const struct key *key, uint64_t *slot);

/* As store_scan(), over the whole part of `position`. A removed item is the visitor's to free. */
typedef unsigned index_visitor(void *context, struct item *item);
bool index_scan(struct index *index, uint32_t position, uint32_t *cursor, index_visitor *visit,
                void *context);

/* As store_scan_page(). */
uint16_t index_scan_page(struct index *index, uint32_t position, uint16_t page,
                         index_visitor *visit, void *context);

#endif
