#include "node/clients/pipeline.h"

#include "common/alloc.h"
#include "common/timing.h"
#include "node/clients/calls.h"
#include "node/clients/steps.h"
#include "node/limits/pace.h"

enum {
    STEPS_MAX = 512,
    STEPS_PER_RUN = 1024,
    CHARGED_BYTES_MAX = 4 << 20,
    OUTPUT_BYTES_MAX = 256 << 10,
    /* A read may bring back this much. A longer value is asked for again, with room set aside. */
    REPLY_ROOM_MIN = 1024,
    ANSWERED_BYTES_MAX =
        256, /* counted for one command, lest a large value make way for large replies */
    LARGE_BYTES = 256 << 10,
    /* Reserved for the reply to a write such as GETSET, which cannot be run again for more room. */
    FETCH_BYTES = 64 << 10,
};

enum {
    IN_NO_LIST,
    IN_TOUCHED,
    IN_RUNNABLE,
};

void pipelines_init(struct pipelines *all)
{
    TAILQ_INIT(&all->runnable);
    TAILQ_INIT(&all->touched);
}

void pipeline_init(struct pipeline *pipeline, struct pipelines *all, struct pipeline_hooks hooks)
{
    *pipeline = (struct pipeline){.all = all, .hooks = hooks, .reply_room = REPLY_ROOM_MIN};
    all->count++;
}

static struct pipeline_list *list_of(const struct pipeline *pipeline)
{
    return pipeline->list == IN_RUNNABLE ? &pipeline->all->runnable : &pipeline->all->touched;
}

static void move_to(struct pipeline *pipeline, unsigned list)
{
    if (pipeline->list != IN_NO_LIST)
        TAILQ_REMOVE(list_of(pipeline), pipeline, link);
    pipeline->list = (uint8_t)list;
    if (list != IN_NO_LIST)
        TAILQ_INSERT_TAIL(list_of(pipeline), pipeline, link);
}

void pipeline_wake(struct pipeline *pipeline)
{
    if (pipeline->list != IN_RUNNABLE)
        move_to(pipeline, IN_RUNNABLE);
}

void pipeline_touch(struct pipeline *pipeline)
{
    if (pipeline->list == IN_NO_LIST)
        move_to(pipeline, IN_TOUCHED);
}

void pipeline_destroy(struct pipeline *pipeline)
{
    while (pipeline->head != NULL)
        steps_drop_head(pipeline);
    move_to(pipeline, IN_NO_LIST);
    if (pipeline->all->exempt == pipeline)
        pipeline->all->exempt = NULL;
    pipeline->all->count--;
    buffer_free(&pipeline->input);
    buffer_free(&pipeline->spill);
    buffer_free(&pipeline->output);
}

static void on_done(struct op *op, const struct result *result);

struct step *pipeline_add(struct pipeline *pipeline, enum op_code code, struct slice key,
                          unsigned database, step_renderer *render)
{
    struct step *step = steps_append(pipeline, render);
    struct request *request = &step->op.request;
    step->op.done = on_done;
    step->argument = 0;
    *request = (struct request){.code = (uint8_t)code,
                                .key = {key, .database = (uint8_t)database},
                                .client = pipeline->client};
    const struct keyspace *keyspace = pipeline->all->keyspace;
    store_prepare_cold(keyspace->store, &request->key);
    step->is_near = cluster_expect(keyspace->cluster, request->key.position);
    if (step->is_near)
        store_warm(keyspace->store, &request->key, WARM_PASS_COLD);
    return step;
}

void step_keep_key(struct step *step)
{
    buffer_add(&step->arguments, step->op.request.key.bytes);
    step->op.request.key.bytes = buffer_slice(&step->arguments);
}

struct step *pipeline_add_marker(struct pipeline *pipeline, step_renderer *render)
{
    struct step *step = steps_append(pipeline, render);
    step->result = (struct result){0};
    return step;
}

struct buffer *pipeline_reply(struct pipeline *pipeline)
{
    if (pipeline->head == NULL)
        return &pipeline->output;
    return &steps_append(pipeline, NULL)->reply;
}

static void charge(struct step *step, size_t bytes)
{
    step->pipeline->charged += bytes - step->charge;
    step->charge = bytes;
}

static bool has_operation(const struct step *step)
{
    return step->op.done != NULL;
}

