#include "node/redis/push/recipient.h"

#include <stdlib.h>

#include "common/alloc.h"

enum {
    PLACE_BITS = 24,
    OUTPUT_BYTES_MAX = 256 << 10,
    STEP_BYTES_MAX = 1024, /* a longer push does not wait in a step, but for the pipeline to idle */
    PROMPT_STEPS_MAX = 1024,
    PUSH_OVERHEAD_BYTES = 64,
    BYTES_PER_WORK = 256,
};

struct shared_push {
    size_t holders;
    enum push_kind kind;
    struct buffer bytes;
};

struct recipient *recipient_new(struct recipients *all, struct connection *connection,
                                const enum resp *resp)
{
    uint32_t slot = (uint32_t)all->slot_count;
    if (buffer_length(&all->free_slots) > 0) {
        memcpy(&slot, buffer_slice(&all->free_slots).data, sizeof slot);
        buffer_consume(&all->free_slots, sizeof slot);
    } else {
        all->slots = must_grow(all->slots, all->slot_count++, &all->slot_capacity,
                               sizeof(struct recipient *));
    }
    struct recipient *self = all->slots[slot] = must_malloc(sizeof *self);
    *self = (struct recipient){all, connection, resp, ++all->serial << PLACE_BITS | slot};
    for (size_t kind = 0; kind < INTEREST_KIND_COUNT; kind++)
        self->interests[kind].seed = all->tracked.seed;
    return self;
}

static uint32_t slot_of(uint64_t handle)
{
    return handle & ((1U << PLACE_BITS) - 1);
}

void recipient_free(struct recipient *self)
{
    uint32_t slot = slot_of(self->handle);
    self->all->slots[slot] = NULL;
    buffer_append(&self->all->free_slots, &slot, sizeof slot);
    for (size_t kind = 0; kind < INTEREST_KIND_COUNT; kind++)
        name_table_clear(&self->interests[kind]);
    buffer_free(&self->keys_ahead);
    free(self);
}

struct recipient *recipient_find(const struct recipients *all, uint64_t handle)
{
    struct recipient *self = all->slots[slot_of(handle)];
    return self != NULL && self->handle == handle && self->connection != NULL &&
                   !self->connection->pipeline.has_ended
               ? self
               : NULL;
}

/* ---- The queue ---- */

static size_t cost_of(const struct shared_push *shared)
{
    return buffer_length(&shared->bytes) + PUSH_OVERHEAD_BYTES;
}

static void release(struct recipients *all, struct shared_push *shared)
{
    if (--shared->holders > 0)
        return;
    all->queued_bytes -= cost_of(shared);
    all->connections->pipelines->pushed_bytes -= buffer_length(&shared->bytes);
    buffer_free(&shared->bytes);
    free(shared);
}

void push_end(struct recipients *all, struct push *push)
{
    if (push->shared != NULL)
        release(all, push->shared);
    push->shared = NULL;
}

static struct shared_push *first_queued(const struct recipient *self)
{
    return *(struct shared_push *const *)(const void *)buffer_slice(&self->queue).data;
}

/* The caller must release it. */
static struct shared_push *dequeue(struct recipient *self)
{
    struct shared_push *first = first_queued(self);
    buffer_consume(&self->queue, sizeof(struct shared_push *));
    self->queued_bytes -= cost_of(first);
    self->copied_bytes = 0;
    self->all->queued_bytes -= sizeof(struct shared_push *);
    if (!recipient_has_queue(self)) {
        buffer_free(&self->queue);
        LIST_REMOVE(self, link);
    }
    return first;
}

void recipient_drop_queue(struct recipient *self)
{
    while (recipient_has_queue(self))
        release(self->all, dequeue(self));
}

void recipient_close(struct recipient *self)
{
    recipient_drop_queue(self);
    connection_close(self->connection);
}

