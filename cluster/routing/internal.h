/* The state of routing, and what its own files offer each other. */
#ifndef HEARSAY_CLUSTER_ROUTING_INTERNAL_H
#define HEARSAY_CLUSTER_ROUTING_INTERNAL_H

#include "cluster/routing/routing.h"
#include "common/alloc.h"

enum {
    LANE_BITS = 14,
    LANE_COUNT = 1 << LANE_BITS,
    /* A request that spent half this long on its way is refused, and its sender waits this long
     * before it sends a write elsewhere. So a delayed write cannot land on top of its own retry. */
    REQUEST_LEASE_MS = 1000,
};

/* Positions that share their top bits. Requests in a lane keep their order. */
struct lane {
    uint32_t in_flight;
    uint32_t waiting;
    uint16_t pass;   /* the last round of retries in which one had to go on waiting */
    member_id to;    /* where those in flight went */
    member_id hint;  /* who serves it if not the ring's owner, plus one; or 0 */
    bool is_refused; /* one in flight was, so the rest will be */
    bool is_doubted; /* one in flight was in doubt, so no follower's word counts for the rest */
};

/* The requests between us and a member. */
struct exchange {
    struct buffer flights; /* a struct flight for each of ours, from the id `first_id` on */
    uint64_t first_id;
    /* The stream offset after our last request, and when any part of one last went out. If the
     * member goes silent, the lease on retrying runs from then. */
    uint64_t requests_end;
    uint64_t sent_ms;
    /* It has said farewell: it has answered all that it ran, so the rest can be sent elsewhere. */
    bool is_closed;
    /* The stream offset after the last failure that we told it of. Until it has that, none of its
     * writes is vouched for: if we died, it would take the failed one for overtaken. */
    uint64_t failures_end;
    size_t cleared_bytes; /* of the last value that it was cleared to send */
    uint64_t vouched_end; /* the id after the last that a follower has vouched for */
    /* Results that the member, as a follower, is about to be asked to vouch for. */
    struct buffer delegated;
    struct peer *next_delegate;
    uint8_t *refused_lanes; /* a bit for each lane in which we refused its last; may be NULL */
};

/* The result of a request that has run here, while its commit waits for followers. */
struct reply {
    struct commit commit;
    struct result result;
    struct buffer value;
    struct op *op; /* if it is ours, and has not timed out */
    /* If it was forwarded. Ids mean nothing to another process, or in another epoch. */
    uint64_t origin_boot;
    member_id origin;
    uint64_t epoch;
    uint64_t id;
    uint32_t position;
    struct reply *next_free;
};

/* A request that waits here for a position's lock to go. */
struct lock_waiter {
    TAILQ_ENTRY(lock_waiter) link;
    LIST_ENTRY(lock_waiter) bucket_link;
    uint32_t position;
    uint64_t rank; /* the lowest goes first */
    uint64_t until_ms;
    /* NULL for a claim, which keeps the place of our own requests of that rank. */
    struct peer *peer;
    bool is_woken; /* of a claim */
    uint64_t id;
    struct request request;
    struct buffer bytes; /* its key and value */
};

LIST_HEAD(waiter_list, lock_waiter);

struct routing {
    const struct clock *clock;
    struct turn_events *events;
    struct store *store;
    struct membership *membership;
    const struct streams *streams;
    struct replication *replication;
    const struct ownership *ownership;
    const struct member *local;
    void (*execute)(void *context, const struct request *request, struct result *result);
    void *execute_context;

    struct exchange *exchanges[MEMBERS_MAX]; /* by member id */

    /* sending.c */
    struct lane *lanes;   /* and one more, for requests that have no key */
    TAILQ_HEAD(, op) ops; /* in progress, oldest first */
    size_t op_count;
    size_t in_lanes; /* waiting or in flight; while it is 0, no lane need be looked at */
    uint64_t retry_ms;
    uint16_t pass;
    uint64_t forwarded;

