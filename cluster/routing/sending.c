/* Requests that entered at this node: where each goes, and what happens when it comes back.
 *
 * Only the entry node routes. A member that does not serve a position refuses the request, with a
 * hint. Order survives that because of two rules for each lane: requests are in flight to one
 * member at a time, and a member that refuses one refuses all until the sender starts afresh. */
#include "cluster/internal.h"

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
    return op->request.traits & TRAIT_DIRECT ? LANE_COUNT
                                             : op->request.key.position >> (32 - LANE_BITS);
}

static struct lane *lane_of(struct cluster *cluster, const struct op *op)
{
    return &cluster->routing.lanes[lane_number(op)];
}

static size_t flight_count(const struct peer *peer)
{
    return buffer_length(&peer->exchange.flights) / sizeof(struct flight);
}

static struct flight *flight_at(const struct peer *peer, uint64_t id)
{
    const struct buffer *flights = &peer->exchange.flights;
    uint64_t place = id - peer->exchange.first_id;
    return place < flight_count(peer)
               ? (struct flight *)(void *)(flights->memory + flights->start) + place
               : NULL;
}

static void retry_by(struct cluster *cluster, uint64_t when_ms)
{
    cluster->routing.retry_ms = MIN(cluster->routing.retry_ms, when_ms);
}

static void start_waiting(struct cluster *cluster, struct op *op)
{
    op->state = OP_WAITING;
    lane_of(cluster, op)->waiting++;
    cluster->routing.in_lanes++;
    retry_by(cluster, op->not_before_ms);
}

static void stop_waiting(struct cluster *cluster, const struct op *op)
{
    lane_of(cluster, op)->waiting--;
    cluster->routing.in_lanes--;
}

void routing_finish(struct cluster *cluster, struct op *op, const struct result *result)
{
    TAILQ_REMOVE(&cluster->routing.ops, op, link);
    cluster->routing.op_count--;
    op->done(op, result);
}

static void fail(struct cluster *cluster, struct op *op, enum status status)
{
    routing_finish(cluster, op, &(struct result){.status = (uint8_t)status});
}

member_id routing_whereabouts(const struct cluster *cluster, uint32_t position)
{
    member_id owner = ring_owner(cluster->layout.ring, position);
    if (owner != local_member(cluster)->id)
        return owner;
    FOR_EACH_PEER (peer, cluster) {
        if (arcs_contain(peer->report.serving, position))
            return peer->member->id;
    }
    return NO_MEMBER;
}

/* Nothing goes to a member that may be dead: what was never sent can always be sent elsewhere. */
static bool can_take_requests(const struct cluster *cluster, const struct peer *peer)
{
    return peer->member->liveness == MEMBER_ALIVE && !peer->member->refuses &&
           !is_congested(cluster, peer) && flight_count(peer) < FLIGHTS_MAX;
}

static void forward(struct cluster *cluster, struct op *op, struct peer *peer)
{
    struct lane *lane = lane_of(cluster, op);
    op->request.traits &= (uint8_t)~TRAIT_FIRST;
    if (lane->in_flight++ == 0) {
        op->request.traits |= TRAIT_FIRST;
        lane->to = peer->member->id;
        lane->is_refused = false;
    }
    cluster->routing.in_lanes++;
    cluster->status.forwarded += !op->was_sent && !(op->request.traits & TRAIT_DIRECT);
    op->state = OP_IN_FLIGHT;
    op->was_sent = true;
    op->sent_to = peer->member->id;
    op->id = peer->exchange.first_id + flight_count(peer);
    request_write(&peer->stream.out, op->id, &op->request);
    peer->exchange.requests_end = stream_end(&peer->stream);
    buffer_append(&peer->exchange.flights,
                  &(struct flight){.op = op,
                                   .key_hash = op->request.key.hash,
                                   .position = op->request.key.position,
                                   .is_write = op->request.traits & TRAIT_WRITES,
                                   .is_group = op->request.traits & TRAIT_GROUP,
                                   .lane = (uint16_t)lane_number(op)},
                  sizeof(struct flight));
}

