/* Requests: sending those that enter at this node to the members that serve them, running those
 * that this node serves, and retrying. Ownership says who serves, and replication when a result may
 * be given. */
#ifndef HEARSAY_CLUSTER_ROUTING_ROUTING_H
#define HEARSAY_CLUSTER_ROUTING_ROUTING_H

#include "cluster/ownership/ownership.h"
#include "cluster/routing/op.h"

struct routing_options {
    const struct clock *clock;
    struct turn_events *events;
    struct store *store;
    struct membership *membership;
    const struct streams *streams;
    struct replication *replication;
    const struct ownership *ownership;
    void (*execute)(void *context, const struct request *request, struct result *result);
    void *execute_context;
};

struct routing;

struct routing *routing_new(struct routing_options options);
void routing_free(struct routing *self);

/* As cluster_submit() and cluster_ask(). */
bool routing_submit(struct routing *self, struct op *op, struct result *result);
void routing_ask(struct routing *self, struct op *op, const struct member *member,
                 uint64_t delay_ms, uint64_t timeout_ms);

/* Prefetches what submitting a request for the position will need. */
void routing_warm(const struct routing *self, uint32_t position);

void routing_add_peer(struct routing *self, const struct peer *peer);
void routing_forget_peer(struct routing *self, member_id id);

/* The peer's stream has been dropped. What was in flight to it is retried, or fails. */
void routing_reset_peer(struct routing *self, struct peer *peer);

/* Takes a REQUEST, and any that follow it in `records`, or another of this part's records.
 * `sent` is the cluster clock of the packet that completed it. Returns false for one that makes no
 * sense. */
bool routing_on_record(struct routing *self, struct peer *peer, unsigned type,
                       struct reader *fields, struct reader *records, uint64_t sent);

/* Gives the results of the commits that replication has finished with. */
void routing_finish_commits(struct routing *self);

/* Call after transmitting to a peer; `was_sent` is the stream's `sent` from before. */
void routing_on_transmitted(struct routing *self, const struct peer *peer, uint64_t was_sent);

/* Tries the waiting requests again, oldest first. Returns when it is next to be called. */
uint64_t routing_step(struct routing *self);

/* Fails what has passed its deadline, and frees idle buffers. Call it several times a second. */
void routing_maintain(struct routing *self);

/* Fails every operation in progress. */
void routing_abort(struct routing *self);

/* From now on, other members' requests are refused. */
void routing_close(struct routing *self);
bool routing_is_closed(const struct routing *self);

/* Whether every request that entered or ran here has been answered. */
bool routing_is_idle(const struct routing *self);

/* How many operations have been passed to another member. */
uint64_t routing_forwarded(const struct routing *self);

#endif
