/* A transaction's steps at the member that serves one of its positions. docs/commit.md has the
 * protocol.
 *
 * Each request's key is the lock's. Its `version` and `amount` are the attempt's birth and boot id,
 * and its `flags` the round. STATUS_MISS means that the attempt does not hold the lock. Their
 * packed values are:
 *
 *   OP_LOCK        birth, home, form, watches, wanted keys, intent    locks, gives the wanted items
 *   OP_DECIDE      commit version, the other positions                commits, at the home
 *   OP_APPLY       commit version, a bit for each database            runs the intent, unlocks
 *   OP_UNLOCK                                                         unlocks, unless committed
 *   OP_CHECK_LOCK                                                     says whether it is held
 *
 * OP_LOCK's `version` is instead its rank among those that wait, and its `expiry_ms` is the base of
 * deadlines. With OPTION_IF_PRESENT the lock is held already, and with OPTION_CREATE the intent may
 * need memory. It gives STATUS_UNMET if a watched key has changed. OP_APPLY gives the commands'
 * replies, and a `number` of 1 if one of those databases has been flushed since the commit version.
 */
#ifndef HEARSAY_NODE_COMMIT_PARTICIPANT_H
#define HEARSAY_NODE_COMMIT_PARTICIPANT_H

#include "node/commit/lock.h"

enum {
    /* By which an intent may be longer than `max_value`: a longest key, and more. */
    INTENT_EXTRA_BYTES = 64 << 10
};

/* Runs an intent's commands, and packs their replies in `answer`. */
struct command_runner {
    enum status (*run)(void *context, uint32_t position, const struct lock *lock,
                       struct buffer *answer);
    void *context;
};

/* Adds the result's value to `answer`, which starts empty. */
void participant_execute(struct keyspace *keyspace, struct command_runner runner,
                         const struct request *request, struct result *result,
                         struct buffer *answer);

/* STATUS_UNMET unless each key has its version still, which is 0 for a missing one. */
enum status participant_check_watches(struct keyspace *keyspace, struct slice watches,
                                      uint32_t position);

/* Whether the key has been written since the transaction that is being applied committed. That is
 * so only when a merge has brought an old lock back. */
bool participant_is_superseded(struct keyspace *keyspace, const struct key *key);

/* Whether any of these databases, a bit for each, has been flushed at `version` or later. */
bool was_flushed_since(const struct store *store, uint64_t databases, uint64_t version);

#endif
