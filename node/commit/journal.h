/* Undoing what commands have written at one position, within the request that ran them. It is for
 * a script that turns out to need other positions, and must start again as a wide transaction. */
#ifndef HEARSAY_NODE_COMMIT_JOURNAL_H
#define HEARSAY_NODE_COMMIT_JOURNAL_H

#include "node/commit/key_table.h"
#include "node/ops/keyspace.h"

struct journal {
    struct key_watcher watcher;
    struct keyspace *keyspace;
    struct key_table keys;
    struct buffer items;
    bool is_overflowing; /* they come to over `max_value` and one more, and cannot be undone */
};

/* From now on, each key is copied before its first write. */
void journal_open(struct journal *journal, struct keyspace *keyspace);
void journal_close(struct journal *journal, bool undoes);

#endif
