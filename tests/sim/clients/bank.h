/* Wide transactions, on accounts that each have a position of their own.
 *
 * An account is a string to which every write appends an entry: the number of its deal, and an
 * amount. A transfer's amounts add up to 0. So each read shows which writes came before it, and the
 * last read shows the order of them all. */
#ifndef HEARSAY_TESTS_SIM_CLIENTS_BANK_H
#define HEARSAY_TESTS_SIM_CLIENTS_BANK_H

#include "tests/sim/clients/history.h"

enum {
    ACCOUNTS_MAX = 8,
    DEALS_MAX = 2000,
    ENTRY_BYTES = 3,
};

enum deal_kind {
    DEAL_TRANSFER,         /* a MULTI, which is shipped */
    DEAL_WATCHED_TRANSFER, /* the same, if the first account is as an earlier request found it */
    DEAL_SCRIPT_TRANSFER,  /* which is run on a draft */
    DEAL_STRAY_TRANSFER,   /* a script that writes its one key, and then uses another */
    DEAL_AUDIT,
    DEAL_SCRIPT_AUDIT,
    DEAL_READ, /* these two are ordinary commands */
    DEAL_NOTE, /* an entry of 0 */
    DEAL_KIND_COUNT,
};

/* What a deal found in an account, before it wrote. */
struct sighting {
    bool is_made;
    size_t length;
    uint64_t digest;
};

struct deal {
    struct op op;
    struct bank *bank;
    enum deal_kind kind;
    uint16_t number;
    size_t host;
    size_t from; /* accounts */
    size_t to;
    uint32_t written; /* a bit for each account that it is to write */
    uint64_t start_tick;
    uint64_t end_tick; /* 0 while it runs */
    uint64_t start_ms;
    uint64_t end_ms;
    enum climate climate;
    uint8_t status;
    bool is_cut_off;
    bool was_paused;
    bool has_failed_command;
    struct sighting sightings[ACCOUNTS_MAX];
    size_t watched_length;
    int64_t sum; /* of all that it saw */
    struct buffer value;
};

struct bank {
    struct history *history;
    uint64_t random;
    struct sim_key accounts[ACCOUNTS_MAX];
    size_t account_count;
    struct deal *deals[DEALS_MAX];
    size_t deal_count;
    size_t running;
    struct buffer books[ACCOUNTS_MAX]; /* as the last audit to be answered found them */
};

void bank_init(struct bank *bank, struct history *history, size_t account_count, uint64_t seed);
void bank_free(struct bank *bank);

/* Starts a deal on random accounts. There must be fewer than DEALS_MAX. */
struct deal *bank_deal(struct bank *bank, enum deal_kind kind, size_t host, enum climate climate);

/* The same, on these two. */
struct deal *bank_deal_between(struct bank *bank, struct deal terms);

static inline uint16_t entry_deal(const char *entry)
{
    return (uint16_t)((unsigned char)entry[0] << 8 | (unsigned char)entry[1]);
}

static inline bool deal_is_answered(const struct deal *deal)
{
    return deal->end_tick != 0 && !deal->is_cut_off && deal->status == STATUS_OK;
}

static inline bool deal_is_audit(const struct deal *deal)
{
    return deal->kind == DEAL_AUDIT || deal->kind == DEAL_SCRIPT_AUDIT;
}

#endif
