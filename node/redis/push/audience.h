/* The life of a node's recipients, and what the cluster's news means for each. */
#ifndef HEARSAY_NODE_REDIS_PUSH_AUDIENCE_H
#define HEARSAY_NODE_REDIS_PUSH_AUDIENCE_H

#include "node/redis/push/recipient.h"

/* Makes them the cluster's audience. */
struct recipients *recipients_new(struct connections *connections, size_t memory_bytes);

/* Call it after every connection has been closed. */
void recipients_free(struct recipients *all);

/* Call it once in each turn of the loop. */
void recipients_turn(struct recipients *all);

/* Call it several times a second. */
void recipients_cron(struct recipients *all);

/* Ends its tracking and its subscriptions, of which a long list is released over several turns. It
 * is not to be used again. */
void recipient_dismiss(struct recipient *recipient);

#endif
