/* A hash's fields, laid out within one value, so that the store and replication see only bytes. */
#ifndef HEARSAY_NODE_TYPES_FIELDS_H
#define HEARSAY_NODE_TYPES_FIELDS_H

#include <stdint.h>

#include "common/buffer.h"

struct field {
    struct slice name;
    struct slice value;
    uint32_t offset;
    uint32_t next; /* in its bucket */
    uint32_t end;
};

/* An open hash. Changes that fit are made in the bytes that it was opened on, and noted in
 * `splices`. After one that does not, `is_rebuilt` is set and `bytes` is a new value. */
struct fields {
    struct slice bytes;
    uint32_t count;
    bool is_rebuilt;
    struct buffer splices;

    unsigned bucket_bits; /* 0 for a plain list */
    uint32_t seed;
    uint32_t start; /* of the fields, */
    uint32_t used;  /* and their end */
    uint32_t garbage;
    size_t bytes_max;
    struct buffer rebuilt;
};

/* Any bytes are safe to open; empty ones are an empty hash. `seed` is for a hash that has none yet.
 */
void fields_open(struct fields *fields, struct slice bytes, uint32_t seed, size_t bytes_max);
void fields_close(struct fields *fields);

bool fields_find(const struct fields *fields, struct slice name, struct field *field);

/* Steps through all the fields, from a zeroed `field`. A small hash keeps the order of their
 * adding. */
bool fields_next(const struct fields *fields, struct field *field);

/* Visits the fields of one bucket, and returns the cursor for the next, or 0 at the end. Starting
 * from 0, it reaches every field that is there throughout, however the hash changes in between. */
uint32_t fields_scan(const struct fields *fields, uint32_t cursor,
                     void (*visit)(void *context, const struct field *field), void *context);

/* A random field, of a hash that has some. Those that share a bucket are less likely. */
struct field fields_pick(const struct fields *fields, uint64_t *random);

/* The most that the value could need with `count` more fields, of `bytes` in all. */
size_t fields_bytes_with(const struct fields *fields, size_t count, size_t bytes);

/* Before changes that add up to `count` fields of `bytes` in all, a long hash is resized in place,
 * which spares it being rebuilt. The first gives the length that it would like, which is never less
 * than it has. The second says where its bytes are now, with any new length as zeroes. The third
 * gives up some of the room that it will not need, by shortening `bytes`. */
size_t fields_length_for(const struct fields *fields, size_t count, size_t bytes);
void fields_move(struct fields *fields, struct slice bytes);
void fields_trim(struct fields *fields, size_t count, size_t bytes);

/* The first returns whether the field is new, and needs fields_bytes_with() to be within the limit.
 * The second returns whether it was there. */
bool fields_set(struct fields *fields, struct slice name, struct slice value);
bool fields_delete(struct fields *fields, struct slice name);

#endif
