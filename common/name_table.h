/* A hash table from names, such as channels or keys, to those who hold an interest in each. It
 * keeps the names in their order of adding, and grows and shrinks a bucket at a time, so that no
 * call is slow. All zeroes, with any `seed`, is empty. */
#ifndef HEARSAY_COMMON_NAME_TABLE_H
#define HEARSAY_COMMON_NAME_TABLE_H

#include <stdint.h>

#include "common/slice.h"

/* Both fields are the user's. */
struct holder {
    uint64_t id;
    uint64_t value;
};

struct name_entry {
    struct name_entry *chain;
    struct name_entry *previous;
    struct name_entry *next; /* in the order of adding */
    struct holder *holders;
    uint32_t holder_count;
    uint32_t holder_capacity;
    uint32_t hash;
    uint32_t length;
    struct holder only; /* where `holders` points until there are two */
    char bytes[];
};

struct name_table {
    uint64_t seed;
    struct name_entry *first;
    struct name_entry *last;
    /* For a walk that spans changes to the table. It moves on if its name is removed. */
    struct name_entry *cursor;
    size_t count;
    size_t bytes;
    struct name_entry **buckets;
    size_t bucket_count;
    size_t bucket_capacity; /* a power of two */
};

static inline struct slice name_text(const struct name_entry *name)
{
    return (struct slice){name->bytes, name->length};
}

/* What a name with one holder adds to `bytes`. */
size_t name_cost(struct slice text);

/* The `bytes` of all tables together, which count towards the `memory` ceiling. */
size_t name_tables_total_bytes(void);

struct name_entry *name_table_find(const struct name_table *table, struct slice text);

/* Adds the name and the holder if need be, with a value of 0. A holder lasts until the next change
 * to its name. */
struct holder *name_table_hold(struct name_table *table, struct slice text, uint64_t id);

/* NULL if `id` does not hold the name, or that is NULL. */
struct holder *name_holder(const struct name_entry *name, uint64_t id);

/* The sum of its holders' values, which is 0 for NULL. */
uint64_t name_total(const struct name_entry *name);

/* The last holder takes its place. Returns true if it was the only one, and the name has gone. */
bool name_table_release(struct name_table *table, struct name_entry *name, struct holder *holder);

void name_table_remove(struct name_table *table, struct name_entry *name);
void name_table_clear(struct name_table *table);

#endif
