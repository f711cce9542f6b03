/* Published messages and invalidations, with no silent loss.
 *
 * Every member knows every member's *interests*: the channels, patterns and prefixes that its
 * clients have asked for. A message goes from its entry node to the members that want it. A change
 * goes from the key's serving member to those that have read the key or want its prefix.
 *
 * All of it travels on the streams, which lose nothing within an epoch. So the audience is told
 * that it may have missed something exactly when a stream ends without a farewell, or starts with a
 * member that was at work without knowing our interests. */
#ifndef HEARSAY_CLUSTER_MESSAGING_MESSAGING_H
#define HEARSAY_CLUSTER_MESSAGING_MESSAGING_H

#include "cluster/messaging/audience.h"
#include "cluster/ownership/ownership.h"

struct messaging_options {
    const struct clock *clock;
    struct arcs_pool *pool;
    const struct store *store;
    const struct membership *membership;
    const struct streams *streams;
    struct replication *replication;
    const struct ownership *ownership;
    size_t memory_bytes; /* 0 for no limits */
};

struct messaging *messaging_new(struct messaging_options options);
void messaging_free(struct messaging *self);

void messaging_add_peer(struct messaging *self, struct peer *peer);
void messaging_forget_peer(struct messaging *self, member_id id);

/* The peer's stream has been dropped, and if it `is_live`, starts again. */
void messaging_reset_peer(struct messaging *self, struct peer *peer, bool is_live);
void messaging_on_farewell(struct messaging *self, const struct peer *peer);
void messaging_on_flush(struct messaging *self, unsigned database);

/* This node has been held up, and has just raised a fence on every stream. */
void messaging_on_stall(struct messaging *self);

/* `sent` is the clock of its last packet. Returns false for a record that makes no sense. */
bool messaging_on_record(struct messaging *self, struct peer *peer, unsigned type,
                         struct reader *fields, uint64_t sent);

/* Call it before transmitting. Returns true while there is more to do at once. */
bool messaging_step(struct messaging *self);

/* Fails what has passed its deadline, and frees idle buffers. Call it several times a second. */
void messaging_maintain(struct messaging *self);

/* Fails every operation in progress. */
void messaging_abort(struct messaging *self);

/* For a node that is about to say farewell: whether all that it owes is on the streams. */
bool messaging_wind_up(struct messaging *self);

#endif