static enum dispatch run_here(struct cluster *cluster, struct op *op, const struct duty *duty,
                              struct result *result)
{
    op->commit = serving_run(cluster, duty, &op->request, result);
    if (op->commit == NULL)
        return DISPATCH_FINISHED;
    op->commit->op = op;
    op->state = OP_COMMITTING;
    return DISPATCH_STARTED;
}

static enum dispatch dispatch_direct(struct cluster *cluster, struct op *op, struct result *result)
{
    if (op->member_boot == local_member(cluster)->boot)
        return run_here(cluster, op, NULL, result);
    struct peer *peer = peer_of_boot(cluster, op->member_boot);
    if (peer == NULL) {
        *result = (struct result){.status = STATUS_MEMBER_LOST};
        return DISPATCH_FINISHED;
    }
    if (!can_take_requests(cluster, peer))
        return DISPATCH_BLOCKED;
    forward(cluster, op, peer);
    return DISPATCH_STARTED;
}

static enum dispatch dispatch(struct cluster *cluster, struct op *op, struct result *result)
{
    if (op->request.traits & TRAIT_DIRECT)
        return dispatch_direct(cluster, op, result);
    enum status refusal = cluster->is_allowed ? STATUS_OK : cluster_refusal(cluster);
    if (refusal != STATUS_OK) {
        *result =
            (struct result){.status = op->was_lost ? STATUS_OUTCOME_UNKNOWN : (uint8_t)refusal};
        return DISPATCH_FINISHED;
    }
    const struct lane *lane = lane_of(cluster, op);
    const struct duty *duty = duty_at(cluster, op->request.key.position);
    if (duty->is_served) {
        if ((cluster->routing.in_lanes > 0 && lane->in_flight > 0) ||
            !serving_may_run(cluster, duty, &op->request))
            return DISPATCH_BLOCKED;
        return run_here(cluster, op, duty, result);
    }
    struct peer *peer = lane->hint != 0 ? live_peer(cluster, (member_id)(lane->hint - 1)) : NULL;
    if (peer == NULL)
        peer = live_peer(cluster, routing_whereabouts(cluster, op->request.key.position));
    if (peer == NULL && cluster_is_drained(cluster) &&
        ring_owner(cluster->layout.ring, 0) == NO_MEMBER) {
        *result = (struct result){.status = STATUS_STOPPING};
        return DISPATCH_FINISHED;
    }
    if (peer == NULL || !can_take_requests(cluster, peer) ||
        must_wait_for_bulk(cluster, &op->request) ||
        (lane->in_flight > 0 && (lane->to != peer->member->id || lane->is_refused)))
        return DISPATCH_BLOCKED;
    forward(cluster, op, peer);
    return DISPATCH_STARTED;
}

static void enlist(struct cluster *cluster, struct op *op, uint64_t timeout_ms)
{
    op->deadline_ms = cluster->clock.now_ms + timeout_ms;
    op->refusals = 0;
    TAILQ_INSERT_TAIL(&cluster->routing.ops, op, link);
    cluster->routing.op_count++;
}

bool cluster_submit(struct cluster *cluster, struct op *op, struct result *result)
{
    if (cluster->routing.op_count >= OPS_MAX) {
        *result = (struct result){.status = STATUS_OVERLOADED};
        return true;
    }
    op->was_sent = op->was_lost = false;
    bool must_queue = cluster->routing.in_lanes > 0 && lane_of(cluster, op)->waiting > 0;
    enum dispatch outcome = must_queue ? DISPATCH_BLOCKED : dispatch(cluster, op, result);
    if (outcome == DISPATCH_FINISHED)
        return true;
    enlist(cluster, op, REQUEST_DEADLINE_MS);
    op->not_before_ms = 0;
    if (outcome == DISPATCH_BLOCKED) {
        uint64_t retry_ms = MIN(cluster->routing.retry_ms, cluster->clock.now_ms + RETRY_MS);
        start_waiting(cluster, op);
        cluster->routing.retry_ms = retry_ms;
    }
    return false;
}

