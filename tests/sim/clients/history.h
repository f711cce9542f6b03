/* What clients asked and were told, and what each request met at the nodes that ran it.
 *
 * A record is one request as its client saw it. A run is one execution of it at some node: there
 * are none if it never got there, and several if it was retried. An access is what a run found in
 * one key and left there. The checks so need no model of any operation. */
#ifndef HEARSAY_TESTS_SIM_CLIENTS_HISTORY_H
#define HEARSAY_TESTS_SIM_CLIENTS_HISTORY_H

#include "tests/sim/world.h"

enum {
    GROUP_KEYS = 3, /* share a {tag}, and so a position */
    STILL_DATABASE = 1,
    ACCOUNT_DATABASE = 2,
    BANK_DATABASE = 3,
};

enum key_kind {
    KEY_STRING,
    KEY_NUMBER,
    KEY_HASH,
    KEY_SET, /* these three are in the order of their entry types */
    KEY_SORTED_SET,
    KEY_LIST,
    KEY_ACCOUNT, /* changed only by transfers within its group, whose sum so stays 0 */
    KEY_STILL,   /* set once, at the start */
};

/* What a key holds at one node. */
struct key_state {
    bool exists;
    uint64_t version; /* of a tombstone too */
    uint64_t token;
    uint64_t digest;     /* of its type, value, flags and meta flags */
    int64_t deadline_ms; /* on the world's clock; 0 for none */
};

struct access {
    const struct run *run;
    struct sim_key *key;
    size_t place; /* among its key's accesses */
    struct key_state before;
    struct key_state after;
    bool has_written;

    /* These are set by lineage_trace(). */
    const struct access *source; /* the write that made `before`; NULL if none did */
    /* The write whose value `after` ranks with at a merge: itself, unless it changed only the
     * expiry or meta flags. Where either would be right, these are the earlier and the later. */
    const struct run *rank_low;
    const struct run *rank_high;
    /* The oldest write that `after` was surely built on, and the oldest that it may have been. */
    const struct run *sure_origin;
    const struct run *possible_origin;
    uint64_t replaced_tick; /* when an acknowledged write made `after` stale, or UINT64_MAX */
};

struct run {
    struct record *record;
    struct run *earlier; /* of the same record */
    uint64_t tick;
    uint64_t ms;
    size_t host;
    uint64_t boot;
    uint64_t result_digest;
    uint64_t evictions; /* that it caused, and which may have taken its own keys */
    size_t access_count;
    struct access accesses[];
};

struct sim_key {
    char name[16];
    enum key_kind kind;
    uint8_t database;
    bool was_stranded;      /* a partition has left all its copies on the smaller side */
    uint64_t token;         /* the last that any client was told */
    uint64_t majority_tick; /* when the larger side of a partition last ran a request on it */
    const struct record
        *overwrites[HOSTS_MAX]; /* the last write through each that may be retried */
    struct access **accesses;
    size_t access_count;
    size_t access_capacity;
};

/* How much the faults in progress let clients expect. */
enum climate {
    CLIMATE_CALM,
    CLIMATE_DISRUPTED, /* any request may fail, and where both sides serve, reads may be stale */
};

struct record {
    struct op op;
    struct history *history;
    size_t number;
    struct sim_key *key;          /* NULL for a request on the whole keyspace */
    struct sim_key *group;        /* the first of GROUP_KEYS, if it may use any of them */
    const struct sim_key *target; /* of a rename */
    const struct record *ahead;   /* an overwrite of its key that its entry node had in hand */
    size_t host;
    uint64_t start_tick; /* ticks order everything that happens, even within a millisecond */
    uint64_t end_tick;   /* 0 while it runs */
    uint64_t start_ms;
    uint64_t end_ms;
    enum climate climate; /* the worst from its start to its end */
    uint8_t status;
    bool is_audit;         /* it reads a group of accounts at once */
    bool is_cut_off;       /* its entry node ended */
    bool was_paused;       /* its entry node was, for long enough to be expelled */
    bool was_runner_alive; /* when it was last retried, the node that had run it before was up */
    int64_t number_told;   /* a count, or the sum that an audit found */
    uint64_t result_digest;
    struct run *last_run;
    const struct run *answering_run; /* the last before it ended */
    struct buffer value;
};

struct history {
    struct world *world;
    uint64_t tick;
    struct sim_key *keys;
    size_t key_count;
    size_t still_keys; /* the last of `keys` */
    struct record **records;
    size_t count;
    size_t capacity;
    struct run **runs;
    size_t run_count;
    size_t run_capacity;
    struct record **flushes;
    size_t flush_count;
    size_t flush_capacity;

    /* Hosts that are cut off from a majority since `cut_tick`. Once the others have run a request
     * on a key, these must not. */
    uint32_t minority;
    uint64_t cut_tick;
};

/* Makes the keys, and starts to observe the world. */
void history_init(struct history *history, struct world *world, size_t groups, size_t still_keys);
void history_free(struct history *history);

/* The caller fills in the rest of the request. `key` may be NULL. */
struct record *history_add(struct history *history, struct sim_key *key);

/* Sends the request through a node. */
void history_submit(struct record *record, size_t host, enum climate climate);

/* Notes that every node has stopped, which is like a flush that nobody acknowledged. */
void history_note_wipe(struct history *history);

/* Looks in a node's store, without counting as a read. */
struct key_state key_state_at(const struct sim_key *key, const struct sim_node *node);

/* The host that should own the key, and all that should hold it, on a node's ring. */
size_t key_owner(const struct sim_key *key, const struct sim_node *node);
uint32_t key_holders(const struct sim_key *key, const struct sim_node *node);

static inline bool record_is_running(const struct record *record)
{
    return record != NULL && record->end_tick == 0;
}

static inline bool record_is_answered(const struct record *record)
{
    return record->end_tick != 0 && !record->is_cut_off && !status_is_failure(record->status);
}

static inline bool record_may_write(const struct record *record)
{
    return request_traits(&record->op.request) & TRAIT_WRITES;
}

/* Whether this is the run whose result a client was given. */
static inline bool run_is_answered(const struct run *run)
{
    return record_is_answered(run->record) && run->record->answering_run == run;
}

#endif
