/* Running requests on this node, ours and forwarded ones.
 *
 *   REQUEST ──>  run it, unless it came late or may not run here now
 *           <──  RESULT, at once or when its commit has finished; or a refusal
 *
 * A value that is longer than the stream's window is announced first, so that it need not be sent
 * again:
 *
 *   ANNOUNCE ──>
 *            <──  a refusal, which may clear the sender to send the whole REQUEST
 *
 * Once a sender's request is refused, or its commit is in doubt, the rest of its lane are refused
 * until the sender starts afresh. */
#include "cluster/routing/internal.h"

#include <stdlib.h>

enum {
    FREE_REPLIES_MAX = 4096,
    CLEARANCE_MS = 500, /* for the value to start arriving */
};

static bool is_admitted(const struct routing *self, const struct range *range,
                        const struct request *request)
{
    return ownership_is_active(self->ownership) &&
           replication_admits(self->replication, range, request);
}

bool serving_may_run(const struct routing *self, const struct range *range,
                     const struct request *request)
{
    return is_admitted(self, range, request) &&
           !((request->traits & TRAIT_WRITES) &&
             replication_is_congested(self->replication, range)) &&
           !streams_must_wait_for_bulk(self->streams, request);
}

struct reply *serving_run(struct routing *self, const struct range *range,
                          const struct request *request, struct result *result, bool may_delegate)
{
    *result = (struct result){0};
    if (range != NULL && (request->traits & TRAIT_GROWS) && range->follower_count > 0)
        result->status = (uint8_t)replication_check_room(self->replication, range, request);
    if (range != NULL && !request_may_wait(request) && queueing_must_wait(self, request))
        result->status = STATUS_BUSY;
    if (result->status != STATUS_OK)
        return NULL;
    /* Most requests turn out not to need theirs, so it is taken from the list only afterwards. */
    if (self->free_replies == NULL) {
        self->free_replies = must_calloc(1, sizeof(struct reply));
        self->free_count++;
    }
    struct reply *reply = self->free_replies;
    reply->commit.may_delegate = may_delegate;
    replication_begin(self->replication, range, request, &reply->commit);
    self->execute(self->execute_context, request, result);
    if (!replication_end(self->replication, range, request, result))
        return NULL;
    self->free_replies = reply->next_free;
    self->free_count--;
    self->reply_count++;
    reply->result = *result;
    buffer_add(&reply->value, result->value);
    reply->result.value = buffer_slice(&reply->value);
    return reply;
}

static void free_reply(struct routing *self, struct reply *reply)
{
    if (reply->value.memory != NULL)
        buffer_free(&reply->value);
    self->reply_count--;
    if (self->free_count == FREE_REPLIES_MAX) {
        free(reply);
        return;
    }
    *reply = (struct reply){.next_free = self->free_replies};
    self->free_replies = reply;
    self->free_count++;
}

/* Notes whether a request is refused, as it must be if the one before it in its lane was. Returns
 * true when it may run. */
static bool pass_through_lane(struct exchange *exchange, uint32_t position, unsigned traits,
                              bool refuses)
{
    if (exchange->refused_lanes == NULL && !refuses)
        return true;
    if (exchange->refused_lanes == NULL)
        exchange->refused_lanes = must_calloc(LANE_COUNT / 8, 1);
    uint32_t lane = lane_at(position);
    uint8_t *bits = &exchange->refused_lanes[lane / 8];
    uint8_t bit = (uint8_t)(1U << lane % 8);
    refuses |= (*bits & bit) && !(traits & TRAIT_FIRST);
    *bits = (uint8_t)(refuses ? *bits | bit : *bits & ~bit);
    return !refuses;
}

static bool pass(struct exchange *exchange, const struct request *request, bool refuses)
{
    return request_is_ordered(request)
               ? pass_through_lane(exchange, request->key.position, request->traits, refuses)
               : !refuses;
}

static void write_result(struct routing *self, struct peer *peer, uint64_t id,
                         const struct result *result)
{
    result_write(&peer->stream.out, id, result);
    if (status_is_failure(result->status))
        exchange_of(self, peer)->failures_end = stream_end(&peer->stream);
}

