/* A set of keys, with a note on each, in the order in which they were added. */
#ifndef HEARSAY_NODE_COMMIT_KEY_TABLE_H
#define HEARSAY_NODE_COMMIT_KEY_TABLE_H

#include "common/request.h"

struct key_note {
    size_t offset;
    uint32_t length;
    uint32_t hash;
    uint8_t database;
    /* The user's own, which start as 0. */
    uint8_t marks;
    uint32_t value_length;
    uint32_t requests;
    uint64_t token;
};

/* All zeroes is empty. */
struct key_table {
    struct buffer notes;
    struct buffer keys;
    struct buffer slots;
};

/* Keys must all have been prepared by one store. A note lasts until the next is added. */
struct key_note *key_table_add(struct key_table *table, const struct key *key);
struct key_note *key_table_find(const struct key_table *table, const struct key *key);

/* NULL past the last. */
struct key_note *key_table_at(const struct key_table *table, size_t index);

/* It lacks its position. */
struct key key_table_key(const struct key_table *table, const struct key_note *note);

size_t key_table_bytes(const struct key_table *table);
void key_table_free(struct key_table *table);

#endif
