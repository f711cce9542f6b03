/* What a draft's own files share. */
#ifndef HEARSAY_NODE_COMMIT_DRAFT_INTERNAL_H
#define HEARSAY_NODE_COMMIT_DRAFT_INTERNAL_H

#include "common/alloc.h"
#include "node/commit/draft.h"
#include "node/commit/key_table.h"

/* On a key's note. */
enum mark {
    MARK_ASKED = 1 << 0,
    MARK_ASKED_WHOLE = 1 << 1,
    /* The rest are of one run. */
    MARK_FETCHED = 1 << 2,
    MARK_WHOLE = 1 << 3, /* with its value */
    MARK_EXISTED = 1 << 4,
    MARK_WRITTEN = 1 << 5,
};

struct draft {
    struct key_watcher watcher;
    struct draft_terms terms;
    struct txn *txn;
    struct keyspace *real;
    struct keyspace keyspace;
    struct key_table keys;
    uint64_t random;    /* as each run starts */
    size_t run_count;   /* since it last lost a lock */
    size_t empty_bytes; /* what its store takes with next to nothing in it */
    bool is_trial;      /* the run has lacked something */
    bool is_complete;   /* the last run was not a trial */
    uint32_t flushes;   /* a bit for each database that it has flushed */

    /* surveys.c */
    struct op op;
    struct buffer question; /* the request of a survey that a run has lacked */
    struct buffer surveys;  /* the requests and results of those that have been made, in order */
    size_t surveys_used;    /* by this run, in bytes */
    size_t survey_count;
    int64_t page_keys;  /* as the command that made the question asked */
    size_t pages_ahead; /* still to be read after the question's, before the next run */
    struct buffer listing;
};

/* Takes the requests that have no key. */
void surveys_execute(struct draft *self, const struct request *request, struct result *result);

/* Makes the survey that the last run lacked, or the next flush of a complete run, and then resumes
 * the transaction. Returns false if there is none. */
bool surveys_start(struct draft *self);

#endif
