/* EXEC at the entry node. The queued commands that share a position form a batch, which goes to its
 * owner as one operation at the place of its first command. Every other command runs in the
 * ordinary way at its own place. Replies come out in the order of the queue. */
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