void cluster_ask(struct cluster *cluster, struct op *op, const struct member *member,
                 uint64_t delay_ms, uint64_t timeout_ms)
{
    op->request.traits |= TRAIT_DIRECT;
    op->member_boot = member->boot;
    op->was_sent = op->was_lost = false;
    op->not_before_ms = cluster->clock.now_ms + delay_ms;
    enlist(cluster, op, delay_ms + timeout_ms);
    start_waiting(cluster, op);
}

static void land(struct cluster *cluster, struct flight *flight)
{
    struct lane *lane = &cluster->routing.lanes[flight->lane];
    flight->is_answered = true;
    cluster->routing.in_lanes--;
    if (--lane->in_flight == 0 && lane->waiting > 0)
        retry_by(cluster, 0);
}

static void on_refusal(struct cluster *cluster, struct op *op, uint64_t hint_boot)
{
    const struct peer *hinted = peer_of_boot(cluster, hint_boot);
    member_id owner = ring_owner(cluster->layout.ring, op->request.key.position);
    bool is_useful = hinted != NULL && hinted->member->id != owner;
    lane_of(cluster, op)->hint = (member_id)(is_useful ? hinted->member->id + 1 : 0);
    if (op->refusals < RETRY_MS_MAX + FREE_REFUSALS)
        op->refusals++;
    op->not_before_ms = cluster->clock.now_ms + MAX(op->refusals, FREE_REFUSALS) - FREE_REFUSALS;
    start_waiting(cluster, op);
}

bool routing_on_result(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    uint64_t id;
    struct result result;
    struct flight *flight = result_read(fields, &id, &result) ? flight_at(peer, id) : NULL;
    if (flight == NULL || flight->is_answered)
        return false;
    struct op *op = flight->op;
    if (result.status == STATUS_REFUSED)
        cluster->routing.lanes[flight->lane].is_refused = true;
    else
        flight->has_written = flight->is_write && !status_is_failure(result.status);
    land(cluster, flight);
    while ((flight = flight_at(peer, peer->exchange.first_id)) != NULL && flight->is_answered) {
        buffer_consume(&peer->exchange.flights, sizeof *flight);
        peer->exchange.first_id++;
    }
    if (op != NULL && result.status == STATUS_REFUSED)
        on_refusal(cluster, op, result.version);
    else if (op != NULL)
        routing_finish(cluster, op, &result);
    return true;
}

static uint16_t start_pass(struct routing *routing)
{
    if (++routing->pass == 0) {
        for (size_t i = 0; i <= LANE_COUNT; i++)
            routing->lanes[i].pass = 0;
        routing->pass = 1;
    }
    return routing->pass;
}

/* Unless the member said farewell, it may or may not have run the request. */
static void recall(struct cluster *cluster, const struct peer *peer, struct op *op,
                   bool was_overtaken)
{
    uint8_t traits = op->request.traits;
    bool may_have_written = (traits & TRAIT_WRITES) && !peer->exchange.is_closed;
    /* An older release answers a write that changes nothing without waiting for earlier ones. */
    bool is_vouched_for =
        !(traits & TRAIT_FETCHES) && (peer->member->features & FEATURE_ORDERED_ACKS);
    if (traits & TRAIT_DIRECT) {
        fail(cluster, op, STATUS_MEMBER_LOST);
    } else if (may_have_written && ((traits & TRAIT_ONCE) || (was_overtaken && !is_vouched_for))) {
        fail(cluster, op, STATUS_OUTCOME_UNKNOWN);
    } else if (may_have_written && was_overtaken) {
        /* It ran, since the later write did, and that one is safe. */
        routing_finish(cluster, op, &(struct result){.status = STATUS_OK});
    } else {
        op->was_lost |= may_have_written;
        op->not_before_ms = may_have_written && !peer->member->has_ended
                                ? peer->exchange.sent_ms + REQUEST_LEASE_MS
                                : 0;
        start_waiting(cluster, op);
    }
}

