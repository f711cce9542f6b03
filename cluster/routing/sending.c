/* Requests that entered at this node: where each goes, and what happens when it comes back.
 *
 *   REQUEST ──>
 *           <── RESULT, or a refusal with a hint of who serves the position
 *
 * Only the entry node routes and retries. Order survives refusals because of two rules for each
 * lane: requests are in flight to one member at a time, and a member that refuses one refuses all
 * until the sender starts afresh. */
#include "cluster/routing/internal.h"

enum {
    OPS_MAX = 1 << 20,
    FLIGHTS_MAX = 1 << 18, /* to one member, from the oldest unanswered on */
    FREE_REFUSALS = 2,     /* followed at once; later ones mean that the ring is in motion */
    RETRY_MS = 2,
    RETRY_MS_MAX = 20,
};

enum op_state {
    OP_WAITING,
    OP_IN_FLIGHT,
    OP_COMMITTING,
};

enum dispatch {
    DISPATCH_BLOCKED,
    DISPATCH_STARTED,
    DISPATCH_FINISHED,
};

/* A request on its way to a member, or answered ahead of an older one. */
struct flight {
    struct op *op; /* NULL once it has timed out */
    uint32_t key_hash;
    uint32_t position;
    uint16_t lane; /* LANE_COUNT for none */
    bool is_answered;
    bool is_write : 1;
    bool has_written : 1; /* it is a write, and has been acknowledged */
    bool is_group : 1;
};

static uint32_t lane_number(const struct op *op)
{
    return request_is_ordered(&op->request) ? lane_at(op->request.key.position) : LANE_COUNT;
}

static struct lane *lane_of(struct routing *self, const struct op *op)
{
    return &self->lanes[lane_number(op)];
}

static size_t flight_count(const struct exchange *exchange)
{
    return buffer_length(&exchange->flights) / sizeof(struct flight);
}

static struct flight *flight_at(const struct exchange *exchange, uint64_t id)
{
    const struct buffer *flights = &exchange->flights;
    uint64_t place = id - exchange->first_id;
    return place < flight_count(exchange)
               ? (struct flight *)(void *)(flights->memory + flights->start) + place
               : NULL;
}

static void retry_by(struct routing *self, uint64_t when_ms)
{
    self->retry_ms = MIN(self->retry_ms, when_ms);
}

static void start_waiting(struct routing *self, struct op *op)
{
    op->state = OP_WAITING;
    lane_of(self, op)->waiting++;
    self->in_lanes++;
    retry_by(self, op->not_before_ms);
}

static void stop_waiting(struct routing *self, const struct op *op)
{
    lane_of(self, op)->waiting--;
    self->in_lanes--;
}

static void finish(struct routing *self, struct op *op, const struct result *result)
{
    TAILQ_REMOVE(&self->ops, op, link);
    self->op_count--;
    op->done(op, result);
}

static void fail(struct routing *self, struct op *op, enum status status)
{
    finish(self, op, &(struct result){.status = (uint8_t)status});
}

/* Nothing goes to a member that may be dead: what was never sent can always be sent elsewhere. */
static bool can_take_requests(const struct routing *self, const struct peer *peer)
{
    return peer->member->liveness == MEMBER_ALIVE && !peer->member->refuses &&
           !peer_is_congested(peer) && flight_count(exchange_of(self, peer)) < FLIGHTS_MAX;
}

static bool must_announce(const struct op *op, const struct peer *peer)
{
    return op->request.value.length > peer->window_bytes && !(op->request.traits & TRAIT_DIRECT) &&
           op->cleared_by != peer->member->id && (peer->member->features & FEATURE_VOUCHING);
}

static void announce(struct buffer *out, const struct op *op)
{
    struct request request = op->request;
    request.reply_room = (uint32_t)request.value.length;
    request.value.length = 0;
    size_t mark = buffer_length(out);
    request_write(out, op->id, &request);
    record_retype(out, mark, RECORD_ANNOUNCE);
}