static bool is_read(const struct step *step)
{
    return !(step->op.request.traits & TRAIT_WRITES);
}

static bool is_unwanted(const struct step *step)
{
    return step->pipeline->is_abandoned && is_read(step) && request_has_key(&step->op.request);
}

static uint16_t *read_count(const struct step *step)
{
    return &step->pipeline->reads[(step->op.request.key.position >> SLOT_SHIFT) % READ_BUCKETS];
}

static void render_finished(struct pipeline *pipeline)
{
    for (struct step *step; (step = pipeline->head) != NULL && step->state == STEP_DONE;) {
        if (step->render != NULL)
            step->render(pipeline, step, &step->result);
        else
            buffer_add(&pipeline->output, buffer_slice(&step->reply));
        steps_drop_head(pipeline);
    }
}

/* `reply_room` follows the sizes that this client reads. It rises at once, since too little
 * costs a second round trip, and falls slowly, since too much only holds some of the budget. */
static void adapt_room(struct pipeline *pipeline, size_t length)
{
    size_t room = MIN(length, VALUE_BYTES_MAX);
    size_t faded = pipeline->reply_room - pipeline->reply_room / 32;
    pipeline->reply_room = (uint32_t)MAX(MAX(room + room / 8, faded), REPLY_ROOM_MIN);
}

/* Copies the key and value out of the input, which may move before the step is done. */
static void save_request(struct step *step)
{
    struct request *request = &step->op.request;
    if (buffer_length(&step->saved) > 0)
        return;
    char *copy = buffer_reserve(&step->saved, request->key.bytes.length + request->value.length);
    buffer_add(&step->saved, request->key.bytes);
    buffer_add(&step->saved, request->value);
    request->key.bytes.data = copy;
    request->value.data = copy + request->key.bytes.length;
}

/* The result's value lasts only for this call, so it is either rendered now or copied. */
static void finish(struct step *step, const struct result *result)
{
    struct pipeline *pipeline = step->pipeline;
    bool needs_room = result->status == STATUS_NO_ROOM && is_read(step);
    if (needs_room || result->value.length > 0)
        adapt_room(pipeline, needs_room ? (size_t)result->number : result->value.length);
    if (needs_room) {
        step->state = STEP_AGAIN;
        step->result = *result;
        save_request(step);
        charge(step, buffer_length(&step->saved));
        return;
    }
    pipeline->all->counters.failures += status_is_of_cluster(result->status);
    if (is_read(step))
        --*read_count(step);
    if (step == pipeline->head) {
        step->render(pipeline, step, result);
        steps_drop_head(pipeline);
    } else {
        step->state = STEP_DONE;
        step->op.request.value.length = 0;
        save_request(step);
        step->result = *result;
        buffer_add(&step->reply, result->value);
        step->result.value = buffer_slice(&step->reply);
        charge(step, buffer_length(&step->saved) + result->value.length);
    }
    render_finished(pipeline);
}

/* Turns a transaction that has strayed from its position into a wide one. */
static bool widens(struct request *request, const struct result *result)
{
    if (result->status != STATUS_STRAYED || request->code != OP_TRANSACTION)
        return false;
    request->code = OP_WIDE_TRANSACTION;
    return true;
}

/* Returns false if the result must wait until the messages that came with it have been sent. */
static bool concludes(struct step *step, struct result *result)
{
    return !(step->op.request.options & OPTION_MAY_PUBLISH) ||
           messaging_conclude(step->pipeline->all->keyspace->messaging, &step->op, result);
}

static size_t expected_bytes(const struct step *step)
{
    return step->op.request.traits & TRAIT_FETCHES ? MAX(step->pipeline->reply_room, FETCH_BYTES)
                                                   : step->op.request.reply_room;
}

static void on_done(struct op *op, const struct result *result)
{
    struct step *step = CONTAINER_OF(op, struct step, op);
    struct pipeline *pipeline = step->pipeline;
    struct timings *timings = &pipeline->all->timings;
    if (widens(&op->request, result)) {
        pipeline->all->submit_keyless(pipeline->all->context, op);
        return;
    }
    struct result final;
    if (op->request.options & OPTION_MAY_PUBLISH) {
        final = *result;
        result = &final;
        if (!concludes(step, &final))
            return;
    }
    histogram_add(&timings->waited, timings->now_us - step->started_us, 1);
    pipeline->all->reserved_bytes -= step->reserved;
    if (result->status != STATUS_NO_ROOM || !is_read(step))
        calls_end_wait(step);
    finish(step, result);
    pipeline_wake(pipeline);
}

