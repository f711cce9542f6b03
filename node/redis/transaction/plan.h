/* EXEC at the entry node. A plan says how the queued commands are to run.
 *
 * Commands that share a position form a batch, which goes to that position's owner as one
 * OP_TRANSACTION, and is atomic there. It is sent at the place of its first command. Every other
 * command runs in the ordinary way at its own place. Replies come out in the order of the queue:
 *
 *   SET {a}1   GET b   INCR {a}2     is sent as     [SET {a}1, INCR {a}2]   GET b
 *
 * With WATCH, all keys must be at one position. The one batch then carries the watched versions,
 * and nothing else runs until the owner has found them unchanged. */
#ifndef HEARSAY_NODE_REDIS_TRANSACTION_PLAN_H
#define HEARSAY_NODE_REDIS_TRANSACTION_PLAN_H

#include "node/redis/session/session.h"

/* Takes the session's queue and sets `running`, or replies with an error. The watched versions
 * must all be in. */
void plan_start(struct redis_session *session);

/* Adds the steps of the next command of the running plan. */
void plan_continue(struct redis_session *session);

void plan_drop_oldest(struct redis_session *session);

#endif