/* Closes those that are at least half as far behind as the furthest. */
static void close_laggards(struct recipients *all)
{
    size_t most = 0;
    struct recipient *each;
    for (each = LIST_FIRST(&all->lagging); each != NULL; each = LIST_NEXT(each, link))
        most = MAX(most, each->queued_bytes);
    for (struct recipient *next = LIST_FIRST(&all->lagging); (each = next) != NULL;) {
        next = LIST_NEXT(each, link);
        if (each->queued_bytes < most / 2)
            continue;
        all->connections->counters.lagging_closed++;
        watchdog_expel(each->connection,
                       each->is_monitor ? "it does not keep up with MONITOR"
                                        : "it does not keep up with its messages or invalidations");
        recipient_drop_queue(each);
    }
}

static bool are_queues_full(const struct recipients *all)
{
    const struct pipelines *pipelines = all->connections->pipelines;
    return all->queued_bytes > pipelines->budget_bytes / 2 + pipelines->keyspace->max_value;
}

bool recipients_are_behind(const struct recipients *all)
{
    if (all->queued_bytes <= all->connections->pipelines->budget_bytes / 8)
        return false;
    for (const struct recipient *each = LIST_FIRST(&all->lagging); each != NULL;
         each = LIST_NEXT(each, link)) {
        const struct pipeline *pipeline = &each->connection->pipeline;
        if (!each->connection->is_writing && pipeline_is_idle(pipeline) && !pipeline->is_held &&
            !pipeline->has_ended)
            return true;
    }
    return false;
}

static void share(struct recipients *all, struct push *push)
{
    push->shared = must_malloc(sizeof *push->shared);
    *push->shared = (struct shared_push){1, push->kind};
    if (push->owner != NULL) {
        push->shared->bytes = *push->owner;
        *push->owner = (struct buffer){0};
    } else {
        buffer_add(&push->shared->bytes, push->bytes);
    }
    all->queued_bytes += cost_of(push->shared);
    all->connections->pipelines->pushed_bytes += buffer_length(&push->shared->bytes);
}

static void enqueue(struct recipient *self, struct push *push)
{
    struct recipients *all = self->all;
    struct pipeline *pipeline = &self->connection->pipeline;
    if (push->shared == NULL)
        share(all, push);
    while (are_queues_full(all) && !LIST_EMPTY(&all->lagging))
        close_laggards(all);
    if (pipeline->has_ended)
        return;
    if (!recipient_has_queue(self)) {
        LIST_INSERT_HEAD(&all->lagging, self, link);
        pipeline->is_starved = false;
        pipeline_wake(pipeline);
    }
    buffer_append(&self->queue, &push->shared, sizeof(struct shared_push *));
    push->shared->holders++;
    self->queued_bytes += cost_of(push->shared);
    all->queued_bytes += sizeof(struct shared_push *);
}

/* ---- Joining the pipeline ---- */

/* A RESP2 client has to be a subscriber or a monitor to take anything unasked. */
static bool takes_pushes(const struct recipient *self)
{
    return *self->resp == RESP3 || recipient_subscription_count(self) > 0 || self->is_monitor;
}

static void write_invalidation(struct buffer *out, enum resp resp, const struct slice *key)
{
    reply_push(out, resp, resp == RESP3 ? 2 : 3);
    reply_text(out, resp == RESP3 ? "invalidate" : "message");
    if (resp == RESP2)
        reply_text(out, INVALIDATION_CHANNEL);
    if (key == NULL) {
        reply_null(out, resp);
        return;
    }
    reply_array(out, 1);
    reply_bulk(out, *key);
}

static bool is_redirected(const struct recipient *self, enum push_kind kind)
{
    return (kind == PUSH_KEY || kind == PUSH_ALL_KEYS) && self->tracking.redirect_id != 0;
}

/* Redis says nothing to a RESP2 client here, which would leave it with stale copies. */
static void report_broken_redirect(struct recipient *self)
{
    struct buffer *out = &self->connection->pipeline.output;
    if (*self->resp == RESP2) {
        connection_close(self->connection);
        return;
    }
    self->has_broken_redirect = true;
    reply_push(out, RESP3, 2);
    reply_text(out, "tracking-redir-broken");
    reply_integer(out, (int64_t)self->tracking.redirect_id);
}

