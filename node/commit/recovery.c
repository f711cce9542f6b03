/* Settling the locks that their coordinator has left behind.
 *
 * A member that has served a lock for a while asks the coordinator whether it is still at work. If
 * not, a home's lock is removed, or if it has committed, the transaction is finished from here. Any
 * other lock is removed once its home has none. Each of these steps is safe even if the coordinator
 * is alive after all. */
#include "node/commit/internal.h"

#include <stdlib.h>

#include "common/random.h"

enum {
    SWEEP_MS = 50,
    INQUIRY_TIMEOUT_MS = 5000,
    VERDICT_MS = 200, /* for which a coordinator's answer is good */
    INQUIRIES_MAX = 256,
    CALLS_MAX = 4096, /* and as many again for homes, on which all other locks wait */
};

struct inquiry {
    struct op op;
    struct coordinator *coordinator;
    struct attempt attempt;
    uint64_t until_ms; /* UINT64_MAX until it is answered */
    bool is_abandoned;
    struct inquiry *next;
};

static void on_inquired(struct op *op, const struct result *result)
{
    struct inquiry *inquiry = CONTAINER_OF(op, struct inquiry, op);
    inquiry->until_ms = coordinator_now_ms(inquiry->coordinator) + VERDICT_MS;
    inquiry->is_abandoned = result->status != STATUS_OK;
}

static bool is_abandoned(struct coordinator *self, struct attempt attempt)
{
    struct cluster *cluster = self->keyspace->cluster;
    const struct member *member = membership_find(cluster_membership(cluster), attempt.boot);
    if (member == NULL || !member_is_live(member))
        return true;
    size_t count = 0;
    for (const struct inquiry *each = self->inquiries; each != NULL; each = each->next, count++) {
        if (attempt_equal(each->attempt, attempt))
            return each->is_abandoned;
    }
    if (count == INQUIRIES_MAX)
        return false;
    struct inquiry *inquiry = must_malloc(sizeof *inquiry);
    *inquiry = (struct inquiry){
        {.request = {.code = OP_CHECK_TRANSACTION, .version = attempt.birth}, .done = on_inquired},
        self,
        attempt,
        UINT64_MAX,
        .next = self->inquiries};
    self->inquiries = inquiry;
    cluster_ask(cluster, &inquiry->op, member, 0, INQUIRY_TIMEOUT_MS);
    return false;
}

static void forget_inquiries(struct coordinator *self, uint64_t now_ms)
{
    for (struct inquiry **link = &self->inquiries; *link != NULL;) {
        struct inquiry *inquiry = *link;
        if (inquiry->until_ms > now_ms) {
            link = &inquiry->next;
            continue;
        }
        *link = inquiry->next;
        free(inquiry);
    }
}

static struct standing_home *place_of_home(struct coordinator *self, uint64_t birth)
{
    return &self->standing_homes[mix64(birth) % STANDING_HOMES];
}

static void note_standing_home(struct coordinator *self, uint64_t birth)
{
    *place_of_home(self, birth) =
        (struct standing_home){birth, coordinator_now_ms(self) + VERDICT_MS};
}

/* Asking again for each of a large transaction's locks would hold up the work that frees them. */
static bool should_ask_home(struct coordinator *self, uint64_t birth)
{
    const struct standing_home *home = place_of_home(self, birth);
    return home->birth != birth || home->until_ms <= coordinator_now_ms(self);
}

static void on_done(struct op *op, const struct result *result);

static void plan_call(struct coordinator *self, enum op_code code, uint32_t target,
                      uint32_t position, const struct lock *lock)
{
    struct call *call = call_new(self, code, target, lock->attempt, lock->round);
    call->op.done = on_done;
    call->position = position;
    call->next = self->unsent;
    self->unsent = call;
    self->call_count++;
}

static void on_done(struct op *op, const struct result *result)
{
    struct call *call = CONTAINER_OF(op, struct call, op);
    struct coordinator *self = call->coordinator;
    const struct request *request = &op->request;
    struct held_lock *held = locks_find(store_locks(self->keyspace->store), call->position);
    if (request->code == OP_CHECK_LOCK && result->status == STATUS_MISS)
        plan_call(self, OP_UNLOCK, call->position, call->position,
                  &(struct lock){{(uint64_t)request->amount, request->version}, request->flags});
    else if (held != NULL)
        held->quiet_ms = 0;
    if (request->code == OP_CHECK_LOCK && result->status != STATUS_MISS)
        note_standing_home(self, request->version);
    self->call_count--;
    call_free(call);
}

static void review(struct coordinator *self, struct held_lock *held, int64_t now_ms)
{
    struct store *store = self->keyspace->store;
    struct lock_name name;
    struct key key = lock_key(store, held->position, &name);
    struct lock lock;
    if (!lock_find(store, &key, &lock) || !is_abandoned(self, lock.attempt))
        return;
    bool is_home = lock.home == held->position;
    if (is_home && lock.commit_version != 0) {
        if (coordinator_check(self, lock.attempt.birth) == STATUS_MISS)
            committing_adopt(self, &lock);
        return;
    }
    if (self->call_count >= (is_home ? 2 * CALLS_MAX : CALLS_MAX) ||
        (!is_home && !should_ask_home(self, lock.attempt.birth)))
        return;
    held->quiet_ms = now_ms + REQUEST_DEADLINE_MS;
    plan_call(self, is_home ? OP_UNLOCK : OP_CHECK_LOCK, lock.home, held->position, &lock);
}

static void sweep(struct coordinator *self, uint64_t now_ms)
{
    struct arcs served = cluster_served_arcs(self->keyspace->cluster);
    struct held_lock *held;
    self->sweep_ms = now_ms + SWEEP_MS;
    forget_inquiries(self, now_ms);
    LIST_FOREACH(held, &store_locks(self->keyspace->store)->all, link)
    {
        if ((int64_t)now_ms >= MAX(held->since_ms + LOCK_GRACE_MS, held->quiet_ms) &&
            arcs_contain(served, held->position))
            review(self, held, (int64_t)now_ms);
    }
}

void recovery_turn(struct coordinator *self)
{
    uint64_t now_ms = coordinator_now_ms(self);
    if (now_ms >= self->sweep_ms)
        sweep(self, now_ms);
    for (struct call *call; (call = self->unsent) != NULL;) {
        self->unsent = call->next;
        call_send(call);
    }
}

void recovery_free(struct coordinator *self)
{
    forget_inquiries(self, UINT64_MAX);
    for (struct call *call; (call = self->unsent) != NULL;) {
        self->unsent = call->next;
        call_free(call);
    }
}
