/* MULTI and WATCH on one connection: what is queued and watched until EXEC. */
#ifndef HEARSAY_NODE_REDIS_TRANSACTION_TRANSACTION_H
#define HEARSAY_NODE_REDIS_TRANSACTION_TRANSACTION_H

#include "node/clients/pipeline.h"

struct redis_session;

/* All zeroes is outside a transaction. */
struct transaction {
    bool is_open;
    bool is_spoiled;     /* a command could not be queued */
    struct buffer queue; /* each command's words and database, packed */
    size_t count;
    unsigned database; /* that the next queued command will find selected */
    size_t queue_charge;

    bool is_watching;
    bool has_lost_watch;   /* a version could not be read */
    struct buffer watches; /* each key's database, bytes and version, packed, as they come in */
    size_t watch_charge;

    struct plan *plans;   /* of the EXECs whose replies are not all out, oldest first */
    struct plan *running; /* the last of them, while it has steps to add */
};

/* Whether the session's command is to be queued rather than run. */
bool transaction_takes(const struct redis_session *session);
void transaction_queue(struct redis_session *session);

/* Replies to words that are no command, and spoils an open transaction. */
void transaction_refuse(struct redis_session *session, const struct slice *words, size_t count);

void transaction_free(struct redis_session *session);

#endif
