#include "node/redis/transaction/plan.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/random.h"
#include "node/commit/items.h"
#include "node/redis/push/tracking.h"
#include "node/redis/script/eval.h"
#include "node/redis/session/nested.h"

struct batch {
    struct buffer replies; /* packed; those not yet rendered */
    uint8_t status;
};

struct item {
    struct batch *batch; /* NULL for a command that runs in the ordinary way */
    uint32_t offset;     /* in the queue */
    uint32_t next;       /* in its batch; 0 for the last, which frees it */
    bool leads;
};

struct plan {
    struct plan *next;
    struct buffer queue;
    struct buffer words;
    size_t charge;
    /* Batches' replies that wait for their place in the output. They are limited, since a client
     * could otherwise make the node hold any amount by the order of its commands. */
    size_t held_bytes;
    size_t count;
    size_t started;
    /* It is not yet known whether the one batch has run, and so whether there are any replies. */
    bool awaits_verdict;
    /* From 1 to `count`. Item 0 is the check of the watched keys, and one more marks the end. */
    struct item items[];
};

/* An entry of a hash table from a position to its last item, whose batch the next item there
 * joins. An `item` of 0 means that the next must start a new one. */
struct tail {
    uint32_t position;
    uint32_t item;
    bool is_used;
};

struct planner {
    struct plan *plan;
    uint32_t (*key_position)(struct slice key);
    struct tail *tails;
    size_t tail_count;
    /* The last item that may touch any key, such as FLUSHDB. No batch reaches across it, or
     * commands after it would run before it. */
    uint32_t barrier;
};

static struct slice item_bytes(const struct plan *plan, size_t index)
{
    const struct item *item = &plan->items[index];
    return (struct slice){buffer_slice(&plan->queue).data + item->offset,
                          item[1].offset - item->offset};
}

static const struct command *command_of(struct plan *plan, size_t index,
                                        struct resp_command *parsed)
{
    struct reader reader = reader_of(item_bytes(plan, index));
    *parsed = words_read(&reader, &plan->words);
    return command_for(parsed->words, parsed->count);
}

static struct plan *new_plan(struct transaction *transaction)
{
    struct plan *plan =
        must_calloc(1, sizeof *plan + (transaction->count + 2) * sizeof(struct item));
    plan->queue = transaction->queue;
    plan->count = transaction->count;
    plan->charge = transaction->queue_charge;
    transaction->queue = (struct buffer){0};
    transaction->queue_charge = 0;
    struct reader reader = reader_of(buffer_slice(&plan->queue));
    for (size_t i = 1; i <= plan->count; i++) {
        words_read(&reader, &plan->words);
        read_uint(&reader);
        plan->items[i + 1].offset =
            (uint32_t)(buffer_length(&plan->queue) - reader_rest(&reader).length);
    }
    return plan;
}

static void free_plan(struct redis_session *session, struct plan *plan)
{
    for (size_t i = 0; i <= plan->count; i++) {
        if (plan->items[i].batch != NULL && plan->items[i].next == 0) {
            buffer_free(&plan->items[i].batch->replies);
            free(plan->items[i].batch);
        }
    }
    session->connection.pipeline.all->queued_bytes -= plan->charge;
    buffer_free(&plan->queue);
    buffer_free(&plan->words);
    free(plan);
}

void plan_drop_oldest(struct redis_session *session)
{
    struct plan *plan = session->transaction.plans;
    session->transaction.plans = plan->next;
    free_plan(session, plan);
}

static void lead(struct item *item)
{
    item->batch = must_calloc(1, sizeof *item->batch);
    item->leads = true;
}

static void follow(struct plan *plan, uint32_t last, uint32_t index)
{
    if (plan->items[last].batch == NULL)
        lead(&plan->items[last]);
    plan->items[last].next = index;
    plan->items[index].batch = plan->items[last].batch;
}

static struct tail *tail_at(const struct planner *planner, uint32_t position)
{
    size_t place = mix64(position ^ (uintptr_t)planner->tails) % planner->tail_count;
    while (planner->tails[place].is_used && planner->tails[place].position != position)
        place = (place + 1) % planner->tail_count;
    return &planner->tails[place];
}

/* Joining a batch moves a command earlier, to the place of the batch's first. That is safe only
 * while no command in between touches its position, so one over several positions ends their
 * batches. */