static void forward(struct routing *self, struct op *op, struct peer *peer)
{
    struct exchange *exchange = exchange_of(self, peer);
    struct lane *lane = lane_of(self, op);
    op->request.traits &= (uint8_t)~TRAIT_FIRST;
    if (lane->in_flight++ == 0) {
        op->request.traits |= TRAIT_FIRST;
        lane->to = peer->member->id;
        lane->is_refused = lane->is_doubted = false;
    }
    self->in_lanes++;
    self->forwarded += !op->was_sent && !(op->request.traits & TRAIT_DIRECT);
    op->state = OP_IN_FLIGHT;
    op->was_sent = true;
    op->sent_to = peer->member->id;
    op->id = exchange->first_id + flight_count(exchange);
    bool announces = must_announce(op, peer);
    if (announces)
        announce(&peer->stream.out, op);
    else
        request_write(&peer->stream.out, op->id, &op->request);
    exchange->requests_end = stream_end(&peer->stream);
    buffer_append(&exchange->flights,
                  &(struct flight){.op = op,
                                   .key_hash = op->request.key.hash,
                                   .position = op->request.key.position,
                                   .is_write = !announces && (op->request.traits & TRAIT_WRITES),
                                   .is_group = op->request.traits & TRAIT_GROUP,
                                   .lane = (uint16_t)lane_number(op)},
                  sizeof(struct flight));
}

static enum dispatch run_here(struct routing *self, struct op *op, const struct range *range,
                              struct result *result)
{
    op->reply = serving_run(self, range, &op->request, result, false);
    if (op->reply == NULL)
        return DISPATCH_FINISHED;
    op->reply->op = op;
    op->state = OP_COMMITTING;
    return DISPATCH_STARTED;
}

static enum dispatch dispatch_direct(struct routing *self, struct op *op, struct result *result)
{
    if (op->member_boot == self->local->boot)
        return run_here(self, op, NULL, result);
    struct peer *peer = streams_find_boot(self->streams, op->member_boot);
    if (peer == NULL) {
        *result = (struct result){.status = STATUS_MEMBER_LOST};
        return DISPATCH_FINISHED;
    }
    if (!can_take_requests(self, peer))
        return DISPATCH_BLOCKED;
    forward(self, op, peer);
    return DISPATCH_STARTED;
}

static enum dispatch dispatch(struct routing *self, struct op *op, struct result *result)
{
    if (op->request.traits & TRAIT_DIRECT)
        return dispatch_direct(self, op, result);
    enum status refusal =
        ownership_is_active(self->ownership) ? STATUS_OK : ownership_refusal(self->ownership);
    if (refusal != STATUS_OK) {
        *result =
            (struct result){.status = op->was_lost ? STATUS_OUTCOME_UNKNOWN : (uint8_t)refusal};
        return DISPATCH_FINISHED;
    }
    uint32_t position = op->request.key.position;
    const struct lane *lane = &self->lanes[lane_at(position)];
    const struct range *range = replication_may_serve(self->replication, position)
                                    ? replication_range_at(self->replication, position)
                                    : NULL;
    bool is_behind = self->in_lanes > 0 && request_is_ordered(&op->request) && lane->in_flight > 0;
    if (range != NULL && range->is_served) {
        if (is_behind || !serving_may_run(self, range, &op->request) ||
            queueing_holds_back(self, &op->request))
            return DISPATCH_BLOCKED;
        return run_here(self, op, range, result);
    }
    struct peer *peer =
        lane->hint != 0 ? streams_find(self->streams, (member_id)(lane->hint - 1)) : NULL;
    if (peer == NULL)
        peer = streams_find(self->streams, ownership_locate(self->ownership, position));
    if (peer == NULL && ownership_is_drained(self->ownership) &&
        ring_owner(ownership_ring(self->ownership), 0) == NO_MEMBER) {
        *result = (struct result){.status = STATUS_STOPPING};
        return DISPATCH_FINISHED;
    }
    if (peer != NULL && !peer_knows_key(peer, &op->request.key)) {
        *result = (struct result){.status = STATUS_OLD_MEMBER};
        return DISPATCH_FINISHED;
    }
    if (peer == NULL || !can_take_requests(self, peer) ||
        streams_must_wait_for_bulk(self->streams, &op->request) ||
        (is_behind && (lane->to != peer->member->id || lane->is_refused)))
        return DISPATCH_BLOCKED;
    forward(self, op, peer);
    return DISPATCH_STARTED;
}

static void enlist(struct routing *self, struct op *op, uint64_t timeout_ms)
{
    op->deadline_ms = self->clock->now_ms + timeout_ms;
    op->refusals = 0;
    TAILQ_INSERT_TAIL(&self->ops, op, link);
    self->op_count++;
}

