/* Which of this node's clients hold which channels, patterns and prefixes, and handing messages to
 * them. The cluster is told only how many hold each. */
#ifndef HEARSAY_NODE_REDIS_PUSH_SUBSCRIPTIONS_H
#define HEARSAY_NODE_REDIS_PUSH_SUBSCRIPTIONS_H

#include "node/redis/push/recipient.h"

/* Returns the limit that is in the way, or STATUS_OK, also if it is held already. */
enum status subscriptions_add(struct recipient *recipient, enum interest_kind kind,
                              struct slice name);
void subscriptions_remove(struct recipient *recipient, enum interest_kind kind, struct slice name);

/* Removes up to `most` of a kind, and returns how many. */
size_t subscriptions_remove_some(struct recipient *recipient, enum interest_kind kind, size_t most);

/* Returns false if the patterns took too long, so that some may have missed it. */
bool subscriptions_deliver(struct recipients *all, const struct message *message);

/* Whether a lost message would concern it. Invalidations have their own way of being lost. */
bool subscriptions_expect_messages(const struct recipient *recipient);

#endif
