/* A store whose keys are numbers, and whose values follow from their versions. */
#ifndef HEARSAY_TESTS_UNIT_STORE_FIXTURE_H
#define HEARSAY_TESTS_UNIT_STORE_FIXTURE_H

#include "node/store/store.h"
#include "tests/unit/unit.h"

enum {
    FIXTURE_SEGMENT_BYTES = 16 << 10,
    FIXTURE_VALUE_BYTES_MAX = 128 << 10,
    FIXTURE_DATABASES = 2, /* neighbouring numbers are the same bytes in different databases */
};

struct fixture {
    struct store *store;
    struct store_options options;
    int64_t now_ms;
    uint64_t version; /* the last one given out */
    size_t empty_bytes;
    char key_bytes[16];
};

/* Choices for `key_position`. */
uint32_t position_anywhere(struct slice key);
uint32_t position_of_slot(struct slice key); /* one of 16, as with `unused_bits` of 2^28 - 1 */
uint32_t position_at_top(struct slice key);

/* Options left zero become small segments, 16 parts and position_anywhere(). */
void fixture_open(struct fixture *fixture, struct store_options options);
void fixture_close(struct fixture *fixture);
void fixture_wait(struct fixture *fixture, int64_t ms);

/* Runs store_maintain() until it has nothing to do, which must happen. */
void fixture_settle(struct fixture *fixture);

/* Prepared, and valid until the next key is made. */
struct key fixture_key(struct fixture *fixture, uint32_t number);
uint32_t fixture_number(const struct key *key);
struct slice fixture_value(uint64_t version, size_t length);
struct entry fixture_entry(struct fixture *fixture, uint32_t number, uint64_t version,
                           size_t length);

/* As an owner writes, with the next version. `ttl_ms` may be 0. Returns false when it is full. */
bool fixture_set(struct fixture *fixture, uint32_t number, size_t length, int64_t ttl_ms);
void fixture_delete(struct fixture *fixture, uint32_t number);

/* How many of `count` keys from `first` on are there. Reading makes them hot. */
uint32_t fixture_read(struct fixture *fixture, uint32_t first, uint32_t count);

void fixture_purge(struct fixture *fixture, struct arc piece);

#endif
