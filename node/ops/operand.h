/* A set, sorted set or list that an operation has looked up. It points into the store, so it is
 * void once another key has been written or room has been made. */
#ifndef HEARSAY_NODE_OPS_OPERAND_H
#define HEARSAY_NODE_OPS_OPERAND_H

#include "node/ops/ops.h"
#include "node/types/collection.h"

struct operand {
    struct keyspace *keyspace;
    struct result *result;
    struct entry entry;
    struct growth growth;
    bool has_scores; /* in the result */
    bool is_changed;
    struct collection collection;
};

static inline enum entry_type request_type(const struct request *request)
{
    return (enum entry_type)(request->flags & TERM_TYPE);
}

static inline bool operand_exists(const struct operand *operand)
{
    return operand->entry.version != 0;
}

static inline size_t operand_count(const struct operand *operand)
{
    return collection_count(&operand->collection);
}

/* These open the request's key as the request's type, and return false with the status if that
 * fails. A missing key is an empty collection; to a read it also gives STATUS_MISS. The second
 * makes room for the growth. */
bool operand_read(struct operand *operand, struct keyspace *keyspace, const struct request *request,
                  struct result *result);
bool operand_open(struct operand *operand, struct keyspace *keyspace, const struct request *request,
                  struct growth growth, struct result *result);

/* Reads another key of the request's, as any of `types`, which has a bit for each. */
bool operand_read_other(struct operand *operand, struct keyspace *keyspace,
                        const struct request *request, struct slice key, unsigned types,
                        struct result *result);

/* Returns false, with the status, if the growth would take it past `max_value`. */
bool operand_fits(struct operand *operand, struct growth growth);

/* Call it before each change. The first may move the collection's bytes. */
struct collection *operand_change(struct operand *operand);

/* Stores the changes, if there are any. It ends every use of an operand that was opened. */
void operand_save(struct operand *operand);

/* The same after a removal. A key that is not here gets a tombstone, as from a delete. */
void operand_save_removal(struct operand *operand);

/* An element_visitor, with the operand as its context, that adds to the result. */
element_visitor operand_give;

/* Ends a read: the result's value is what has been given. */
void operand_answer(struct operand *operand);

/* Makes a collection that an operation has built the request's key, with no expiry, and closes it.
 * The result's `number` is its count. */
void operand_replace(struct keyspace *keyspace, const struct request *request,
                     struct collection *built, struct result *result);

#endif
