/* The life of this part and of its state for each peer, and which file takes which record. */
#include "cluster/routing/internal.h"

#include <assert.h>
#include <stdlib.h>

struct routing *routing_new(struct routing_options options)
{
    struct routing *self = must_calloc(1, sizeof *self);
    self->clock = options.clock;
    self->events = options.events;
    self->store = options.store;
    self->membership = options.membership;
    self->streams = options.streams;
    self->replication = options.replication;
    self->ownership = options.ownership;
    self->local = membership_local(options.membership);
    self->execute = options.execute;
    self->execute_context = options.execute_context;
    self->lanes = must_calloc(LANE_COUNT + 1, sizeof(struct lane));
    TAILQ_INIT(&self->ops);
    TAILQ_INIT(&self->waiters);
    return self;
}

void routing_free(struct routing *self)
{
    assert(routing_is_idle(self) && self->in_lanes == 0);
    while (self->free_replies != NULL) {
        struct reply *reply = self->free_replies;
        self->free_replies = reply->next_free;
        free(reply);
    }
    for (size_t id = 0; id < MEMBERS_MAX; id++)
        free(self->exchanges[id]);
    queueing_drop(self, NULL);
    free(self->waiter_buckets);
    free(self->lanes);
    free(self);
}

void routing_add_peer(struct routing *self, const struct peer *peer)
{
    struct exchange **exchange = &self->exchanges[peer->member->id];
    if (*exchange == NULL)
        *exchange = must_calloc(1, sizeof **exchange);
}

void routing_forget_peer(struct routing *self, member_id id)
{
    free(self->exchanges[id]);
    self->exchanges[id] = NULL;
}

void routing_reset_peer(struct routing *self, struct peer *peer)
{
    struct exchange *exchange = exchange_of(self, peer);
    routing_finish_commits(self);
    sending_on_peer_lost(self, peer);
    queueing_drop(self, peer);
    buffer_free(&exchange->flights);
    buffer_free(&exchange->delegated);
    free(exchange->refused_lanes);
    *exchange = (struct exchange){.sent_ms = exchange->sent_ms};
}

bool routing_on_record(struct routing *self, struct peer *peer, unsigned type,
                       struct reader *fields, struct reader *records, uint64_t sent)
{
    if (type == RECORD_RESULT)
        return sending_on_result(self, peer, fields);
    if (type == RECORD_ANNOUNCE)
        return serving_on_announcement(self, peer, fields);
    if (type == RECORD_DELEGATE)
        return vouching_on_delegate(self, peer, fields);
    if (type == RECORD_VOUCH)
        return vouching_on_vouch(self, fields);
    if (type == RECORD_REQUEST)
        return serving_on_requests(self, peer, fields, records, sent >> CLOCK_COUNTER_BITS);
    membership_expect_departure(self->membership, peer->member);
    exchange_of(self, peer)->is_closed = true;
    return true;
}

void routing_on_transmitted(struct routing *self, const struct peer *peer, uint64_t was_sent)
{
    struct exchange *exchange = exchange_of(self, peer);
    if (was_sent < MIN(peer->stream.sent, exchange->requests_end))
        exchange->sent_ms = self->clock->now_ms;
}

/* Retries can both take and free locks, so the queue is looked at before and after. */
uint64_t routing_step(struct routing *self)
{
    queueing_step(self);
    sending_retry(self);
    uint64_t queue_ms = queueing_step(self);
    return MIN(queue_ms, self->retry_ms);
}

void routing_maintain(struct routing *self)
{
    sending_expire(self, self->clock->now_ms);
    FOR_EACH_PEER (peer, self->streams) {
        buffer_trim(&exchange_of(self, peer)->flights);
        buffer_trim(&exchange_of(self, peer)->delegated);
    }
}

/* An operation's callback may submit another. */
void routing_abort(struct routing *self)
{
    while (self->op_count > 0)
        sending_expire(self, UINT64_MAX);
}

void routing_close(struct routing *self)
{
    self->is_closed = true;
}

bool routing_is_closed(const struct routing *self)
{
    return self->is_closed;
}

bool routing_is_idle(const struct routing *self)
{
    return self->op_count + self->reply_count == 0;
}

uint64_t routing_forwarded(const struct routing *self)
{
    return self->forwarded;
}
