/* Random requests, which between them use every operation on a key. */
#ifndef HEARSAY_TESTS_SIM_CLIENTS_REQUESTS_H
#define HEARSAY_TESTS_SIM_CLIENTS_REQUESTS_H

#include "common/random.h"
#include "tests/sim/clients/history.h"

enum {
    SHORT_LIFE_MS_MAX = 6000, /* any other time to live outlasts the trial */
};

struct request_mix {
    uint64_t random;
    uint32_t large_bytes; /* the longest value */
    uint32_t large_odds;  /* one value in so many may be that long */
};

static inline uint32_t mix_roll(struct request_mix *mix, uint64_t bound)
{
    return random_below(&mix->random, bound);
}

static inline uint32_t any_of(struct request_mix *mix, const uint32_t *choices, size_t count)
{
    return choices[mix_roll(mix, count)];
}

#define ANY_OF(mix, ...)                                                                           \
    any_of(mix, (const uint32_t[]){__VA_ARGS__},                                                   \
           sizeof((const uint32_t[]){__VA_ARGS__}) / sizeof(uint32_t))

/* Each fills in the record's request and value, to suit its key. */
typedef void request_maker(struct request_mix *mix, struct record *record);

/* requests.c */
request_maker make_any_request, make_plain_set;

/* collections.c */
request_maker make_collection_request;

/* transactions.c: these use the key's whole group */
request_maker make_transfer, make_audit, make_string_transaction;

/* Lets the request use any key of its group, and returns one other than its own. */
struct sim_key *record_take_group(struct request_mix *mix, struct record *record);

#endif
