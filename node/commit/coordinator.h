/* Transactions over several positions, at the node where they entered. docs/commit.md has the
 * protocol. This part locks and commits; a driver says what, and makes the reply. */
#ifndef HEARSAY_NODE_COMMIT_COORDINATOR_H
#define HEARSAY_NODE_COMMIT_COORDINATOR_H

#include "node/commit/lock.h"

/* A transaction's business at one position. The driver fills in the first five fields. */
struct party {
    struct buffer watches;
    struct buffer wanted; /* keys to fetch with the lock; it may only be added to */
    struct buffer intent;
    bool grows;  /* the intent may need memory */
    bool is_due; /* it has changed, and must be sent again even if it is locked */

    /* The wanted items while it is locked, and the replies once it has been applied. */
    struct buffer answer;
    size_t answer_used;      /* the driver's own */
    bool has_dropped_answer; /* for its length */

    uint32_t position;
    size_t wanted_sent;
    uint8_t state;
    bool was_in_doubt;
};

enum txn_verdict {
    TXN_COMMIT,
    TXN_LOCK_MORE, /* parties have been added or made due */
    TXN_PAUSE,     /* until txn_resume() */
};

struct txn;

struct txn_terms {
    /* Every party is locked as it stands. Unless `has_held`, some have been unlocked since the last
     * call, so that what was worked out from their answers is void. */
    enum txn_verdict (*on_locked)(void *context, bool has_held);

    /* The last call. STATUS_UNMET means that a watched key had changed. */
    void (*on_end)(void *context, enum status status);

    void *context;
    size_t bytes_max; /* of all the answers */
    uint64_t client;  /* as in a request */
    /* The driver may change the rest until it commits. */
    enum intent_form form;
    bool writes;
    uint32_t databases;  /* a bit for each that it uses */
    bool is_irrevocable; /* it has had an effect, and so may not start again */
};

struct coordinator;

struct coordinator *coordinator_new(struct keyspace *keyspace);

/* Fails the cluster's operations and every transaction. What is left locked is recovered by
 * others. */
void coordinator_free(struct coordinator *self);

/* Takes each transaction as far as it can go, within a bound, and looks after abandoned locks.
 * Call it before cluster_turn(). */
void coordinator_turn(struct coordinator *self);

/* How many milliseconds may pass before the next turn. */
uint64_t coordinator_wait_ms(const struct coordinator *self);

/* Whether a client is waiting for a transaction. */
bool coordinator_is_busy(const struct coordinator *self);

/* For OP_CHECK_TRANSACTION: STATUS_OK if it is running that attempt, or STATUS_MISS. */
enum status coordinator_check(const struct coordinator *self, uint64_t birth);

struct keyspace *coordinator_keyspace(const struct coordinator *self);

/* It starts in the next turn, and ends within about REQUEST_DEADLINE_MS, or twice that if it
 * has to wait for a lock. */
struct txn *txn_new(struct coordinator *coordinator, struct txn_terms terms);

struct txn_terms *txn_terms(struct txn *txn);

/* Adds it if need be. */
struct party *txn_party(struct txn *txn, uint32_t position);

/* NULL past the last. */
struct party *txn_party_at(const struct txn *txn, size_t index);

/* From which the deadlines in answers and intents count. */
int64_t txn_base_ms(const struct txn *txn);

/* Ends it with nothing changed, once the driver has returned or resumed. */
void txn_fail(struct txn *txn, enum status status);
void txn_resume(struct txn *txn);

#endif
