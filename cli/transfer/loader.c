#include "cli/transfer/loader.h"

#include <stdlib.h>

#include "cli/input/view.h"
#include "common/alloc.h"
#include "common/timing.h"

enum {
    /* So little that the cluster's own clients never wait long behind it. */
    BATCHES_IN_FLIGHT = 4,
    BATCH_BYTES = 256 << 10,
    IN_FLIGHT_BYTES_MAX = 2 << 20, /* and one more batch */
};

/* Its requests are kept, so that a key which fails can be named. */
struct batch {
    struct buffer requests;
    size_t count;
    bool has_deadlines; /* until it is sent, each `expiry_ms` is a Unix time */
    uint64_t token;     /* 0 unless it is in flight */
};

struct loader {
    struct transfer_run *run;
    struct remote *remote;
    bool replaces;
    bool has_failed;
    struct batch batches[BATCHES_IN_FLIGHT + 1];
    struct batch *filling;
    size_t in_flight;
    size_t in_flight_bytes;
    struct result results[CONTROL_BATCH_MAX];
};

static bool fail(struct loader *self, const char *why)
{
    self->has_failed = true;
    return transfer_fail(self->run, "%s", why);
}

static void count_results(struct loader *self, const struct batch *batch)
{
    struct reader records = reader_of(buffer_slice(&batch->requests));
    struct reader fields;
    for (size_t i = 0; read_record_of(&records, RECORD_REQUEST, &fields); i++) {
        unsigned status = self->results[i].status;
        struct request request;
        self->run->done += status == STATUS_OK;
        self->run->kept += status == STATUS_UNMET;
        if (status_is_of_cluster(status))
            fail(self, status_text(status));
        else if (status_is_failure(status) && request_read(&fields, &(uint64_t){0}, &request))
            transfer_skip(self->run, request.key.database, request.key.bytes, status_text(status));
    }
}

/* Returns false if the node no longer answers. */
static bool await_batch(struct loader *self)
{
    struct packet answer;
    if (!remote_await(self->remote, &answer))
        return fail(self, buffer_text(&self->remote->error));
    for (struct batch *batch = self->batches; batch <= self->batches + BATCHES_IN_FLIGHT; batch++) {
        if (batch->token != answer.token)
            continue;
        if (!remote_read_results(self->remote, &answer, batch->count, self->results))
            return fail(self, buffer_text(&self->remote->error));
        count_results(self, batch);
        self->in_flight--;
        self->in_flight_bytes -= buffer_length(&batch->requests);
        buffer_free(&batch->requests);
        *batch = (struct batch){0};
    }
    transfer_show_progress(self->run);
    return true;
}

/* Deadlines go as times to live, since the nodes' clocks need not agree with ours. They are worked
 * out at the last moment, because a batch may wait for any time on a slow source. */
static void convert_deadlines(struct loader *self, struct batch *batch)
{
    struct batch converted = {0};
    struct reader records = reader_of(buffer_slice(&batch->requests));
    struct reader fields;
    struct request request;
    uint64_t now_ms = wall_ms();
    while (read_record_of(&records, RECORD_REQUEST, &fields) &&
           request_read(&fields, &(uint64_t){0}, &request)) {
        uint64_t deadline_ms = (uint64_t)request.expiry_ms;
        if (deadline_ms != 0 && deadline_ms <= now_ms) {
            self->run->expired++;
            continue;
        }
        if (deadline_ms != 0)
            request.expiry_ms = (int64_t)(deadline_ms - now_ms);
        request_write(&converted.requests, converted.count++, &request);
    }
    buffer_free(&batch->requests);
    *batch = converted;
}

static bool send_batch(struct loader *self)
{
    while (self->in_flight == BATCHES_IN_FLIGHT || self->in_flight_bytes > IN_FLIGHT_BYTES_MAX) {
        if (!await_batch(self))
            return false;
    }
    if (self->filling->has_deadlines)
        convert_deadlines(self, self->filling);
    if (self->filling->count == 0)
        return true;
    self->filling->token = remote_send(self->remote, buffer_slice(&self->filling->requests));
    self->in_flight++;
    self->in_flight_bytes += buffer_length(&self->filling->requests);
    for (self->filling = self->batches; self->filling->token != 0;)
        self->filling++;
    return true;
}

static const char *objection(const struct loader *self, const struct item *item)
{
    if (item->database >= CLIENT_DATABASES)
        return "Hearsay has databases 0 to 15";
    if (item->key.length > KEY_BYTES_MAX)
        return status_text(STATUS_KEY_TOO_LONG);
    return item->value.length > self->run->value_bytes_max ? status_text(STATUS_VALUE_TOO_LARGE)
                                                           : NULL;
}

static bool take(void *context, const struct item *item)
{
    struct loader *self = context;
    struct batch *batch = self->filling;
    const char *why = objection(self, item);
    if (why != NULL) {
        transfer_skip(self->run, item->database, item->key, why);
        return true;
    }
    batch->has_deadlines |= item->deadline_ms != 0;
    bool is_string = item->type == ENTRY_STRING;
    struct request request = {.key = {item->key, .database = (uint8_t)item->database},
                              .value = item->value,
                              .expiry_ms = (int64_t)item->deadline_ms,
                              .flags = is_string ? item->flags : item->type,
                              .options = (item->deadline_ms != 0 ? OPTION_EXPIRES : 0) |
                                         (self->replaces ? 0 : OPTION_IF_ABSENT),
                              .code = is_string ? OP_SET : OP_RESTORE};
    request_write(&batch->requests, batch->count++, &request);
    bool is_full =
        batch->count == CONTROL_BATCH_MAX || buffer_length(&batch->requests) >= BATCH_BYTES;
    return (!is_full || send_batch(self)) && !self->has_failed;
}

struct loader *loader_new(struct transfer_run *run, struct remote *remote, bool replaces)
{
    struct loader *self = must_calloc(1, sizeof *self);
    self->run = run;
    self->remote = remote;
    self->replaces = replaces;
    self->filling = self->batches;
    run->take = take;
    run->context = self;
    run->value_bytes_max = view_count(remote->view, "max_value");
    return self;
}

bool loader_finish(struct loader *self)
{
    bool is_answering = buffer_length(&self->remote->error) == 0;
    if (is_answering && !self->has_failed && self->filling->count > 0)
        is_answering = send_batch(self);
    while (is_answering && self->in_flight > 0)
        is_answering = await_batch(self);
    bool has_failed = self->has_failed;
    for (size_t i = 0; i < COUNT_OF(self->batches); i++)
        buffer_free(&self->batches[i].requests);
    free(self);
    return !has_failed;
}
