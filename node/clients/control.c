#include "node/clients/control.h"

#include <stdlib.h>

#include "common/alloc.h"

enum {
    BATCHES_MAX = 256,
    /* Once the results are this long, further values are left out. */
    RESULTS_BYTES_MAX = 4 << 20,
};

struct batch {
    struct pipeline pipeline;
    struct control *control;
    LIST_ENTRY(batch) link;
    struct buffer sender;
    struct buffer results;
    uint64_t token;
    size_t count;
    bool is_malformed;
};

static void render(struct pipeline *pipeline, const struct step *step, const struct result *result)
{
    struct batch *batch = CONTAINER_OF(pipeline, struct batch, pipeline);
    struct result no_room = {.status = STATUS_NO_ROOM, .number = (int64_t)result->value.length};
    bool fits = buffer_length(&batch->results) < RESULTS_BYTES_MAX || result->value.length == 0;
    result_write(&batch->results, (uint64_t)step->argument, fits ? result : &no_room);
}

static enum parse_outcome parse(struct pipeline *pipeline)
{
    struct batch *batch = CONTAINER_OF(pipeline, struct batch, pipeline);
    struct reader records = reader_of(buffer_slice(&pipeline->input));
    struct reader fields;
    struct request request;
    uint64_t id;
    if (!reader_more(&records))
        return PARSE_END;
    if (!read_record_of(&records, RECORD_REQUEST, &fields) ||
        !request_read(&fields, &id, &request) || request.key.database >= CLIENT_DATABASES ||
        batch->count++ == CONTROL_BATCH_MAX) {
        batch->is_malformed = true;
        return PARSE_END;
    }
    buffer_consume(&pipeline->input,
                   buffer_length(&pipeline->input) - reader_rest(&records).length);
    struct step *step =
        pipeline_add(pipeline, request.code, request.key.bytes, request.key.database, render);
    request.key = step->op.request.key;
    request.traits = 0;
    request.client = 0;
    request.options &= ~(uint32_t)OPTION_MAY_PUBLISH;
    step->op.request = request;
    step->argument = (int64_t)id;
    return PARSE_PROGRESS;
}

static void reply(struct control *control, struct slice sender, uint64_t token,
                  struct slice results)
{
    struct buffer head = {0};
    packet_write_header(&head, &(struct packet){.kind = PACKET_RESULTS, .token = token});
    inbox_reply(control->inbox, sender, buffer_slice(&head), results);
    buffer_free(&head);
}

static void destroy(struct batch *batch)
{
    LIST_REMOVE(batch, link);
    batch->control->count--;
    pipeline_destroy(&batch->pipeline);
    buffer_free(&batch->sender);
    buffer_free(&batch->results);
    free(batch);
}

/* A failure that is no one request's ends the results. */
static void add_failure(struct buffer *results, enum status status)
{
    result_write(results, CONTROL_BATCH_ID, &(struct result){.status = (uint8_t)status});
}

static void on_turn(struct pipeline *pipeline)
{
    struct batch *batch = CONTAINER_OF(pipeline, struct batch, pipeline);
    if (!pipeline->has_ended || !pipeline_is_idle(pipeline))
        return;
    if (buffer_length(&pipeline->input) > 0)
        add_failure(&batch->results, batch->is_malformed ? STATUS_MALFORMED : STATUS_STOPPING);
    reply(batch->control, buffer_slice(&batch->sender), batch->token,
          buffer_slice(&batch->results));
    destroy(batch);
}

void control_receive(struct control *control, struct slice sender, const struct packet *packet)
{
    if (packet->version != WIRE_VERSION || control->count == BATCHES_MAX) {
        struct buffer results = {0};
        add_failure(&results, control->count == BATCHES_MAX ? STATUS_OVERLOADED : STATUS_MALFORMED);
        reply(control, sender, packet->token, buffer_slice(&results));
        buffer_free(&results);
        return;
    }
    struct batch *batch = must_calloc(1, sizeof *batch);
    pipeline_init(&batch->pipeline, control->pipelines, (struct pipeline_hooks){parse, on_turn});
    batch->control = control;
    batch->token = packet->token;
    LIST_INSERT_HEAD(&control->batches, batch, link);
    control->count++;
    buffer_add(&batch->sender, sender);
    buffer_add(pipeline_intake(&batch->pipeline), packet->body);
    pipeline_run(&batch->pipeline);
}

void control_resume(struct control *control)
{
    for (struct batch *batch = LIST_FIRST(&control->batches); batch;
         batch = LIST_NEXT(batch, link)) {
        if (batch->pipeline.is_held)
            pipeline_wake(&batch->pipeline);
    }
}

void control_close_all(struct control *control)
{
    for (struct batch *batch = LIST_FIRST(&control->batches), *next; batch != NULL; batch = next) {
        next = LIST_NEXT(batch, link);
        destroy(batch);
    }
}
