/* Keys and items as transactions pass them around. */
#ifndef HEARSAY_NODE_COMMIT_ITEMS_H
#define HEARSAY_NODE_COMMIT_ITEMS_H

#include "cluster/host/storage.h"

/* A key, and a number: a watched key's version, or how long a value of it is wanted. */
void key_term_write(struct buffer *out, const struct key *key, uint64_t number);

/* The key is not prepared. */
uint64_t key_term_read(struct reader *reader, struct key *key);

/* Deadlines count from `base_ms`. If the value is longer than `bytes_max`, only its length is
 * written. A missing key is a tombstone. */
void item_write(struct buffer *out, const struct entry *entry, int64_t base_ms, size_t bytes_max);

/* Returns the value's whole length. The key is prepared, and the version is 0. */
size_t item_read(struct reader *reader, const struct store *store, int64_t base_ms,
                 struct entry *entry);

#endif