static void answer_origin(struct routing *self, const struct reply *reply)
{
    struct peer *origin = streams_find(self->streams, reply->origin);
    if (origin == NULL || origin->member->boot != reply->origin_boot ||
        origin->stream.epoch != reply->epoch)
        return;
    if (reply->commit.is_in_doubt)
        pass_through_lane(exchange_of(self, origin), reply->position, 0, true);
    uint64_t start = stream_end(&origin->stream);
    write_result(self, origin, reply->id, &reply->result);
    if (reply->commit.delegate != NULL && !reply->commit.is_in_doubt)
        stream_mark_unhurried(&origin->stream, start, self->clock->now_ms);
}

void routing_finish_commits(struct routing *self)
{
    for (struct commit *commit; (commit = replication_next_commit(self->replication)) != NULL;) {
        struct reply *reply = CONTAINER_OF(commit, struct reply, commit);
        if (commit->is_in_doubt)
            reply->result = (struct result){.status = STATUS_OUTCOME_UNKNOWN};
        else if (commit->declined != STATUS_OK)
            reply->result = (struct result){.status = commit->declined};
        if (reply->op != NULL)
            sending_on_commit(self, reply->op, &reply->result);
        else
            answer_origin(self, reply);
        free_reply(self, reply);
    }
}

static void refuse(struct routing *self, struct peer *peer, uint64_t id, const struct range *range,
                   uint32_t position, bool clears)
{
    const struct member *hint =
        range->is_served
            ? self->local
            : membership_at(self->membership, ownership_locate(self->ownership, position));
    result_write(&peer->stream.out, id,
                 &(struct result){.status = STATUS_REFUSED,
                                  .version = hint != NULL ? hint->boot : 0,
                                  .number = clears});
}

static bool is_clearance_out(const struct routing *self)
{
    const struct peer *holder = streams_find_boot(self->streams, self->cleared_boot);
    return holder != NULL && (self->clock->now_ms < self->cleared_ms + CLEARANCE_MS ||
                              (self->clock->now_ms < self->cleared_ms + REQUEST_DEADLINE_MS &&
                               stream_partial_bytes(&holder->stream) > 0));
}

static bool may_serve(const struct routing *self, const struct peer *peer,
                      const struct range *range, const struct request *request)
{
    return !self->is_closed && !peer_is_congested(peer) && serving_may_run(self, range, request);
}

bool serving_on_announcement(struct routing *self, struct peer *peer, struct reader *fields)
{
    struct request request;
    uint64_t id;
    if (!request_read(fields, &id, &request))
        return false;
    store_prepare_cold(self->store, &request.key);
    struct exchange *exchange = exchange_of(self, peer);
    uint32_t position = request.key.position;
    const struct range *range = replication_range_at(self->replication, position);
    bool clears =
        pass(exchange, &request, is_clearance_out(self) || !may_serve(self, peer, range, &request));
    if (clears) {
        self->cleared_boot = peer->member->boot;
        self->cleared_ms = self->clock->now_ms;
        exchange->cleared_bytes = request.reply_room;
        pass(exchange, &request, true);
    }
    refuse(self, peer, id, range, position, clears);
    return true;
}

/* A value that has been cleared is not turned back for queues that have grown since. */
static bool uses_clearance(struct routing *self, const struct peer *peer,
                           const struct request *request)
{
    if (self->cleared_boot != peer->member->boot || request->value.length == 0 ||
        request->value.length != exchange_of(self, peer)->cleared_bytes)
        return false;
    self->cleared_boot = 0;
    return true;
}

