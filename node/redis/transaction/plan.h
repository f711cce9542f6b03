/* EXEC at the entry node. A plan says how the queued commands are to run.
 *
 * The commands that may use a key form one batch, which also carries the watched versions. It goes
 * to its position's owner as one OP_TRANSACTION or, if it has several, runs as a wide transaction.
 * The other commands run in the ordinary way. Replies come out in the order of the queue.
 *
 * With `atomic_multi` off, or a member of release 0.2, there is a batch for each position instead,
 * sent at the place of its first command:
 *
 *   SET {a}1   GET b   INCR {a}2     is sent as     [SET {a}1, INCR {a}2]   GET b
 */
#ifndef HEARSAY_NODE_REDIS_TRANSACTION_PLAN_H
#define HEARSAY_NODE_REDIS_TRANSACTION_PLAN_H

#include "node/redis/session/session.h"

/* Takes the session's queue and sets `running`, or replies with an error. The watched versions
 * must all be in. */
void plan_start(struct redis_session *session);

/* Whether a transaction may have several positions. If not, it replies with the error. */
bool plan_check_spread(struct redis_session *session);

/* Adds the steps of the next command of the running plan. */
void plan_continue(struct redis_session *session);

void plan_drop_oldest(struct redis_session *session);

#endif
