/* Requests that wait at their serving member while a transaction has their position locked.
 *
 * When the lock goes, ordinary requests run first, in their order of arrival, and then the oldest
 * transaction takes the lock. So nobody starves. A peer's request is kept until it would count as
 * late, and is then refused, and sent again. One of our own waits among those to be retried, and
 * only has a claim here. */
#include "cluster/routing/internal.h"

#include <stdlib.h>

#include "common/random.h"

enum {
    BUCKETS = 1024,
    WAITERS_MAX = 4096,
    WAITER_BYTES_MAX = 1 << 20, /* and one more request */
    CLAIM_MS = 50,              /* several retries, each of which renews it */
    ORDINARY_RANK = 0,
};

static struct waiter_list *bucket_of(const struct routing *self, uint32_t position)
{
    return &self->waiter_buckets[mix64(position) % BUCKETS];
}

static uint64_t rank_of(const struct request *request)
{
    return request_is_ordered(request) ? ORDINARY_RANK : MAX(request->version, 1);
}

/* A transaction's other requests are about a lock that it holds. */
static bool needs_turn(const struct request *request)
{
    return request_is_ordered(request) ||
           (request->code == OP_LOCK && !(request->options & OPTION_IF_PRESENT));
}

/* A peer's ordinary request also stays behind those that are kept here, to keep their order. */
static bool is_outranked(const struct routing *self, uint32_t position, uint64_t rank)
{
    const struct lock_waiter *other;
    LIST_FOREACH(other, bucket_of(self, position), bucket_link)
    {
        if (other->position == position &&
            (other->rank < rank || (other->rank == ORDINARY_RANK && other->peer != NULL)))
            return true;
    }
    return false;
}

bool queueing_must_wait(const struct routing *self, const struct request *request)
{
    uint32_t position = request->key.position;
    return (store_is_locked(self->store, position) ||
            (self->waiter_count > 0 && is_outranked(self, position, rank_of(request)))) &&
           needs_turn(request);
}

static struct lock_waiter *add_waiter(struct routing *self, const struct request *request)
{
    if (self->waiter_count == WAITERS_MAX)
        return NULL;
    if (self->waiter_buckets == NULL)
        self->waiter_buckets = must_calloc(BUCKETS, sizeof *self->waiter_buckets);
    struct lock_waiter *waiter = must_malloc(sizeof *waiter);
    *waiter = (struct lock_waiter){.position = request->key.position, .rank = rank_of(request)};
    TAILQ_INSERT_TAIL(&self->waiters, waiter, link);
    LIST_INSERT_HEAD(bucket_of(self, waiter->position), waiter, bucket_link);
    self->waiter_count++;
    return waiter;
}

static void remove_waiter(struct routing *self, struct lock_waiter *waiter)
{
    TAILQ_REMOVE(&self->waiters, waiter, link);
    LIST_REMOVE(waiter, bucket_link);
    self->waiter_count--;
    self->waiter_bytes -= buffer_length(&waiter->bytes);
    buffer_free(&waiter->bytes);
    free(waiter);
}

static struct lock_waiter *find_claim(const struct routing *self, const struct request *request)
{
    struct lock_waiter *claim =
        self->waiter_count > 0 ? LIST_FIRST(bucket_of(self, request->key.position)) : NULL;
    while (claim != NULL && (claim->peer != NULL || claim->position != request->key.position ||
                             claim->rank != rank_of(request)))
        claim = LIST_NEXT(claim, bucket_link);
    return claim;
}

bool queueing_holds_back(struct routing *self, const struct request *request)
{
    bool waits = request_may_wait(request) && queueing_must_wait(self, request);
    struct lock_waiter *claim = find_claim(self, request);
    if (!waits) {
        if (claim != NULL)
            remove_waiter(self, claim);
        return false;
    }
    if (claim != NULL || (claim = add_waiter(self, request)) != NULL) {
        claim->until_ms = self->clock->now_ms + CLAIM_MS;
        claim->is_woken = false;
    }
    return true;
}

bool queueing_add(struct routing *self, struct peer *peer, uint64_t id,
                  const struct request *request, uint64_t until_ms)
{
    struct lock_waiter *waiter =
        self->waiter_bytes < WAITER_BYTES_MAX ? add_waiter(self, request) : NULL;
    if (waiter == NULL)
        return false;
    buffer_add(&waiter->bytes, request->key.bytes);
    buffer_add(&waiter->bytes, request->value);
    self->waiter_bytes += buffer_length(&waiter->bytes);
    waiter->peer = peer;
    waiter->id = id;
    waiter->until_ms = until_ms;
    waiter->request = *request;
    /* Others of its lane may be refused meanwhile, so it must not start the lane afresh. */
    waiter->request.traits &= (uint8_t)~TRAIT_FIRST;
    waiter->request.key.bytes.data = buffer_slice(&waiter->bytes).data;
    waiter->request.value = slice_from(buffer_slice(&waiter->bytes), request->key.bytes.length);
    return true;
}

/* Returns true if a waiter has gone, which may have made way for another. */
static bool review(struct routing *self, uint64_t *next_ms)
{
    size_t count = self->waiter_count;
    *next_ms = UINT64_MAX;
    for (struct lock_waiter *waiter = TAILQ_FIRST(&self->waiters), *next; waiter != NULL;
         waiter = next) {
        next = TAILQ_NEXT(waiter, link);
        bool is_late = self->clock->now_ms >= waiter->until_ms;
        bool is_over = self->is_closed ||
                       !replication_range_at(self->replication, waiter->position)->is_served ||
                       (!store_is_locked(self->store, waiter->position) &&
                        (waiter->rank == ORDINARY_RANK ||
                         !is_outranked(self, waiter->position, waiter->rank)));
        if (waiter->peer != NULL && (is_late || is_over)) {
            serving_resume(self, waiter, is_late);
            remove_waiter(self, waiter);
        } else if (is_late) {
            remove_waiter(self, waiter);
        } else {
            if (is_over && !waiter->is_woken)
                self->retry_ms = 0;
            waiter->is_woken |= is_over;
            *next_ms = MIN(*next_ms, waiter->until_ms);
        }
    }
    return self->waiter_count < count;
}

uint64_t queueing_step(struct routing *self)
{
    uint64_t next_ms;
    while (review(self, &next_ms))
        continue;
    return next_ms;
}

void queueing_drop(struct routing *self, const struct peer *peer)
{
    for (struct lock_waiter *waiter = TAILQ_FIRST(&self->waiters), *next; waiter != NULL;
         waiter = next) {
        next = TAILQ_NEXT(waiter, link);
        if (waiter->peer == peer)
            remove_waiter(self, waiter);
    }
}