/* Returns true when `result` is final at once. */
static bool start(struct step *step, struct result *result)
{
    const struct keyspace *keyspace = step->pipeline->all->keyspace;
    struct request *request = &step->op.request;
    if (!request_has_key(request))
        return request_is_messaging(request) &&
               messaging_submit(keyspace->messaging, &step->op, result);
    return cluster_submit(keyspace->cluster, &step->op, result) && !widens(request, result) &&
           concludes(step, result);
}

static void submit(struct step *step)
{
    struct pipelines *all = step->pipeline->all;
    struct request *request = &step->op.request;
    struct result result = {0};
    step->state = STEP_RUNNING;
    /* A large value is about to be copied twice, before the turn ends and the store's limit is
     * next set. The store must give way first, or the process would pass `memory`. */
    if (request->value.length > LARGE_BYTES && request->value.length <= all->keyspace->max_value)
        ceiling_make_room(all->ceiling, 2 * request->value.length);

    if (is_unwanted(step))
        result.status = STATUS_MISS;
    else if (request->key.bytes.length > KEY_BYTES_MAX)
        result.status = request_is_messaging(request) ? STATUS_NAME_TOO_LONG : STATUS_KEY_TOO_LONG;
    else if (request->value.length > all->keyspace->max_value &&
             request->code != OP_WIDE_TRANSACTION)
        result.status = STATUS_VALUE_TOO_LARGE;
    if (result.status != STATUS_OK || start(step, &result)) {
        all->timings.answered++;
        calls_end_at_once(step);
        finish(step, &result);
        return;
    }
    save_request(step);
    calls_wait(step);
    step->reserved = expected_bytes(step);
    charge(step, buffer_length(&step->saved) + buffer_length(&step->reply) + step->reserved);
    all->reserved_bytes += step->reserved;
    if (!request_has_key(request) && !request_is_messaging(request))
        all->submit_keyless(all->context, &step->op);
}

/* Whether a write must wait for an earlier read of its key. The read may have to be sent again,
 * for more room or after its owner's death, and would then see the write that came after it. */
static bool follows_unfinished_read(const struct step *write)
{
    if (*read_count(write) == 0)
        return false;
    for (const struct step *step = write->pipeline->head; step != write; step = step->next) {
        const struct key *read = &step->op.request.key;
        const struct key *written = &write->op.request.key;
        if (step->state != STEP_DONE && is_read(step) && read->position == written->position &&
            (read->hash == written->hash ||
             ((write->op.request.traits | step->op.request.traits) & TRAIT_GROUP)))
            return true;
    }
    return false;
}

bool pipeline_is_backed_up(const struct pipeline *pipeline)
{
    size_t length = buffer_length(&pipeline->output);
    return (length >= OUTPUT_BYTES_MAX && length >= pipeline->answered_bytes) ||
           (pipeline->awaits_drain && length > 0);
}

/* An operation without a key concerns them all, and so may one that can stray. */
static bool runs_alone(const struct step *step)
{
    return !request_has_key(&step->op.request) || (step->op.request.options & OPTION_MAY_STRAY);
}

/* Messages and confirmations keep their order among themselves, and so may go together. */
static bool may_overlap(const struct step *step, const struct step *head)
{
    return (!runs_alone(step) && !runs_alone(head)) ||
           (request_is_messaging(&step->op.request) && request_is_messaging(&head->op.request));
}

static bool may_submit(struct pipeline *pipeline, const struct step *step, size_t bytes)
{
    const struct step *head = pipeline->head;
    if (is_unwanted(step))
        return true;
    if (pipeline_is_backed_up(pipeline))
        return false;
    if (step != head &&
        (!may_overlap(step, head) || pipeline->charged + bytes > CHARGED_BYTES_MAX ||
         (!is_read(step) && follows_unfinished_read(step))))
        return false;
    return pipeline_may_grow(pipeline, bytes);
}

