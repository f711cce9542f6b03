/* A set, sorted set or list, laid out within one value, so that the store and replication see only
 * bytes. A small one is packed (packed.h). A large one has an arena (arena.h), with buckets if it
 * has members (buckets.h) and a sequence if it has an order (sequence.h).
 *
 * Any bytes are safe to open. If they turn out to be no collection, collection_is_damaged() becomes
 * true, and whatever was read or written is to be thrown away.
 *
 * An element that is returned points into the collection until the next change. One that is passed
 * to be added must not. */
#ifndef HEARSAY_NODE_TYPES_COLLECTION_H
#define HEARSAY_NODE_TYPES_COLLECTION_H

#include "cluster/host/storage.h"
#include "node/types/buckets.h"
#include "node/types/packed.h"
#include "node/types/sequence.h"

/* It may point into itself, so it is never copied. */
struct collection {
    enum entry_type type;
    bool is_packed;
    struct arena arena; /* its `is_damaged` serves both layouts */
    struct packed packed;
};

void collection_create(struct collection *collection, enum entry_type type, uint32_t seed);
void collection_open(struct collection *collection, enum entry_type type, struct slice bytes);

/* Needed only after a change. */
void collection_close(struct collection *collection);

static inline size_t collection_count(const struct collection *collection)
{
    return collection->is_packed ? collection->packed.count : collection->arena.head.count;
}

static inline bool collection_is_damaged(const struct collection *collection)
{
    return collection->arena.is_damaged;
}

/* Any type */

/* In their order, if they have one. The visitor must not change the collection. */
void collection_each(struct collection *collection, element_visitor *visit, void *context);

/* Sets and sorted sets */

bool collection_find(struct collection *collection, struct slice member, struct element *element);

/* As buckets_scan(). A packed collection is visited in one call. */
uint32_t collection_scan(struct collection *collection, uint32_t cursor, element_visitor *visit,
                         void *context);

/* A random element, of a collection that has some. */
struct element collection_pick(struct collection *collection, uint64_t *random);

/* The first is for a member that is not there, and the second for one of a sorted set that is. */
void collection_add(struct collection *collection, const struct element *element);
void collection_rescore(struct collection *collection, const struct element *element);

/* Returns whether it was there. */
bool collection_discard(struct collection *collection, struct slice member);

/* Lists and sorted sets. Ranks must be within the count. */

struct element collection_at(struct collection *collection, size_t rank);
void collection_visit(struct collection *collection, size_t rank, size_t count, bool is_reversed,
                      element_visitor *visit, void *context);
void collection_remove(struct collection *collection, size_t rank, size_t count);

/* Of a sorted set: how many elements come before the bound. */
size_t collection_rank(struct collection *collection, const struct bound *bound);

/* Into a list. */
void collection_insert(struct collection *collection, size_t rank, struct slice bytes);

/* Size. Removing elements never takes more. */

/* Elements that are to be added. */
struct growth {
    size_t count;
    size_t bytes;
};

static inline void growth_add(struct growth *growth, size_t length)
{
    growth->count++;
    growth->bytes += arena_round(WORD_BYTES + cell_size(true, length));
}

/* Whether it would then be within the limit, which leaves an eighth of `bytes_max` for garbage. */
bool collection_fits(const struct collection *collection, struct growth growth, size_t bytes_max);

/* The length that it would like before it grows, which is never less than it has. Given that, it
 * seldom has to be copied. The second says where its bytes are now, with any new length as zeroes.
 */
size_t collection_length_for(const struct collection *collection, struct growth growth,
                             size_t bytes_max);
void collection_move(struct collection *collection, struct slice bytes);

static inline void collection_omit_splices(struct collection *collection)
{
    collection->arena.omits_splices = true;
}

/* What the changes came to. It lasts until the collection is closed. */
struct collection_change {
    struct slice bytes;
    bool is_rebuilt; /* otherwise `bytes` are those that it was given, changed by `splices` */
    struct slice splices;
};

/* Ends the changes. A collection that is mostly garbage, or over `bytes_max` with it, is rebuilt.
 */
struct collection_change collection_finish(struct collection *collection, size_t bytes_max);

#endif
