/* Running a transaction's commands at its entry node, on copies of the keys that they use.
 *
 * Which keys those are is found by running them. A key that has not been fetched reads as missing,
 * and makes the run a mere trial: the key is asked for, and once it is locked and here, the
 * commands run again from the start. What the first complete run writes becomes the parties'
 * intents. */
#ifndef HEARSAY_NODE_COMMIT_DRAFT_H
#define HEARSAY_NODE_COMMIT_DRAFT_H

#include "node/commit/coordinator.h"

struct draft_terms {
    /* Runs all the commands on the keyspace, in which every key is at position 0. Given the same
     * values, it must ask for the same keys. */
    void (*run)(void *context, struct keyspace *keyspace);
    void *context;
    /* Empty, and all at position 0. It is empty again after each run, so drafts may share it. */
    struct store *store;
};

struct draft;

/* Of any key in a draft. */
uint32_t draft_position(struct slice key);

/* Makes a store for drafts. */
struct store *draft_store_new(uint64_t seed);

struct draft *draft_new(struct coordinator *coordinator, struct txn *txn, struct draft_terms terms);
void draft_free(struct draft *self);

/* Fetches a key before the first run, with its value if that is short. */
void draft_expect(struct draft *self, struct slice key, unsigned database);

/* The transaction's `on_locked`. */
enum txn_verdict draft_on_locked(struct draft *self, bool has_held);

#endif
