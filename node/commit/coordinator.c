/* Running each transaction's stages: sending their requests, and waiting for the results. */
#include "node/commit/internal.h"

#include <stdlib.h>

enum {
    LIFE_MS_MAX = 2 * REQUEST_DEADLINE_MS,
    IN_FLIGHT_MAX = 512, /* for one transaction */
    CALLS_PER_TURN = 2048,
    FREE_CALLS_MAX = 1024,
    KEPT_VALUE_BYTES = 512,
    DEADLINE_CHECK_MS = 100,
};

struct coordinator *coordinator_new(struct keyspace *keyspace)
{
    struct coordinator *self = must_calloc(1, sizeof *self);
    self->keyspace = keyspace;
    TAILQ_INIT(&self->all);
    TAILQ_INIT(&self->runnable);
    TAILQ_INIT(&self->sleeping);
    return self;
}

struct keyspace *coordinator_keyspace(const struct coordinator *self)
{
    return self->keyspace;
}

struct call *call_new(struct coordinator *self, enum op_code code, uint32_t position,
                      struct attempt attempt, uint32_t round)
{
    struct call *call = self->free_calls;
    if (call != NULL) {
        self->free_calls = call->next;
        self->free_count--;
    } else {
        call = must_calloc(1, sizeof *call);
    }
    call->coordinator = self;
    call->op.request =
        (struct request){.code = (uint8_t)code,
                         .key = lock_key(self->keyspace->store, position, &call->name),
                         .amount = (int64_t)attempt.boot,
                         .version = attempt.birth,
                         .flags = round};
    return call;
}

void call_send(struct call *call)
{
    struct request *request = &call->op.request;
    struct result result;
    request->value = buffer_slice(&call->value);
    request->traits |= request_traits(request);
    if (cluster_submit(call->coordinator->keyspace->cluster, &call->op, &result))
        call->op.done(&call->op, &result);
}

void call_free(struct call *call)
{
    struct coordinator *self = call->coordinator;
    buffer_clear(&call->value);
    if (call->value.capacity > KEPT_VALUE_BYTES || self->free_count == FREE_CALLS_MAX)
        buffer_free(&call->value);
    if (self->free_count == FREE_CALLS_MAX) {
        free(call);
        return;
    }
    call->next = self->free_calls;
    self->free_calls = call;
    self->free_count++;
}

static void move_to(struct txn *txn, struct txn_queue *queue)
{
    if (txn->queue != NULL)
        TAILQ_REMOVE(txn->queue, txn, queue_link);
    txn->queue = queue;
    if (queue != NULL)
        TAILQ_INSERT_TAIL(queue, txn, queue_link);
}

struct txn *txn_new(struct coordinator *coordinator, struct txn_terms terms)
{
    struct txn *txn = must_malloc(sizeof *txn);
    *txn = (struct txn){coordinator, terms, .started_ms = coordinator_now_ms(coordinator)};
    TAILQ_INSERT_TAIL(&coordinator->all, txn, link);
    coordinator->unanswered += terms.on_end != NULL;
    locking_restart(txn);
    return txn;
}

static void free_txn(struct txn *txn)
{
    move_to(txn, NULL);
    TAILQ_REMOVE(&txn->coordinator->all, txn, link);
    parties_free(txn);
    free(txn);
}

struct txn_terms *txn_terms(struct txn *txn)
{
    return &txn->terms;
}

int64_t txn_base_ms(const struct txn *txn)
{
    return (int64_t)txn->started_ms + LIFE_MS_MAX;
}

/* Waiting behind other transactions is no fault, so one that has to is given twice the time. */
static uint64_t deadline_of(const struct txn *txn)
{
    return txn->started_ms + (txn->has_queued ? LIFE_MS_MAX : REQUEST_DEADLINE_MS);
}

void txn_fail(struct txn *txn, enum status status)
{
    if (txn->failure == STATUS_OK)
        txn->failure = (uint8_t)status;
}

void txn_resume(struct txn *txn)
{
    txn->is_paused = false;
    move_to(txn, &txn->coordinator->runnable);
}

void txn_answer(struct txn *txn, enum status status)
{
    void (*on_end)(void *context, enum status status) = txn->terms.on_end;
    if (on_end == NULL)
        return;
    txn->terms.on_end = NULL;
    txn->coordinator->unanswered--;
    on_end(txn->terms.context,
           txn->terms.is_irrevocable && status != STATUS_OK ? STATUS_OUTCOME_UNKNOWN : status);
}

void txn_end(struct txn *txn, enum status status)
{
    txn_answer(txn, status);
    txn->has_ended = true;
}

void txn_start_stage(struct txn *txn, const struct stage *stage)
{
    txn->stage = stage;
    txn->next = 0;
    txn->has_leftovers = false;
    move_to(txn, &txn->coordinator->runnable);
}

void txn_sleep(struct txn *txn)
{
    txn->wake_ms = coordinator_now_ms(txn->coordinator) + PAUSE_MS;
    move_to(txn, &txn->coordinator->sleeping);
}

