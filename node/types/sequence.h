/* The order of a large list or sorted set: a counted B+tree of its elements' offsets, in its arena.
 * An element's place in it is its *rank*, from 0. The caller keeps the arena's `count`, and changes
 * it after each call. */
#ifndef HEARSAY_NODE_TYPES_SEQUENCE_H
#define HEARSAY_NODE_TYPES_SEQUENCE_H

#include "node/types/arena.h"

enum {
    SEQUENCE_NODE_BYTES = 256
};

/* A place among the elements of a sorted set. */
struct bound {
    struct element at;
    bool ignores_score;
    bool ignores_bytes;
    bool is_after; /* the elements that equal it, and not before them */
};

static inline bool bound_follows(const struct bound *bound, const struct element *element)
{
    if (!bound->ignores_score && element->score != bound->at.score)
        return element->score < bound->at.score;
    int order = bound->ignores_bytes ? 0 : compare_bytes(element->bytes, bound->at.bytes);
    return order < 0 || (order == 0 && bound->is_after);
}

void sequence_create(struct arena *arena);

uint32_t sequence_at(struct arena *arena, size_t rank);

/* How many elements come before the bound. */
size_t sequence_rank(struct arena *arena, const struct bound *bound);

void sequence_insert(struct arena *arena, size_t rank, uint32_t offset);

/* It allocates nothing. */
void sequence_remove(struct arena *arena, size_t rank, size_t count);

#endif
