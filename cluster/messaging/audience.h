/* What the cluster offers this node's subscribers and caching clients, its audience. messaging.h
 * says how it works. */
#ifndef HEARSAY_CLUSTER_MESSAGING_AUDIENCE_H
#define HEARSAY_CLUSTER_MESSAGING_AUDIENCE_H

#include "cluster/routing/op.h"
#include "common/messages.h"
#include "common/name_table.h"

enum {
    INTEREST_PATTERNS_MAX = 16384, /* different ones, over the whole cluster */
    INTEREST_PREFIXES_MAX = 1024,
    /* Of glob_matches_within(), for one message and all the patterns. */
    MATCHING_STEPS_MAX = 1 << 24,
};

/* What may have been lost, and so who can no longer be trusted to be up to date. On the wire. */
enum missed {
    MISSED_MESSAGES = 1 << 0,
    MISSED_KEYS = 1 << 1,     /* changes to keys that were read */
    MISSED_PREFIXES = 1 << 2, /* changes to keys with a prefix that is asked for */
    MISSED_CHANGES = MISSED_KEYS | MISSED_PREFIXES,
    MISSED_ALL = MISSED_MESSAGES | MISSED_CHANGES,
};

struct change {
    struct slice key; /* in any database */
    uint64_t client;  /* of the request that made it, or 0 */
    bool was_read;    /* OP_TRACK had asked for it, and must do so again to hear of the next */
    bool has_prefix;  /* of an INTEREST_PREFIX */
};

/* None of these may call back into the cluster. Any may be NULL while there are no interests. */
struct audience {
    void *context;
    void (*on_message)(void *context, const struct message *message);
    void (*on_change)(void *context, const struct change *change);
    void (*on_missed)(void *context, unsigned missed);
    /* A member has joined that reports no changes at all. */
    void (*on_blind_member)(void *context);
    /* While this is true, messages and changes wait for a later turn, and so do their publishers.
     */
    bool (*is_busy)(void *context);
};

struct messaging;

void messaging_set_audience(struct messaging *self, struct audience audience);

/* Says how many of this node's clients hold an interest. It holds everywhere once a later
 * OP_CONFIRM has ended. */
void messaging_set_interest(struct messaging *self, enum interest_kind kind, struct slice name,
                            uint64_t count);

/* STATUS_OK, or the limit that one more holder of it would pass. */
enum status messaging_admit_interest(const struct messaging *self, enum interest_kind kind,
                                     struct slice name);

/* The whole cluster's. A holder's id is a member's, and its value is the count. */
const struct name_table *messaging_interests(const struct messaging *self, enum interest_kind kind);

/* Whether those are known yet. An OP_CONFIRM waits until they are. */
bool messaging_is_open(const struct messaging *self);

/* Whether so much is waiting to be sent that what can be put off should be. */
bool messaging_is_busy(const struct messaging *self);

/* The memory that the next turn may take to copy a message that is waiting. */
size_t messaging_bytes_wanted(const struct messaging *self);

/* How many times a message would be delivered. Returns a failure if it cannot be published. */
enum status messaging_count(struct messaging *self, const struct message *message, int64_t *count);

/* As cluster_submit(), for OP_PUBLISH and OP_CONFIRM. They take effect in the order of their
 * submission, and end when the members concerned have them. */
bool messaging_submit(struct messaging *self, struct op *op, struct result *result);

/* Call it at the entry node with the result of a request that has OPTION_MAY_PUBLISH. It publishes
 * any messages that came with that, and takes them off it. If it returns false, the op's `done` is
 * called again with what is left, once they have arrived. */
bool messaging_conclude(struct messaging *self, struct op *op, struct result *result);

/* For OP_TRACK, at the key's serving member: the next change to it is to be told to that member. */
enum status messaging_track(struct messaging *self, struct slice key, uint64_t boot);

/* The store has changed what a key reads as. This calls nothing, so the store itself may call it.
 */
void messaging_on_change(struct messaging *self, const struct key *key, uint64_t client);

struct messaging_counts {
    uint64_t published;      /* through this node */
    uint64_t sent;           /* copies of those, to other members */
    size_t subscribed_names; /* that this node holds, prefixes apart */
    size_t tracked_keys;     /* that are served here */
};

struct messaging_counts messaging_counts(const struct messaging *self);

#endif