void txn_repeat_stage(struct txn *txn)
{
    txn_start_stage(txn, txn->stage);
    txn_sleep(txn);
    if (coordinator_now_ms(txn->coordinator) > deadline_of(txn) + REQUEST_DEADLINE_MS)
        txn_end(txn, STATUS_OUTCOME_UNKNOWN);
}

static void on_done(struct op *op, const struct result *result)
{
    struct call *call = CONTAINER_OF(op, struct call, op);
    struct txn *txn = call->txn;
    txn->stage->on_result(txn, call->party, result);
    call_free(call);
    if (--txn->in_flight <= (txn->next < txn->party_count ? IN_FLIGHT_MAX / 2 : 0) &&
        txn->queue == NULL)
        move_to(txn, &txn->coordinator->runnable);
}

static void send_next(struct txn *txn, size_t *budget)
{
    const struct stage *stage = txn->stage;
    struct party *party = txn->parties[txn->next++];
    if (!stage->selects(txn, party))
        return;
    struct call *call =
        call_new(txn->coordinator, stage->code, party->position, txn->attempt, txn->round);
    call->txn = txn;
    call->party = party;
    call->op.done = on_done;
    if (stage->fill != NULL)
        stage->fill(txn, party, call);
    txn->in_flight++;
    --*budget;
    call_send(call);
}

/* It stays in the queue if it has more to send, or a new stage. */
static void advance(struct txn *txn, size_t *budget)
{
    while (txn->next < txn->party_count && txn->in_flight < IN_FLIGHT_MAX) {
        if (*budget == 0) {
            move_to(txn, txn->queue);
            return;
        }
        send_next(txn, budget);
    }
    move_to(txn, NULL);
    if (txn->in_flight == 0)
        txn->stage->on_end(txn);
    if (txn->has_ended)
        free_txn(txn);
}

static void check_deadline(struct txn *txn)
{
    if (txn->terms.on_end == NULL || txn->is_paused ||
        coordinator_now_ms(txn->coordinator) < deadline_of(txn))
        return;
    bool may_commit = txn->commit_version != 0 && txn->terms.writes;
    txn_fail(txn, STATUS_NOT_LOCKED);
    txn_answer(txn, may_commit ? STATUS_OUTCOME_UNKNOWN : txn->failure);
}

void coordinator_turn(struct coordinator *self)
{
    uint64_t now_ms = coordinator_now_ms(self);
    struct txn *txn;
    recovery_turn(self);
    for (txn = TAILQ_FIRST(&self->all);
         txn != NULL && txn->started_ms + REQUEST_DEADLINE_MS <= now_ms;
         txn = TAILQ_NEXT(txn, link))
        check_deadline(txn);
    while ((txn = TAILQ_FIRST(&self->sleeping)) != NULL && txn->wake_ms <= now_ms)
        move_to(txn, &self->runnable);
    for (size_t budget = CALLS_PER_TURN;
         budget > 0 && (txn = TAILQ_FIRST(&self->runnable)) != NULL;) {
        budget--;
        // NOLINTNEXTLINE(clang-analyzer-unix.Malloc): one that is freed has left the queue
        advance(txn, &budget);
    }
}

uint64_t coordinator_wait_ms(const struct coordinator *self)
{
    uint64_t now_ms = coordinator_now_ms(self);
    if (!TAILQ_EMPTY(&self->runnable) || self->unsent != NULL)
        return 0;
    uint64_t next_ms = TAILQ_EMPTY(&self->sleeping) ? now_ms + DEADLINE_CHECK_MS
                                                    : TAILQ_FIRST(&self->sleeping)->wake_ms;
    if (!LIST_EMPTY(&store_locks(self->keyspace->store)->all))
        next_ms = MIN(next_ms, self->sweep_ms);
    return next_ms - MIN(now_ms, next_ms);
}

bool coordinator_is_busy(const struct coordinator *self)
{
    return self->unanswered > 0;
}

enum status coordinator_check(const struct coordinator *self, uint64_t birth)
{
    const struct txn *txn = TAILQ_FIRST(&self->all);
    while (txn != NULL && txn->attempt.birth != birth)
        txn = TAILQ_NEXT(txn, link);
    return txn != NULL ? STATUS_OK : STATUS_MISS;
}

void coordinator_free(struct coordinator *self)
{
    cluster_abort(self->keyspace->cluster);
    for (struct txn *txn = TAILQ_FIRST(&self->all), *next; txn != NULL; txn = next) {
        next = TAILQ_NEXT(txn, link);
        txn_answer(txn, txn->commit_version != 0 ? STATUS_OUTCOME_UNKNOWN : STATUS_STOPPING);
        free_txn(txn);
    }
    recovery_free(self);
    parties_free_spares(self);
    for (struct call *call = self->free_calls, *next; call != NULL; call = next) {
        next = call->next;
        buffer_free(&call->value);
        free(call);
    }
    free(self);
}
