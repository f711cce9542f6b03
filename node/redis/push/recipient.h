/* Clients that are sent things unasked, called *pushes*: messages, invalidations and MONITOR's
 * lines.
 *
 * A push joins a client's pipeline behind the replies to all the commands that have been parsed,
 * and never in the middle of one. So it cannot overtake the confirmation of its subscription, or
 * the reply that it invalidates. One that cannot join at once waits in a queue, shared with all
 * others who wait for it, and no further command is parsed until that is empty. */
#ifndef HEARSAY_NODE_REDIS_PUSH_RECIPIENT_H
#define HEARSAY_NODE_REDIS_PUSH_RECIPIENT_H

#include "node/clients/connection.h"
#include "node/redis/resp/reply.h"

/* Where a RESP2 client hears of the invalidations that are redirected to it. */
#define INVALIDATION_CHANNEL "__redis__:invalidate"

/* As CLIENT TRACKING sets them. All zeroes is off. */
struct tracking_mode {
    bool is_on;
    bool is_broadcast;
    bool is_opt_in;
    bool is_opt_out;
    bool skips_own_writes;
    uint64_t redirect_id;     /* a client's id, or 0 */
    uint64_t redirect_handle; /* that client's */
};

struct recipient {
    struct recipients *all;
    struct connection *connection; /* NULL once that has gone, while its interests are released */
    const enum resp *resp;
    uint64_t handle; /* names it in tables, and is never used again */

    struct buffer queue; /* a pointer to each push that waits */
    size_t queued_bytes;
    size_t copied_bytes;        /* of the first, to the output */
    LIST_ENTRY(recipient) link; /* among those with a queue, or those that have gone */

    struct name_table interests[INTEREST_KIND_COUNT];

    bool is_monitor;
    LIST_ENTRY(recipient) monitor_link;

    struct tracking_mode tracking;
    bool has_caching_mark; /* CLIENT CACHING has been given for the next command */
    bool has_queued_mark;  /* or is among a transaction's, with YES */
    bool has_broken_redirect;
    bool has_read;            /* since `generation` last changed */
    uint64_t generation;      /* raised to void all its places in the table of tracked keys */
    struct buffer keys_ahead; /* packed: those to be tracked before the next command runs */
};

/* What all the recipients of a node share. */
struct recipients {
    struct connections *connections;
    size_t memory_bytes;

    /* recipient.c. A handle is a place in `slots`, with a serial number above it. */
    struct recipient **slots;
    size_t slot_count;
    size_t slot_capacity;
    struct buffer free_slots;
    uint64_t serial;
    LIST_HEAD(, recipient) lagging;
    size_t queued_bytes; /* of shared pushes and of the queues themselves */
    size_t work;         /* since they last had a turn, in pushes of a few bytes */

    /* subscriptions.c. Holders are handles. */
    struct name_table interests[INTEREST_KIND_COUNT];
    size_t interest_bytes; /* with those of each recipient's own tables */
    LIST_HEAD(, recipient) gone;
    struct buffer rendered; /* the message that is being delivered */

    /* tracking.c. A holder's value is its generation. */
    struct name_table tracked;
    size_t tracker_count;
    bool has_void_holders; /* since the last sweep began */

    LIST_HEAD(, recipient) monitors; /* monitors.c */
};

enum push_kind {
    PUSH_MESSAGE, /* the bytes are all of it but the first, which depends on the protocol */
    PUSH_PAYLOAD, /* sent as it is: MONITOR's line, or the end of the message before it */
    PUSH_KEY,     /* an invalidation of the key that the bytes spell */
    PUSH_ALL_KEYS,
    /* The same two, for the client that they are redirected to. */
    PUSH_REDIRECTED_KEY,
    PUSH_REDIRECTED_ALL_KEYS,
};

/* A push as it is handed to one recipient after another. End it with push_end(). */
struct push {
    enum push_kind kind;
    struct slice bytes;
    struct buffer *owner;       /* if not NULL, it holds just the bytes, and may be taken over */
    struct shared_push *shared; /* a copy, once someone has had to queue it */
};

struct recipient *recipient_new(struct recipients *all, struct connection *connection,
                                const enum resp *resp);

/* Its interests are not released in the node's tables. */
void recipient_free(struct recipient *self);

/* NULL once its connection has been closed. */
struct recipient *recipient_find(const struct recipients *all, uint64_t handle);

/* This may close those that have fallen too far behind, but changes no table. */
void recipient_push(struct recipient *self, struct push *push);
void push_end(struct recipients *all, struct push *push);

static inline bool recipient_has_queue(const struct recipient *self)
{
    return self != NULL && buffer_length(&self->queue) > 0;
}

/* Takes the place of parsing a command, while it has a queue. */
enum parse_outcome recipient_catch_up(struct recipient *self);
void recipient_drop_queue(struct recipient *self);

/* Whether the queues are long for want of our own time, and not of anyone's reading. */
bool recipients_are_behind(const struct recipients *all);

/* For one that can no longer be told all that it should be. */
void recipient_close(struct recipient *self);

/* Of channels, shard channels and patterns. */
static inline size_t recipient_subscription_count(const struct recipient *self)
{
    return self == NULL ? 0
                        : self->interests[INTEREST_CHANNEL].count +
                              self->interests[INTEREST_SHARD_CHANNEL].count +
                              self->interests[INTEREST_PATTERN].count;
}

static inline struct messaging *recipients_messaging(const struct recipients *all)
{
    return all->connections->pipelines->keyspace->messaging;
}

#endif
