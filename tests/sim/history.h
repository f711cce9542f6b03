/* What clients asked and were told, and the promises that it must keep. */
#ifndef HEARSAY_TESTS_SIM_HISTORY_H
#define HEARSAY_TESTS_SIM_HISTORY_H

#include "tests/sim/world.h"

enum key_kind {
    KEY_REGISTER, /* set, deleted and read */
    KEY_COUNTER,  /* only incremented and read */
    KEY_FLEETING, /* a register whose values may expire */
    KEY_STILL,    /* set once, at the start, in a database of its own */
};

enum {
    STILL_DATABASE = 1,
    ALL_KEYS = -1, /* for a flush */
};

/* One operation. Every SET writes its own record's number, plus one. */
struct record {
    struct op op;
    struct history *history;
    size_t number;
    int key;
    enum key_kind kind;
    size_t client;
    size_t host;
    uint64_t start_tick; /* ticks order everything that happens, even within a millisecond */
    uint64_t end_tick;   /* 0 while it runs */
    uint64_t start_ms;
    uint64_t end_ms;
    uint8_t status;
    bool is_cut_off; /* its entry node ended */
    bool was_paused; /* its entry node was, for long enough to be expelled */
    bool is_judged;  /* the promises were in force from its start to its end */
    uint64_t version;
    int64_t value; /* read, or returned by an increment or a count */
    size_t place;  /* in the order of its key's writes */
    char key_text[16];
    struct buffer value_text;
};

/* How much may be asked of a history, given the faults that it met. */
struct standard {
    bool is_linearizable;
    bool counts_exactly;
    bool may_miss; /* keys were evicted or lost */
    bool may_lose; /* every copy of a write may have been lost, so only invented values are wrong */
    bool may_fail; /* beyond the unknown outcome of a write that cannot be retried */
    uint64_t slack_ms; /* writes closer together than this may win in either order */
};

struct history {
    struct world *world;
    struct record **records;
    size_t count;
    size_t capacity;
    uint64_t tick;
    size_t still_keys;
};

void history_free(struct history *history);

/* Fails the world at the first broken promise. */
void history_check(struct history *history, const struct standard *standard);

#endif
