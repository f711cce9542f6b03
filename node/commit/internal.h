/* What the coordinator's own files share. */
#ifndef HEARSAY_NODE_COMMIT_INTERNAL_H
#define HEARSAY_NODE_COMMIT_INTERNAL_H

#include "common/alloc.h"
#include "node/commit/coordinator.h"

enum {
    /* No member asks after a lock that it has held for less. */
    LOCK_GRACE_MS = 300,
    /* Before a request that failed is sent again. */
    PAUSE_MS = 20,
    SPARE_PARTIES_MAX = 512,
    STANDING_HOMES = 64,
};

enum party_state {
    PARTY_FREE,
    PARTY_HELD,
    PARTY_IN_DOUBT,
};

/* A request on a lock, in flight. */
struct call {
    struct op op;
    struct coordinator *coordinator;
    struct txn *txn; /* NULL for recovery's own */
    struct party *party;
    uint32_t position; /* of the lock that recovery is asking about */
    struct lock_name name;
    struct buffer value;
    struct call *next;
};

/* A stage of a transaction sends a request to each party that needs one, and waits for them all. */
struct stage {
    enum op_code code;
    bool (*selects)(struct txn *txn, const struct party *party);
    void (*fill)(struct txn *txn, struct party *party, struct call *call); /* may be NULL */
    void (*on_result)(struct txn *txn, struct party *party, const struct result *result);
    void (*on_end)(struct txn *txn); /* starts the next, or ends the transaction */
};

/* What the answers of a round of locking call for, least first. */
enum setback {
    SETBACK_NONE,
    SETBACK_RETREAT, /* unlocking the positions above `kept_position` */
    SETBACK_RESTART,
};

struct txn {
    struct coordinator *coordinator;
    struct txn_terms terms; /* `on_end` is NULL once the client has been answered */
    TAILQ_ENTRY(txn) link;
    TAILQ_ENTRY(txn) queue_link;
    struct txn_queue *queue; /* that it is in, or NULL */
    uint64_t started_ms;
    uint64_t wake_ms;

    /* parties.c */
    struct party **parties; /* sorted by position, at the start of each round of locking */
    size_t party_count;
    size_t party_capacity;
    struct party **table;
    size_t table_size;
    size_t answer_bytes;

    /* coordinator.c */
    const struct stage *stage;
    size_t next; /* the party to consider next */
    size_t in_flight;
    bool has_leftovers; /* a request of this stage failed, and must be sent again */
    bool is_paused;
    bool has_ended;

    /* locking.c */
    struct attempt attempt;
    struct party *home; /* NULL between attempts */
    uint64_t born_ms;
    uint64_t first_birth;  /* of its first attempt, by which it ranks among those that wait */
    uint64_t read_version; /* its items were read, and its watches checked, later than this */
    uint32_t round;
    size_t window;         /* how many parties a round may try */
    size_t quota;          /* what is left of that */
    struct party *awaited; /* at which the next round waits */
    uint32_t kept_position;
    uint8_t setback;
    uint8_t failure;
    bool has_held;
    bool has_queued; /* for a lock, in any of its attempts */

    /* committing.c */
    uint64_t commit_version; /* 0 until it starts to commit */
    uint8_t outcome;
};

TAILQ_HEAD(txn_queue, txn);

/* An abandoned attempt whose home was lately found locked. */
struct standing_home {
    uint64_t birth;
    uint64_t until_ms;
};

struct coordinator {
    struct keyspace *keyspace;
    TAILQ_HEAD(, txn) all; /* oldest first */
    struct txn_queue runnable;
    struct txn_queue sleeping; /* all for PAUSE_MS, so in the order of waking */
    size_t unanswered;
    size_t answer_bytes;
    struct call *free_calls;
    size_t free_count;

    /* parties.c: kept with their buffers, which spares a short transaction most of its allocations
     */
    struct party *spare_parties[SPARE_PARTIES_MAX];
    size_t spare_count;

    /* recovery.c */
    uint64_t sweep_ms;
    struct inquiry *inquiries;
    struct call *unsent; /* made in callbacks, which may not submit */
    size_t call_count;
    struct standing_home standing_homes[STANDING_HOMES];
};

static inline uint64_t coordinator_now_ms(const struct coordinator *self)
{
    return cluster_now_ms(self->keyspace->cluster);
}

/* coordinator.c */

struct call *call_new(struct coordinator *self, enum op_code code, uint32_t position,
                      struct attempt attempt, uint32_t round);

/* Its `done` may be called before this returns. */
void call_send(struct call *call);
void call_free(struct call *call);

void txn_start_stage(struct txn *txn, const struct stage *stage);

/* Starts the same stage again after a pause. Long after its deadline, the transaction ends instead,
 * and leaves the rest to recovery. */
void txn_repeat_stage(struct txn *txn);
void txn_sleep(struct txn *txn);

/* Does nothing if the client has been answered already. */
void txn_answer(struct txn *txn, enum status status);
void txn_end(struct txn *txn, enum status status);

/* parties.c */

void parties_sort(struct txn *txn);
void parties_free(struct txn *txn);
void parties_free_spares(struct coordinator *self);

/* Whether there is room to keep so many more bytes of answers. If not, STATUS_BUSY means that there
 * will be once other transactions have ended. */
enum status parties_check_room(const struct txn *txn, size_t bytes);
void party_add_answer(struct txn *txn, struct party *party, struct slice bytes);

/* Its wanted items are then all fetched again, with its next lock. */
void party_forget_answer(struct txn *txn, struct party *party);

/* Notes that it is not locked, and forgets its answer. */
void party_set_free(struct txn *txn, struct party *party);

/* locking.c */

/* Unlocks everything, and then makes another attempt unless the transaction has failed. */
void locking_restart(struct txn *txn);

/* Fetches every item and checks every watch again, after `version`. The locks are kept, so that
 * the transaction does not have to wait its turn once more. */
void locking_reread(struct txn *txn, uint64_t version);

/* committing.c */

void committing_start(struct txn *txn);

/* For recovery: finishes the transaction whose home has this committed lock. */
void committing_adopt(struct coordinator *self, const struct lock *lock);

/* recovery.c */

void recovery_turn(struct coordinator *self);
void recovery_free(struct coordinator *self);

#endif
