/* Which of this node's clients have read which keys, and telling them of changes.
 *
 * A key is entered here, and OP_TRACK is sent to its serving member, before the read. Any news of
 * the key from then on finds the client, and is pushed behind the read's reply. News of an earlier
 * change so costs an invalidation too many, and never one too few. */
#ifndef HEARSAY_NODE_REDIS_PUSH_TRACKING_H
#define HEARSAY_NODE_REDIS_PUSH_TRACKING_H

#include "node/redis/push/recipient.h"

/* Turning it off forgets its keys and prefixes. */
void tracking_set_mode(struct recipient *recipient, struct tracking_mode mode);

/* Whether the keys that its next command reads are to be tracked. */
bool tracking_wants_reads(const struct recipient *recipient);

/* Adds the step that tracks the first of its `keys_ahead`. */
void tracking_add_next_key(struct recipient *recipient);

/* Invalidates the keys that a script read without their being tracked, and takes them off its
 * result. Call it from the renderer. */
void tracking_take_unlisted_reads(struct recipient *recipient, struct result *result);

void tracking_on_change(struct recipients *all, const struct change *change);

/* Sends it the flush message, if what may have been missed concerns it. */
void tracking_on_missed(struct recipient *recipient, unsigned missed);

/* One bounded step of forgetting what nobody is to be told of any more. */
void tracking_sweep(struct recipients *all);

#endif