void routing_warm(const struct routing *self, uint32_t position)
{
    if (self->in_lanes > 0)
        __builtin_prefetch(&self->lanes[lane_at(position)]);
}

/* A node that has been replaced may stop serving while its own writes still wait for followers.
 * Those may have to be retried, so nothing behind them in their lane can be sent elsewhere yet. */
static bool may_have_stranded_commits(const struct routing *self)
{
    return self->reply_count > 0 && !ownership_is_active(self->ownership) &&
           ownership_refusal(self->ownership) == STATUS_OK;
}

bool routing_submit(struct routing *self, struct op *op, struct result *result)
{
    if (self->op_count >= OPS_MAX) {
        *result = (struct result){.status = STATUS_OVERLOADED};
        return true;
    }
    op->was_sent = op->was_lost = false;
    op->cleared_by = NO_MEMBER;
    bool must_queue = (self->in_lanes > 0 && request_is_ordered(&op->request) &&
                       lane_of(self, op)->waiting > 0) ||
                      may_have_stranded_commits(self);
    enum dispatch outcome = must_queue ? DISPATCH_BLOCKED : dispatch(self, op, result);
    if (outcome == DISPATCH_FINISHED)
        return true;
    enlist(self, op, REQUEST_DEADLINE_MS);
    op->not_before_ms = 0;
    if (outcome == DISPATCH_BLOCKED) {
        uint64_t retry_ms = MIN(self->retry_ms, self->clock->now_ms + RETRY_MS);
        start_waiting(self, op);
        self->retry_ms = retry_ms;
    }
    return false;
}

void routing_ask(struct routing *self, struct op *op, const struct member *member,
                 uint64_t delay_ms, uint64_t timeout_ms)
{
    op->request.traits |= TRAIT_DIRECT;
    op->member_boot = member->boot;
    op->was_sent = op->was_lost = false;
    op->not_before_ms = self->clock->now_ms + delay_ms;
    enlist(self, op, delay_ms + timeout_ms);
    start_waiting(self, op);
}

static void land(struct routing *self, struct flight *flight)
{
    struct lane *lane = &self->lanes[flight->lane];
    flight->is_answered = true;
    self->in_lanes--;
    if (--lane->in_flight == 0 && lane->waiting > 0)
        retry_by(self, 0);
}

static void on_refusal(struct routing *self, struct op *op, const struct result *refusal)
{
    const struct peer *hinted = streams_find_boot(self->streams, refusal->version);
    member_id owner = ring_owner(ownership_ring(self->ownership), op->request.key.position);
    bool is_useful = hinted != NULL && hinted->member->id != owner;
    self->lanes[lane_at(op->request.key.position)].hint =
        (member_id)(is_useful ? hinted->member->id + 1 : 0);
    op->cleared_by = refusal->number != 0 ? op->sent_to : NO_MEMBER;
    if (op->cleared_by != NO_MEMBER)
        op->refusals = 0;
    else if (op->refusals < RETRY_MS_MAX + FREE_REFUSALS)
        op->refusals++;
    op->not_before_ms = self->clock->now_ms + MAX(op->refusals, FREE_REFUSALS) - FREE_REFUSALS;
    start_waiting(self, op);
}

/* The serving member ran the write, and then lost a follower that may have replaced it. It
 * acknowledges none that came after it in its lane, so those are retried too, in their order. */
static bool is_retried_in_doubt(const struct op *op, const struct result *result)
{
    return result->status == STATUS_OUTCOME_UNKNOWN &&
           !(op->request.traits & (TRAIT_ONCE | TRAIT_DIRECT));
}

/* The retry waits as any other does, since the first attempt may still be on its way to a follower.
 */
void sending_on_commit(struct routing *self, struct op *op, const struct result *result)
{
    if (!is_retried_in_doubt(op, result)) {
        finish(self, op, result);
        return;
    }
    op->was_lost = true;
    op->not_before_ms = self->clock->now_ms + REQUEST_LEASE_MS;
    start_waiting(self, op);
}

