/* Which keys get the most requests, estimated from a sample of them in fixed memory.
 *
 * Requests are sampled at random intervals, whose mean follows the traffic so that some 500 are
 * taken each second. A quiet node so counts every one, and a busy node pays a decrement for most.
 * A sample goes to its key's counter, or else takes over the coldest of the four that the key may
 * have. */
#ifndef HEARSAY_NODE_OPS_HOT_KEYS_H
#define HEARSAY_NODE_OPS_HOT_KEYS_H

#include "common/request.h"
#include "node/store/ranking.h"

enum {
    HOT_COUNTERS = 256,
    HOT_SECONDS = 4,                /* that are remembered, with the one under way */
    HOT_NAME_BYTES_MAX = 256 << 10, /* of all the keys together; the coldest go without */
};

/* Rankings of hot keys are in these parts of a request a second, so that small rates add up. */
#define HOT_RATE_SCALE 1000

struct hot_counter {
    /* Copied only once it has had a few samples. Fewer are mostly chance, and give no rate. */
    char *name;
    uint64_t since_ms;
    uint64_t total; /* of `by_second` */
    uint32_t by_second[HOT_SECONDS];
    uint32_t hash;
    uint16_t name_length;
    uint8_t database;
    uint8_t samples; /* counted only as far as that */
};

struct hot_keys {
    uint32_t countdown; /* requests until the next sample */
    uint32_t stride;    /* how many requests a sample stands for */
    uint64_t now_ms;
    uint64_t second;
    uint64_t requests; /* in this second, by its samples */
    uint64_t samples;
    uint32_t widest_strides[HOT_SECONDS]; /* of the samples in each second */
    uint64_t random;
    size_t name_bytes;
    struct hot_counter counters[HOT_COUNTERS];
};

struct hot_keys *hot_keys_new(uint64_t seed, uint64_t now_ms);
void hot_keys_free(struct hot_keys *self);

/* `now_ms` never goes back. */
void hot_keys_advance(struct hot_keys *self, uint64_t now_ms);

void hot_keys_sample(struct hot_keys *self, const struct key *key);

/* One request for a key, which the node's own store has prepared. */
static inline void hot_keys_count(struct hot_keys *self, const struct key *key)
{
    if (--self->countdown == 0)
        hot_keys_sample(self, key);
}

/* Adds the keys with their rates. Their bytes last until the next call. */
void hot_keys_rank(const struct hot_keys *self, struct ranking *ranking);

#endif
