/* A transaction's lock on one position, as it is stored and as requests name it. */
#ifndef HEARSAY_NODE_COMMIT_LOCK_H
#define HEARSAY_NODE_COMMIT_LOCK_H

#include "node/ops/keyspace.h"

/* One attempt at a transaction. */
struct attempt {
    uint64_t boot;  /* of its coordinator */
    uint64_t birth; /* a version */
};

/* On the wire. Commands are named by the version of RESP that they reply in. */
enum intent_form {
    INTENT_ITEMS = 0,
    INTENT_RESP2 = 2,
    INTENT_RESP3 = 3,
};

struct lock {
    struct attempt attempt;
    /* Counts the attempt's rounds of locking, so that a delayed request undoes no later one. */
    uint32_t round;
    uint32_t home; /* the position whose lock decides the outcome */
    uint8_t form;
    struct slice intent; /* what is to be done here */
    int64_t base_ms;     /* from which the deadlines of its items count, on this node's clock */
    /* At the home, once it has committed. Until then 0, and empty. */
    uint64_t commit_version;
    struct slice positions; /* packed: all the others */
};

struct lock_name {
    char bytes[sizeof(uint32_t)];
};

static inline bool attempt_equal(struct attempt a, struct attempt b)
{
    return a.boot == b.boot && a.birth == b.birth;
}

/* Prepared. It points into `name`. */
struct key lock_key(const struct store *store, uint32_t position, struct lock_name *name);

/* Returns false if the position is free. The slices point into the store. A lock that cannot be
 * read is all zeroes, and so belongs to nobody who is alive. */
bool lock_find(struct store *store, const struct key *key, struct lock *lock);

/* These store and replicate. Making room is for the caller. */
void lock_write(struct keyspace *keyspace, const struct key *key, const struct lock *lock);
void lock_erase(struct keyspace *keyspace, const struct key *key);

/* Erases it here, but so that another member's copy of it prevails at a merge. */
void lock_disown(struct keyspace *keyspace, const struct key *key);

#endif