static void run_for(struct routing *self, struct peer *peer, uint64_t id, const struct range *range,
                    struct request *request)
{
    bool is_absolute = request->traits & TRAIT_ABSOLUTE;
    if (is_absolute)
        request->expiry_ms = deadline_shift(request->expiry_ms, -peer->offset.ms);
    struct result now;
    bool may_delegate = !(request->traits & (TRAIT_FETCHES | TRAIT_DIRECT)) &&
                        (peer->member->features & FEATURE_VOUCHING) &&
                        peer->stream.acked >= exchange_of(self, peer)->failures_end;
    struct reply *reply = serving_run(self, range, request, &now, may_delegate);
    struct result *result = reply != NULL ? &reply->result : &now;
    if (is_absolute && result->ttl_ms != 0)
        result->ttl_ms = deadline_shift(result->ttl_ms, peer->offset.ms);
    if (reply == NULL) {
        /* The result of a write must come before a farewell, which says that all have. */
        bool is_read = !(request->traits & (TRAIT_WRITES | TRAIT_DIRECT));
        if (is_read)
            result_write(streams_unordered_out(self->streams, peer, result->value.length), id,
                         result);
        else
            write_result(self, peer, id, result);
        return;
    }
    reply->origin = peer->member->id;
    reply->origin_boot = peer->member->boot;
    reply->epoch = peer->stream.epoch;
    reply->id = id;
    reply->position = request->key.position;
    if (reply->commit.delegate != NULL)
        vouching_add(self, reply);
}

static void serve(struct routing *self, struct peer *peer, uint64_t id, struct request *request,
                  uint64_t sent_ms)
{
    if (request->traits & TRAIT_DIRECT) {
        run_for(self, peer, id, NULL, request);
        return;
    }
    struct exchange *exchange = exchange_of(self, peer);
    const struct range *range = replication_range_at(self->replication, request->key.position);
    bool may_run = uses_clearance(self, peer, request)
                       ? !self->is_closed && is_admitted(self, range, request)
                       : may_serve(self, peer, range, request);
    int64_t left_ms = (int64_t)(sent_ms + REQUEST_LEASE_MS / 2 - clock_cluster_ms(self->clock));
    if (pass(exchange, request, left_ms < 0 || !may_run)) {
        if (!request_may_wait(request) || !queueing_must_wait(self, request)) {
            run_for(self, peer, id, range, request);
            return;
        }
        uint64_t wait_ms = (uint64_t)MIN(left_ms, REQUEST_LEASE_MS / 2);
        if (queueing_add(self, peer, id, request, self->clock->now_ms + wait_ms))
            return;
        pass(exchange, request, true);
    }
    refuse(self, peer, id, range, request->key.position, false);
}

void serving_resume(struct routing *self, struct lock_waiter *waiter, bool is_late)
{
    struct peer *peer = waiter->peer;
    struct request *request = &waiter->request;
    const struct range *range = replication_range_at(self->replication, waiter->position);
    if (pass(exchange_of(self, peer), request, is_late || !may_serve(self, peer, range, request)))
        run_for(self, peer, waiter->id, range, request);
    else
        refuse(self, peer, waiter->id, range, waiter->position, false);
    vouching_flush(self, peer);
}

/* Reads a batch before running any of it, so that the store can fetch ahead. */
static bool serve_batch(struct routing *self, struct peer *peer, struct reader *fields,
                        struct reader *records, uint64_t sent_ms)
{
    struct request requests[RECEIVE_BATCH];
    uint64_t ids[RECEIVE_BATCH];
    size_t count = 0;
    do {
        if (!request_read(fields, &ids[count], &requests[count]))
            return false;
        store_prepare(self->store, &requests[count].key);
    } while (++count < RECEIVE_BATCH && read_record_of(records, RECORD_REQUEST, fields));

    for (unsigned pass = 0; pass < WARM_PASSES; pass++) {
        for (size_t i = 0; i < count; i++) {
            store_warm(self->store, &requests[i].key, pass);
            replication_warm(self->replication, requests[i].key.position, pass);
        }
    }
    for (size_t i = 0; i < count; i++)
        serve(self, peer, ids[i], &requests[i], sent_ms);
    return true;
}

bool serving_on_requests(struct routing *self, struct peer *peer, struct reader *fields,
                         struct reader *records, uint64_t sent_ms)
{
    bool is_sound;
    do
        is_sound = serve_batch(self, peer, fields, records, sent_ms);
    while (is_sound && read_record_of(records, RECORD_REQUEST, fields));
    vouching_flush(self, peer);
    return is_sound;
}