/* For a step that is not a brief call's only one. If it may take long, it has a lap to itself. */
static void submit_other(struct step *step)
{
    struct pipeline *pipeline = step->pipeline;
    bool has_own_lap = step->call_state == CALL_LONG || step->op.request.code == OP_TRANSACTION;
    if (has_own_lap)
        calls_start_lap(pipeline);
    pipeline->all->lap.shares++;
    submit(step);
    if (has_own_lap)
        calls_start_lap(pipeline);
}

static bool submit_next(struct pipeline *pipeline)
{
    struct step *step = pipeline->unsent;
    struct request *request = &step->op.request;
    if (!has_operation(step)) {
        pipeline->unsent = step->next;
        step->state = STEP_DONE;
        charge(step, buffer_length(&step->reply));
        pipeline->all->lap.shares++;
        calls_end_at_once(step);
        render_finished(pipeline);
        return true;
    }
    request->traits |= request_traits(request);
    /* A client that the budget holds back reserves the least, so that it may fit within its
     * share. */
    if (pipeline->is_held)
        pipeline->reply_room = REPLY_ROOM_MIN;
    request->reply_room =
        is_read(step) && request_has_key(request) ? pipeline->reply_room : REPLY_ROOM_ANY;
    if (!may_submit(pipeline, step, expected_bytes(step) + request->value.length))
        return false;
    pipeline->unsent = step->next;
    if (is_read(step))
        ++*read_count(step);
    if (step->call_state == CALL_BRIEF) {
        pipeline->all->lap.shares++;
        submit(step);
    } else {
        submit_other(step);
    }
    return true;
}

/* Sends a read again whose value was longer than its `reply_room`. Only the first step is sent
 * again, so that the value can be rendered as it arrives and is not kept waiting. */
static void repeat_head(struct pipeline *pipeline)
{
    for (struct step *step; (step = pipeline->head) != NULL && step->state == STEP_AGAIN;) {
        size_t length = MIN((size_t)step->result.number, VALUE_BYTES_MAX);
        step->op.request.reply_room = (uint32_t)(length + length / 8 + 1);
        if (!may_submit(pipeline, step, length))
            return;
        submit(step);
    }
}

static bool input_may_move(const struct pipeline *pipeline)
{
    return pipeline->unsent == NULL && !pipeline->is_mid_command;
}

struct buffer *pipeline_intake(struct pipeline *pipeline)
{
    bool is_next = input_may_move(pipeline) && buffer_length(&pipeline->spill) == 0;
    pipeline->is_starved = false;
    return is_next ? &pipeline->input : &pipeline->spill;
}

static void take_spill(struct pipeline *pipeline)
{
    calls_start_lap(pipeline);
    struct slice spill = buffer_slice(&pipeline->spill);
    spill.length = MIN(spill.length, OUTPUT_BYTES_MAX);
    buffer_add(&pipeline->input, spill);
    buffer_consume(&pipeline->spill, spill.length);
    buffer_trim(&pipeline->spill);
}

/* A step is many times the size of a short command, so over the budget a pipeline parses only those
 * that it has room to run. An idle one parses one in any case, since nothing else would wake it. */
static size_t batch_size(const struct pipeline *pipeline)
{
    size_t fitting = pipeline_room(pipeline) / (sizeof(struct step) + REPLY_ROOM_MIN);
    return fitting == 0 && pipeline_is_idle(pipeline) ? 1 : MIN(fitting, PARSE_BATCH);
}

/* Parses several commands before any is run, so that their keys can be prefetched together.
 * Returns false when it added nothing and cannot. */
