/* MULTI and WATCH on one connection: what is queued and watched until EXEC. */
#ifndef HEARSAY_NODE_REDIS_TRANSACTION_TRANSACTION_H
#define HEARSAY_NODE_REDIS_TRANSACTION_TRANSACTION_H

#include "node/redis/session/command.h"

extern const struct command transaction_commands[];

/* Whether the session's command is of a kind that MULTI queues. */
bool transaction_may_queue(const struct redis_session *session);

/* Whether the session's command is to be queued rather than run. */
static inline bool transaction_takes(const struct redis_session *session)
{
    return session->transaction.is_open && session->transaction.running == NULL &&
           transaction_may_queue(session);
}

void transaction_queue(struct redis_session *session);

/* Replies to words that are no command, and aborts an open transaction. */
void transaction_refuse(struct redis_session *session, const struct slice *words, size_t count);

/* Leaves MULTI, and forgets the queued commands and the watched keys. */
void transaction_reset(struct redis_session *session);

void transaction_free(struct redis_session *session);

#endif