static void place_item(struct planner *planner, uint32_t index)
{
    struct resp_command parsed;
    const struct command *command = command_of(planner->plan, index, &parsed);
    struct key_list keys = command_keys(command, parsed.words, parsed.count);
    uint32_t position;
    enum spread spread =
        command_spread(command, parsed.words, parsed.count, planner->key_position, &position);
    if (spread == SPREAD_ONE) {
        struct tail *tail = tail_at(planner, position);
        if (tail->item > planner->barrier)
            follow(planner->plan, tail->item, index);
        else if (keys.count > 1)
            lead(&planner->plan->items[index]);
        *tail = (struct tail){position, index, true};
    } else if (spread == SPREAD_MANY) {
        for (size_t i = 0; i < keys.count; i++)
            tail_at(planner, planner->key_position(key_list_at(&keys, i)))->item = 0;
    } else if (command->flags & (COMMAND_GLOBAL | COMMAND_SCRIPT)) {
        planner->barrier = index;
    }
}

static void batch_by_position(struct plan *plan, uint32_t (*key_position)(struct slice key))
{
    struct planner planner = {plan, key_position, .tail_count = 2 * plan->count + 1};
    planner.tails = must_calloc(planner.tail_count, sizeof *planner.tails);
    for (uint32_t index = 1; index <= plan->count; index++)
        place_item(&planner, index);
    free(planner.tails);
}

/* Where a transaction's keys are, as far as its words say. */
struct reach {
    struct slice key; /* the first */
    uint32_t position;
    enum spread spread;
    bool may_stray;
};

static void reach_for(struct reach *reach, struct slice key, uint32_t position)
{
    if (reach->spread == SPREAD_NONE)
        *reach = (struct reach){key, position, SPREAD_ONE, reach->may_stray};
    else if (reach->position != position)
        reach->spread = SPREAD_MANY;
}

static struct reach reach_of(struct plan *plan, struct slice watches,
                             uint32_t (*key_position)(struct slice key))
{
    struct reach reach = {0};
    for (struct reader reader = reader_of(watches); reader_more(&reader);) {
        struct key key;
        key_term_read(&reader, &key);
        reach_for(&reach, key.bytes, key_position(key.bytes));
    }
    for (size_t index = 1; index <= plan->count && reach.spread != SPREAD_MANY; index++) {
        struct resp_command parsed;
        const struct command *command = command_of(plan, index, &parsed);
        uint32_t position;
        enum spread spread =
            command_spread(command, parsed.words, parsed.count, key_position, &position);
        if (spread == SPREAD_MANY || (command->flags & COMMAND_GLOBAL))
            reach.spread = SPREAD_MANY;
        else if (spread == SPREAD_ONE)
            reach_for(&reach, command_first_key(command, parsed.words, parsed.count), position);
        reach.may_stray |= command_may_stray(command, parsed.words, parsed.count) ||
                           (spread == SPREAD_NONE && (command->flags & COMMAND_SCRIPT));
    }
    return reach;
}

/* Puts all that may use a key in one batch, led by item 0. */
static void batch_together(struct plan *plan)
{
    uint32_t last = 0;
    lead(&plan->items[0]);
    for (uint32_t index = 1; index <= plan->count; index++) {
        struct resp_command parsed;
        const struct command *command = command_of(plan, index, &parsed);
        struct key_list keys = command_keys(command, parsed.words, parsed.count);
        if (keys.count == 0 &&
            !((command->flags & (COMMAND_SCRIPT | COMMAND_GLOBAL | COMMAND_PUBLISHES)) &&
              nested_command_for(parsed) != NULL))
            continue;
        follow(plan, last, index);
        last = index;
    }
}

/* Renderers run in order, so theirs is always the oldest plan. `argument` is the item. */
static void render_batch(struct pipeline *pipeline, const struct step *step,
                         const struct result *result)
{
    struct redis_session *session = redis_session_of(pipeline);
    struct plan *plan = session->transaction.plans;
    struct batch *batch = plan->items[step->argument].batch;
    struct result replies = *result;
    tracking_take_unlisted_reads(session->recipient, &replies);
    batch->status = result->status;
    if (plan->held_bytes > session->connection.all->bytes_max && result->status == STATUS_OK) {
        batch->status = STATUS_REPLY_TOO_LARGE;
        return;
    }
    buffer_add(&batch->replies, replies.value);
    plan->held_bytes += replies.value.length;
}

static void render_item(struct pipeline *pipeline, const struct step *step,
                        const struct result *result)
{
    struct plan *plan = redis_session_of(pipeline)->transaction.plans;
    struct batch *batch = plan->items[step->argument].batch;
    (void)result;
    if (reply_failure(&pipeline->output, batch->status))
        return;
    struct reader reader = reader_of(buffer_slice(&batch->replies));
    buffer_add(&pipeline->output, read_bytes(&reader));
    if (reader.failed)
        reply_failure(&pipeline->output, STATUS_MALFORMED);
    size_t used = buffer_length(&batch->replies) - reader_rest(&reader).length;
    buffer_consume(&batch->replies, used);
    plan->held_bytes -= used;
    if (buffer_length(&batch->replies) == 0)
        buffer_free(&batch->replies);
}