    /* serving.c */
    struct reply *free_replies;
    size_t free_count;
    size_t reply_count; /* that are waiting */
    bool is_closed;
    /* The one member that may send us a long value, and since when; 0 if none may. */
    uint64_t cleared_boot;
    uint64_t cleared_ms;

    /* queueing.c */
    TAILQ_HEAD(, lock_waiter) waiters; /* in their order of arrival */
    struct waiter_list *waiter_buckets;
    size_t waiter_count;
    size_t waiter_bytes;

    /* vouching.c */
    struct peer *first_delegate; /* of those with `delegated` results */
};

static inline struct exchange *exchange_of(const struct routing *self, const struct peer *peer)
{
    return self->exchanges[peer->member->id];
}

static inline uint32_t lane_at(uint32_t position)
{
    return position >> (32 - LANE_BITS);
}

/* Requests on locks, like those for one member, keep no order and so use no lane. */
static inline bool request_is_ordered(const struct request *request)
{
    return !(request->traits & TRAIT_DIRECT) && request->key.database != LOCK_DATABASE;
}

/* Where it could not have its turn at a locked position, any other gets STATUS_BUSY. */
static inline bool request_may_wait(const struct request *request)
{
    return request_is_ordered(request) || (request->options & OPTION_WAIT);
}

/* sending.c */

/* Tries the waiting requests again, oldest first, if that is due. */
void sending_retry(struct routing *self);

bool sending_on_result(struct routing *self, struct peer *peer, struct reader *fields);

/* The same for a result of `peer`'s that has come through its follower. */
bool sending_on_vouched(struct routing *self, struct peer *peer, struct reader *fields);
void sending_on_peer_lost(struct routing *self, struct peer *peer);

/* Finishes an operation that has run, or has it tried again if its commit was in doubt. */
void sending_on_commit(struct routing *self, struct op *op, const struct result *result);
void sending_expire(struct routing *self, uint64_t until_ms);

/* serving.c */

bool serving_may_run(const struct routing *self, const struct range *range,
                     const struct request *request);

/* Returns NULL when `result` is final. Otherwise the caller says in the reply who waits for it. */
struct reply *serving_run(struct routing *self, const struct range *range,
                          const struct request *request, struct result *result, bool may_delegate);

/* Takes the first request from `fields`, and any that follow it in `records`. */
bool serving_on_requests(struct routing *self, struct peer *peer, struct reader *fields,
                         struct reader *records, uint64_t sent_ms);

/* Runs or refuses a request whose wait is over. */
void serving_resume(struct routing *self, struct lock_waiter *waiter, bool is_late);

bool serving_on_announcement(struct routing *self, struct peer *peer, struct reader *fields);

/* queueing.c */

/* Whether a lock, or a request with a better claim to the position, is in the request's way. */
bool queueing_must_wait(const struct routing *self, const struct request *request);

/* The same for a request of our own, which is given a claim if so. */
bool queueing_holds_back(struct routing *self, const struct request *request);

/* Keeps a copy of a peer's request, until `until_ms` at most. Returns false if too many wait. */
bool queueing_add(struct routing *self, struct peer *peer, uint64_t id,
                  const struct request *request, uint64_t until_ms);

/* Resumes those that need wait no longer. Returns when it is next to be called. */
uint64_t queueing_step(struct routing *self);

/* Forgets the peer's requests or, with NULL, our claims. */
void queueing_drop(struct routing *self, const struct peer *peer);

/* vouching.c */

/* Gathers the result of a reply that has a delegate. Flush before reading another entry node's. */
void vouching_add(struct routing *self, const struct reply *reply);
void vouching_flush(struct routing *self, const struct peer *entry);

bool vouching_on_delegate(struct routing *self, struct peer *server, struct reader *fields);
bool vouching_on_vouch(struct routing *self, struct reader *fields);

#endif
