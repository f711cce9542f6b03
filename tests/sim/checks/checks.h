/* The promises, as checks on a history. Each fails the world at the first that is broken. */
#ifndef HEARSAY_TESTS_SIM_CHECKS_CHECKS_H
#define HEARSAY_TESTS_SIM_CHECKS_CHECKS_H

#include "tests/sim/clients/audience.h"
#include "tests/sim/clients/bank.h"

/* Each allows what the ones before it do. */
enum consistency {
    /* A key goes through one sequence of states, which every run sees, answered or not. */
    CONSISTENCY_LINEAR,
    /* A member that was away may bring back a write that it never acknowledged. */
    CONSISTENCY_DURABLE,
    /* Two sides may have served. Once they have met, the newest value wins, key by key. */
    CONSISTENCY_MERGED,
    /* Every copy of a write may have been lost, so only invented values are wrong. */
    CONSISTENCY_NONE,
};

/* Which failures of the cluster a client may see while the climate is calm. */
enum errors {
    ERRORS_NONE,
    ERRORS_UNKNOWN_OUTCOME, /* of a write that cannot be retried */
    ERRORS_ANY,
};

/* How much may be asked of a history, given the settings and the faults. */
struct standard {
    enum consistency consistency;
    enum errors errors;
    bool may_miss;        /* keys were evicted or lost */
    bool may_refuse;      /* a write may find no room, or be too large for some member */
    bool may_drop_copies; /* members evict */
    bool must_warn;       /* and whoever drops a copy that its owner keeps has too little memory */
    bool may_presume_death;  /* refused connections may have made a live member look ended */
    int64_t expiry_error_ms; /* how far a deadline may drift as it passes between nodes */
};

static inline enum consistency consistency_of(const struct standard *standard,
                                              const struct sim_key *key)
{
    return key->was_stranded ? CONSISTENCY_MERGED : standard->consistency;
}

/* Writes by two sides that are closer together than this may win in either order. */
static inline uint64_t slack_ms(enum consistency consistency)
{
    return consistency >= CONSISTENCY_MERGED ? 100 : 0;
}

/* answers.c: what clients were told */
void check_answers(const struct history *history, const struct standard *standard);

/* states.c: what each run found in its keys */
void check_states(const struct history *history, const struct standard *standard);

/* copies.c: in a settled cluster the ring's holders have equal copies, and nobody else has one */
void check_copies(const struct history *history, const struct standard *standard);

/* ledger.c: the bank's deals, of which the last is an audit in a settled cluster */
void check_ledger(const struct bank *bank, const struct standard *standard);

/* messages.c: once every request has ended */
void check_messages(struct sim_audience *audience, const struct history *history,
                    const struct standard *standard);

/* silence.c: at any moment when the cluster is settled. It may run the world for a while. */
void check_no_silence(struct sim_audience *audience);

/* lineage.c: fills in the second half of every access */
void lineage_trace(const struct history *history, const struct standard *standard);

/* flushes.c. Whether, by the time of `reader`, a flush must have voided what `write` left, and
 * whether one may have. */
bool is_surely_flushed(const struct access *write, const struct run *reader, uint64_t slack);
bool is_possibly_flushed(const struct access *write, const struct run *reader, uint64_t slack);

/* Whether some flush may void what `later` left and spare what `earlier` did. */
bool may_flush_only(const struct access *later, const struct access *earlier, uint64_t slack);

/* verdict.c: fails the world, having logged all that happened to the key, which may be NULL */
void condemn(const struct record *record, const struct sim_key *key, const char *why);

#endif