static void render_end(struct pipeline *pipeline, const struct step *step,
                       const struct result *result)
{
    (void)step, (void)result;
    plan_drop_oldest(redis_session_of(pipeline));
}

static void pack_batch(const struct plan *plan, size_t index, struct slice watches,
                       struct step *step)
{
    step->argument = (int64_t)index;
    pack_bytes(&step->arguments, watches);
    do
        buffer_add(&step->arguments, item_bytes(plan, index));
    while ((index = plan->items[index].next) != 0);
    step_seal_transaction(step);
}

static void send_batch(struct redis_session *session, size_t index, struct slice key,
                       struct slice watches)
{
    struct step *step = session_add(session, OP_TRANSACTION, key, render_batch);
    step_keep_key(step);
    step->op.request.flags = session->resp;
    step->op.request.options = session_tracks_reads(session) ? OPTION_TRACKED : 0;
    pack_batch(session->transaction.running, index, watches, step);
}

bool plan_check_spread(struct redis_session *session)
{
    return session->server->settings->strict_multi
               ? !reply_failure(session_reply(session), STATUS_CROSS_POSITION)
               : session_check_wide(session);
}

void plan_start(struct redis_session *session)
{
    struct transaction *transaction = &session->transaction;
    const struct settings *settings = session->server->settings;
    uint32_t (*key_position)(struct slice key) = session->connection.pipeline.all->key_position;
    struct slice watches =
        transaction->is_watching ? buffer_slice(&transaction->watches) : slice_of("");
    struct plan *plan = new_plan(transaction);
    bool is_whole = transaction->is_watching || settings->strict_multi;
    /* A pipeline that worked in 0.2 must not lock out a 0.2 member that is only away. */
    bool may_go_wide = session_may_go_wide(session) &&
                       (is_whole || transaction->names_publish ||
                        (settings->atomic_multi &&
                         !membership_awaits_older(cluster_membership(session_cluster(session)))));
    struct reach reach =
        is_whole || may_go_wide ? reach_of(plan, watches, key_position) : (struct reach){0};
    if (is_whole && reach.spread == SPREAD_MANY && !plan_check_spread(session)) {
        free_plan(session, plan);
        return;
    }
    struct plan **end = &transaction->plans;
    while (*end != NULL)
        end = &(*end)->next;
    *end = transaction->running = plan;
    session->has_run_plan = true;
    bool goes_wide = may_go_wide && (reach.spread == SPREAD_MANY || reach.may_stray);
    if (!goes_wide && !transaction->is_watching) {
        batch_by_position(plan, key_position);
        reply_array(session_reply(session), plan->count);
        return;
    }
    batch_together(plan);
    plan->awaits_verdict = true;
    if (!goes_wide) {
        send_batch(session, 0, reach.key, watches);
        return;
    }
    struct step *step =
        session_add_wide(session, reach.spread == SPREAD_ONE ? &reach.key : NULL, render_batch);
    if (transaction->names_publish || transaction->has_script)
        step->op.request.options |= OPTION_MAY_PUBLISH;
    pack_batch(plan, 0, watches, step);
}

static void take_verdict(struct redis_session *session, struct plan *plan)
{
    unsigned status = plan->items[0].batch->status;
    plan->awaits_verdict = false;
    if (status == STATUS_OK) {
        reply_array(session_reply(session), plan->count);
        return;
    }
    if (!reply_failure(session_reply(session), status))
        reply_null_array(session_reply(session), session->resp);
    plan->started = plan->count;
}

void plan_continue(struct redis_session *session)
{
    struct plan *plan = session->transaction.running;
    if (plan->awaits_verdict) {
        if (session_await_idle(session))
            take_verdict(session, plan);
        return;
    }
    if (plan->started == plan->count) {
        pipeline_add_marker(&session->connection.pipeline, render_end);
        session->transaction.running = NULL;
        return;
    }
    size_t index = ++plan->started;
    struct resp_command parsed;
    const struct command *command = command_of(plan, index, &parsed);
    if (plan->items[index].batch == NULL) {
        session_begin(session, command, parsed.words, parsed.count);
        session_run(session);
        return;
    }
    if (plan->items[index].leads)
        send_batch(session, index, command_first_key(command, parsed.words, parsed.count),
                   slice_of(""));
    pipeline_add_marker(&session->connection.pipeline, render_item)->argument = (int64_t)index;
}