/* The push must not be one that is redirected. */
static void join_pipeline(struct recipient *self, enum push_kind kind, struct slice bytes)
{
    struct pipeline *pipeline = &self->connection->pipeline;
    if (kind == PUSH_KEY || kind == PUSH_ALL_KEYS ? *self->resp != RESP3 : !takes_pushes(self))
        return;
    struct buffer *out = pipeline_reply(pipeline);
    if (kind == PUSH_MESSAGE)
        buffer_append(out, *self->resp == RESP3 ? ">" : "*", 1);
    if (kind == PUSH_MESSAGE || kind == PUSH_PAYLOAD)
        buffer_add(out, bytes);
    else
        write_invalidation(out, *self->resp,
                           kind == PUSH_KEY || kind == PUSH_REDIRECTED_KEY ? &bytes : NULL);
}

/* So little that those who do not read cannot use up the budget of those who do. */
static size_t output_room(const struct pipeline *pipeline)
{
    size_t limit = MIN(pipelines_share(pipeline->all) / 2, OUTPUT_BYTES_MAX);
    return limit - MIN(buffer_length(&pipeline->output), limit);
}

static bool may_join(const struct pipeline *pipeline, size_t length)
{
    return pipeline_is_idle(pipeline) ||
           (length <= STEP_BYTES_MAX && pipeline->step_count < PROMPT_STEPS_MAX);
}

void recipient_push(struct recipient *self, struct push *push)
{
    struct pipeline *pipeline = &self->connection->pipeline;
    self->all->work += 1 + MIN(push->bytes.length, OUTPUT_BYTES_MAX) / BYTES_PER_WORK;
    if (recipient_has_queue(self) || pipeline->is_mid_command || is_redirected(self, push->kind) ||
        !may_join(pipeline, push->bytes.length) || output_room(pipeline) < push->bytes.length) {
        enqueue(self, push);
        return;
    }
    join_pipeline(self, push->kind, push->bytes);
    if (pipeline_is_idle(pipeline))
        pipeline_touch(pipeline);
    else
        pipeline_wake(pipeline);
}

/* It leaves by another socket, so all the replies before it must have been written to this one. */
static enum parse_outcome redirect_first(struct recipient *self)
{
    struct pipeline *pipeline = &self->connection->pipeline;
    pipeline->awaits_drain = pipeline_is_idle(pipeline) && buffer_length(&pipeline->output) > 0;
    if (pipeline->awaits_drain || !pipeline_is_idle(pipeline))
        return PARSE_BLOCKED;
    struct recipient *target = recipient_find(self->all, self->tracking.redirect_handle);
    struct shared_push *first = dequeue(self);
    struct push push = {first->kind == PUSH_KEY ? PUSH_REDIRECTED_KEY : PUSH_REDIRECTED_ALL_KEYS,
                        buffer_slice(&first->bytes)};
    if (target != NULL)
        recipient_push(target, &push);
    else
        report_broken_redirect(self);
    push_end(self->all, &push);
    release(self->all, first);
    return PARSE_PROGRESS;
}

/* A long message is copied a piece at a time. The pipeline stays idle meanwhile, since nothing is
 * parsed while there is a queue. */
enum parse_outcome recipient_catch_up(struct recipient *self)
{
    struct pipeline *pipeline = &self->connection->pipeline;
    const struct shared_push *first = first_queued(self);
    if (is_redirected(self, first->kind))
        return redirect_first(self);
    struct slice rest = slice_from(buffer_slice(&first->bytes), self->copied_bytes);
    size_t room = output_room(pipeline);
    pipeline->awaits_drain = room == 0;
    if (room == 0 || !may_join(pipeline, rest.length))
        return PARSE_BLOCKED;
    bool goes_in_pieces =
        first->kind <= PUSH_PAYLOAD && pipeline_is_idle(pipeline) && takes_pushes(self);
    struct slice piece = {rest.data, goes_in_pieces ? MIN(rest.length, room) : rest.length};
    if (self->copied_bytes == 0)
        join_pipeline(self, first->kind, piece);
    else
        buffer_add(&pipeline->output, piece);
    self->copied_bytes += piece.length;
    if (piece.length == rest.length)
        release(self->all, dequeue(self));
    return PARSE_PROGRESS;
}