/* Whether a later write to the same key has been acknowledged, which a retry would undo. */
static bool is_overtaken(const struct peer *peer, const struct op *op)
{
    const struct flight *later;
    for (uint64_t id = op->id + 1; (later = flight_at(peer, id)) != NULL; id++) {
        if (later->has_written && (later->is_group ? later->position == op->request.key.position
                                                   : later->key_hash == op->request.key.hash))
            return true;
    }
    return false;
}

void routing_on_peer_lost(struct cluster *cluster, struct peer *peer)
{
    /* Newest first, marking the lanes in which a write may have been overtaken. */
    uint16_t overtaken = start_pass(&cluster->routing);
    for (size_t i = flight_count(peer); i-- > 0;) {
        struct flight *flight = flight_at(peer, peer->exchange.first_id + i);
        struct lane *lane = &cluster->routing.lanes[flight->lane];
        if (flight->has_written)
            lane->pass = overtaken;
        if (flight->is_answered)
            continue;
        land(cluster, flight);
        if (flight->op != NULL)
            recall(cluster, peer, flight->op,
                   lane->pass == overtaken && is_overtaken(peer, flight->op));
    }
    buffer_free(&peer->exchange.flights);
    peer->exchange.first_id = peer->exchange.requests_end = 0;
    peer->exchange.is_closed = false;
}

static void time_out(struct cluster *cluster, struct op *op)
{
    if (op->state == OP_WAITING) {
        stop_waiting(cluster, op);
        /* One that was sent to a member since lost may have run there. */
        bool was_lost = op->was_lost || (op->request.traits & TRAIT_DIRECT);
        fail(cluster, op, was_lost ? STATUS_OWNER_SILENT : STATUS_NO_OWNER);
    } else if (op->state == OP_IN_FLIGHT) {
        flight_at(cluster->peers[op->sent_to], op->id)->op = NULL;
        fail(cluster, op, STATUS_OWNER_SILENT);
    } else {
        op->commit->op = NULL;
        fail(cluster, op, STATUS_REPLICA_SILENT);
    }
}

void routing_expire(struct cluster *cluster, uint64_t until_ms)
{
    for (struct op *op = TAILQ_FIRST(&cluster->routing.ops), *next; op != NULL; op = next) {
        next = TAILQ_NEXT(op, link);
        if (op->deadline_ms <= until_ms)
            time_out(cluster, op);
    }
}

static void retry(struct cluster *cluster, struct op *op, uint16_t pass)
{
    struct lane *lane = lane_of(cluster, op);
    uint64_t now_ms = cluster->clock.now_ms;
    if (lane->pass == pass && !(op->request.traits & TRAIT_DIRECT))
        return;
    struct result result;
    enum dispatch outcome =
        now_ms < op->not_before_ms ? DISPATCH_BLOCKED : dispatch(cluster, op, &result);
    if (outcome == DISPATCH_BLOCKED) {
        /* Short waits are tried often, and long ones, which may be many, seldom. */
        uint64_t waited_ms = now_ms + REQUEST_DEADLINE_MS - MAX(op->deadline_ms, now_ms);
        uint64_t pause_ms = waited_ms < RETRY_MS_MAX ? RETRY_MS : RETRY_MS_MAX;
        lane->pass = pass;
        retry_by(cluster, op->not_before_ms > now_ms ? op->not_before_ms : now_ms + pause_ms);
        return;
    }
    stop_waiting(cluster, op);
    if (outcome == DISPATCH_FINISHED)
        routing_finish(cluster, op, &result);
}

/* Tries the waiting requests again, oldest first. Returns when it is next to be called. */
uint64_t routing_turn(struct cluster *cluster)
{
    struct routing *routing = &cluster->routing;
    if (cluster->clock.now_ms < routing->retry_ms)
        return routing->retry_ms;
    routing->retry_ms = UINT64_MAX;
    uint16_t pass = start_pass(routing);
    for (struct op *op = TAILQ_FIRST(&routing->ops), *next; op != NULL; op = next) {
        next = TAILQ_NEXT(op, link);
        if (op->state == OP_WAITING)
            retry(cluster, op, pass);
    }
    return routing->retry_ms;
}
