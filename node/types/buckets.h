/* Finding the members of a large set or sorted set: a chained hash table in its arena. It grows and
 * shrinks one bucket at a time (linear hashing), so no change rehashes it. An offset of 0 is no
 * element. The caller keeps the arena's `count`. */
#ifndef HEARSAY_NODE_TYPES_BUCKETS_H
#define HEARSAY_NODE_TYPES_BUCKETS_H

#include "node/types/arena.h"

typedef void element_visitor(void *context, const struct element *element);

void buckets_create(struct arena *arena);

uint32_t buckets_find(struct arena *arena, struct slice member);

/* The element must not be there yet. */
void buckets_link(struct arena *arena, uint32_t offset);

/* Returns the member's element. It allocates nothing. */
uint32_t buckets_unlink(struct arena *arena, struct slice member);

/* Adds or drops buckets to suit the count. Dropping allocates nothing. */
void buckets_fit(struct arena *arena);

/* The memory that a table of so many buckets must allocate before it holds `count` elements. */
size_t buckets_growth(size_t buckets, size_t count);

/* Visits one bucket, and returns the cursor for the next, or 0 at the end. Starting from 0, it
 * reaches every element that is there throughout, however the table changes in between. */
uint32_t buckets_scan(struct arena *arena, uint32_t cursor, element_visitor *visit, void *context);

/* A random element, of a table that has some. */
uint32_t buckets_pick(struct arena *arena, uint64_t *random);

#endif