/* Whether a later write to the same key has been acknowledged, which a retry would undo. */
static bool is_overtaken(const struct exchange *exchange, const struct op *op)
{
    const struct flight *later;
    for (uint64_t id = op->id + 1; (later = flight_at(exchange, id)) != NULL; id++) {
        if (later->has_written && (later->is_group ? later->position == op->request.key.position
                                                   : later->key_hash == op->request.key.hash))
            return true;
    }
    return false;
}

/* It ran, since the later write did, and that one is safe. But only its result could say what it
 * found, and an older release answers a write that changes nothing without waiting for earlier
 * ones. */
static void finish_overtaken(struct routing *self, const struct peer *peer, struct op *op)
{
    if ((op->request.traits & (TRAIT_ONCE | TRAIT_FETCHES)) ||
        !(peer->member->features & FEATURE_ORDERED_ACKS))
        fail(self, op, STATUS_OUTCOME_UNKNOWN);
    else
        finish(self, op, &(struct result){.status = STATUS_OK});
}

static void take_result(struct routing *self, struct peer *peer, struct flight *flight,
                        const struct result *result)
{
    struct exchange *exchange = exchange_of(self, peer);
    struct op *op = flight->op;
    bool is_doubted = result->status == STATUS_OUTCOME_UNKNOWN;
    bool was_overtaken =
        is_doubted && op != NULL && op->id < exchange->vouched_end && is_overtaken(exchange, op);
    self->lanes[flight->lane].is_doubted |= is_doubted;
    if (result->status == STATUS_REFUSED || is_doubted)
        self->lanes[flight->lane].is_refused = true;
    else
        flight->has_written =
            flight->is_write && flight->lane != LANE_COUNT && !status_is_failure(result->status);
    land(self, flight);
    while ((flight = flight_at(exchange, exchange->first_id)) != NULL && flight->is_answered) {
        buffer_consume(&exchange->flights, sizeof *flight);
        exchange->first_id++;
    }
    if (op == NULL)
        return;
    if (result->status == STATUS_REFUSED)
        on_refusal(self, op, result);
    else if (was_overtaken)
        finish_overtaken(self, peer, op);
    else if (peer->member->features & FEATURE_ORDERED_ACKS)
        sending_on_commit(self, op, result);
    else
        finish(self, op, result);
}

/* Results mostly come in the order of their requests. */
static void warm_later_flight(const struct routing *self, const struct exchange *exchange,
                              uint64_t id)
{
    enum {
        AHEAD = 3,
        LINE_BYTES = 64,
        OP_LINES = 6, /* with what its caller keeps beside it */
    };
    const struct flight *later = flight_at(exchange, id + AHEAD);
    if (later == NULL || later->is_answered || later->op == NULL)
        return;
    __builtin_prefetch(&self->lanes[later->lane]);
    for (size_t line = 0; line < OP_LINES; line++)
        __builtin_prefetch((const char *)later->op + line * LINE_BYTES);
}

/* A write may be answered twice, by its follower and by the serving member, in either order. */
static bool on_answer(struct routing *self, struct peer *peer, struct reader *fields,
                      bool is_vouched)
{
    struct exchange *exchange = exchange_of(self, peer);
    uint64_t id;
    struct result result;
    if (!result_read(fields, &id, &result) || id >= exchange->first_id + flight_count(exchange))
        return false;
    struct flight *flight = flight_at(exchange, id);
    warm_later_flight(self, exchange, id);
    if (flight == NULL || flight->is_answered ||
        (is_vouched && self->lanes[flight->lane].is_doubted))
        return true;
    if (is_vouched)
        exchange->vouched_end = MAX(exchange->vouched_end, id + 1);
    take_result(self, peer, flight, &result);
    return true;
}

bool sending_on_result(struct routing *self, struct peer *peer, struct reader *fields)
{
    return on_answer(self, peer, fields, false);
}

bool sending_on_vouched(struct routing *self, struct peer *peer, struct reader *fields)
{
    return on_answer(self, peer, fields, true);
}

static uint16_t start_pass(struct routing *self)
{
    if (++self->pass == 0) {
        for (size_t i = 0; i <= LANE_COUNT; i++)
            self->lanes[i].pass = 0;
        self->pass = 1;
    }
    return self->pass;
}