static bool parse_batch(struct pipeline *pipeline)
{
    struct pipelines *all = pipeline->all;
    size_t parsed = 0;
    for (size_t most = batch_size(pipeline); parsed < most && pipeline->step_count < STEPS_MAX;
         parsed++) {
        pipeline->has_ended |= all->is_stopping && !pipeline->is_mid_command;
        if (pipeline->has_ended || pipeline->is_starved ||
            pipeline->exemption == EXEMPTION_DRAINING || pipeline_is_backed_up(pipeline))
            break;
        size_t unparsed = buffer_length(&pipeline->input);
        enum parse_outcome outcome = pipeline->hooks.parse(pipeline);
        size_t taken = unparsed - MIN(buffer_length(&pipeline->input), unparsed);
        pipeline->answered_bytes += MIN(taken, ANSWERED_BYTES_MAX);
        pipeline->has_ended |= outcome == PARSE_END;
        if (pipeline->exemption == EXEMPTION_ENDING && outcome == PARSE_PROGRESS &&
            !pipeline->is_mid_command)
            pipeline->exemption = EXEMPTION_DRAINING;
        if (outcome == PARSE_BLOCKED)
            return parsed > 0 || pipeline->unsent != NULL;
        if (outcome != PARSE_STARVED)
            continue;
        if (buffer_length(&pipeline->spill) == 0)
            pipeline->is_starved = true;
        else if (input_may_move(pipeline))
            take_spill(pipeline);
        else
            break;
    }
    for (unsigned pass = 0; pass < WARM_PASSES; pass++) {
        for (const struct step *step = pipeline->unsent; step != NULL; step = step->next) {
            if (has_operation(step) && step->is_near)
                store_warm(all->keyspace->store, &step->op.request.key, pass);
        }
    }
    return parsed > 0;
}

void pipeline_run(struct pipeline *pipeline)
{
    if (pipeline->list != IN_TOUCHED)
        move_to(pipeline, IN_TOUCHED);
    pipeline->is_held &= pipelines_are_over_budget(pipeline->all);
    struct lap *lap = &pipeline->all->lap;
    lap->started_us = MAX(lap->started_us, pipeline->all->timings.now_us);
    uint64_t until_us = lap->started_us + SLICE_US;
    for (size_t batches = 0; batches < STEPS_PER_RUN / PARSE_BATCH; batches++) {
        do
            repeat_head(pipeline);
        while (pipeline->unsent != NULL && submit_next(pipeline));
        calls_start_lap(pipeline);
        if (pipeline->unsent != NULL || !parse_batch(pipeline))
            return;
        pipeline->is_held = false;
        /* A batch that needed no steps has run already, and has yet to be timed. */
        if (pipeline->unsent == NULL)
            calls_end_lap(pipeline);
        if (batches > 0 && lap->started_us >= until_us)
            break;
    }
    calls_start_lap(pipeline);
    pipeline->wants_more = true;
}

bool pipeline_run_here(struct pipeline *pipeline, const uint32_t *position)
{
    bool has_stayed = true;
    for (struct step *step; (step = pipeline->unsent) != NULL;) {
        pipeline->unsent = step->next;
        if (has_operation(step)) {
            step->result = (struct result){0};
            step->op.request.traits |= request_traits(&step->op.request);
            keyspace_execute_within(pipeline->all->keyspace, position, &step->op.request,
                                    &step->result);
            has_stayed &= step->result.status != STATUS_CROSS_POSITION;
        }
        step->state = STEP_DONE;
        render_finished(pipeline);
    }
    return has_stayed;
}

void pipelines_tick(struct pipelines *all)
{
    keyspace_advance(all->keyspace, timings_tick(&all->timings));
}

/* `visit` takes each off the list. The first is visited in any case, and without reading the clock.
 */
static void visit_for_a_slice(struct pipeline_list *list, void (*visit)(struct pipeline *pipeline))
{
    uint64_t until_us = 0;
    while (!TAILQ_EMPTY(list)) {
        visit(TAILQ_FIRST(list));
        if (TAILQ_EMPTY(list))
            return;
        uint64_t now_us = steady_us();
        if (until_us == 0)
            until_us = now_us + SLICE_US;
        if (now_us >= until_us)
            return;
    }
}

void pipelines_run(struct pipelines *all)
{
    if (!TAILQ_EMPTY(&all->runnable))
        all->lap.started_us = steady_us();
    visit_for_a_slice(&all->runnable, pipeline_run);
}

void pipeline_end_turn(struct pipeline *pipeline)
{
    bool runs_again = pipeline->wants_more || pipeline->list == IN_RUNNABLE;
    move_to(pipeline, runs_again ? IN_RUNNABLE : IN_NO_LIST);
    pipeline->wants_more = false;
    if (input_may_move(pipeline))
        buffer_trim(&pipeline->input);
    pipeline->hooks.on_turn(pipeline);
}

void pipelines_end_turn(struct pipelines *all)
{
    visit_for_a_slice(&all->touched, pipeline_end_turn);
}

bool pipelines_have_work(const struct pipelines *all)
{
    return !TAILQ_EMPTY(&all->runnable) || !TAILQ_EMPTY(&all->touched);
}