/* Unless the member said farewell, it may or may not have run the request. */
static void recall(struct routing *self, const struct peer *peer, const struct flight *flight,
                   bool was_overtaken)
{
    struct op *op = flight->op;
    struct exchange *exchange = exchange_of(self, peer);
    uint8_t traits = op->request.traits;
    bool may_have_written = flight->is_write && !exchange->is_closed;
    if (traits & TRAIT_DIRECT) {
        fail(self, op, STATUS_MEMBER_LOST);
    } else if (may_have_written && was_overtaken) {
        finish_overtaken(self, peer, op);
    } else if (may_have_written && (traits & TRAIT_ONCE)) {
        fail(self, op, STATUS_OUTCOME_UNKNOWN);
    } else {
        op->was_lost |= may_have_written;
        op->not_before_ms =
            may_have_written && !peer->member->has_ended ? exchange->sent_ms + REQUEST_LEASE_MS : 0;
        start_waiting(self, op);
    }
}

void sending_on_peer_lost(struct routing *self, struct peer *peer)
{
    struct exchange *exchange = exchange_of(self, peer);
    /* Newest first, marking the lanes in which a write may have been overtaken. */
    uint16_t overtaken = start_pass(self);
    for (size_t i = flight_count(exchange); i-- > 0;) {
        struct flight *flight = flight_at(exchange, exchange->first_id + i);
        struct lane *lane = &self->lanes[flight->lane];
        if (flight->has_written)
            lane->pass = overtaken;
        if (flight->is_answered)
            continue;
        land(self, flight);
        if (flight->op != NULL)
            recall(self, peer, flight,
                   lane->pass == overtaken && is_overtaken(exchange, flight->op));
    }
}

static void time_out(struct routing *self, struct op *op)
{
    if (op->state == OP_WAITING) {
        stop_waiting(self, op);
        /* One that was sent to a member since lost may have run there. */
        bool was_lost = op->was_lost || (op->request.traits & TRAIT_DIRECT);
        fail(self, op, was_lost ? STATUS_OWNER_SILENT : STATUS_NO_OWNER);
    } else if (op->state == OP_IN_FLIGHT) {
        flight_at(self->exchanges[op->sent_to], op->id)->op = NULL;
        fail(self, op, STATUS_OWNER_SILENT);
    } else {
        op->reply->op = NULL;
        fail(self, op, STATUS_REPLICA_SILENT);
    }
}

void sending_expire(struct routing *self, uint64_t until_ms)
{
    for (struct op *op = TAILQ_FIRST(&self->ops), *next; op != NULL; op = next) {
        next = TAILQ_NEXT(op, link);
        if (op->deadline_ms <= until_ms)
            time_out(self, op);
    }
}

static void retry(struct routing *self, struct op *op, uint16_t pass)
{
    struct lane *lane = lane_of(self, op);
    uint64_t now_ms = self->clock->now_ms;
    if (lane->pass == pass && request_is_ordered(&op->request))
        return;
    struct result result;
    enum dispatch outcome =
        now_ms < op->not_before_ms ? DISPATCH_BLOCKED : dispatch(self, op, &result);
    if (outcome == DISPATCH_BLOCKED) {
        /* Short waits are tried often, and long ones, which may be many, seldom. */
        uint64_t waited_ms = now_ms + REQUEST_DEADLINE_MS - MAX(op->deadline_ms, now_ms);
        uint64_t pause_ms = waited_ms < RETRY_MS_MAX ? RETRY_MS : RETRY_MS_MAX;
        lane->pass = pass;
        retry_by(self, op->not_before_ms > now_ms ? op->not_before_ms : now_ms + pause_ms);
        return;
    }
    stop_waiting(self, op);
    if (outcome == DISPATCH_FINISHED)
        finish(self, op, &result);
}

void sending_retry(struct routing *self)
{
    if (self->events->needs_retry)
        self->retry_ms = 0;
    self->events->needs_retry = false;
    if (self->clock->now_ms < self->retry_ms)
        return;
    self->retry_ms = UINT64_MAX;
    uint16_t pass = start_pass(self);
    for (struct op *op = TAILQ_FIRST(&self->ops), *next; op != NULL; op = next) {
        next = TAILQ_NEXT(op, link);
        if (op->state == OP_WAITING) {
            retry(self, op, pass);
        } else if (op->state == OP_COMMITTING && may_have_stranded_commits(self)) {
            lane_of(self, op)->pass = pass;
            retry_by(self, self->clock->now_ms + RETRY_MS_MAX);
        }
    }
}
