/* Renderers that several commands share. */
#include "node/redis/push/tracking.h"
#include "node/redis/session/session.h"

void render_ok(struct pipeline *pipeline, const struct step *step, const struct result *result)
{
    (void)step;
    if (result->status == STATUS_OK)
        buffer_add_text(&pipeline->output, "+OK\r\n");
    else if (!reply_failure(&pipeline->output, result->status))
        reply_null(&pipeline->output, redis_session_of(pipeline)->resp);
}

void render_number(struct pipeline *pipeline, const struct step *step, const struct result *result)
{
    (void)step;
    if (!reply_failure(&pipeline->output, result->status))
        reply_integer(&pipeline->output, result->number);
}

void render_found(struct pipeline *pipeline, const struct step *step, const struct result *result)
{
    (void)step;
    if (!reply_failure(&pipeline->output, result->status))
        reply_integer(&pipeline->output, result->status == STATUS_OK);
}

void render_value(struct pipeline *pipeline, const struct step *step, const struct result *result)
{
    (void)step;
    if (result->status == STATUS_OK)
        reply_bulk(&pipeline->output, result->value);
    else if (!reply_failure(&pipeline->output, result->status))
        reply_null(&pipeline->output, redis_session_of(pipeline)->resp);
}

void render_sole(struct pipeline *pipeline, const struct step *step, const struct result *result)
{
    struct result replies = *result;
    tracking_take_unlisted_reads(redis_session_of(pipeline)->recipient, &replies);
    struct reader reader = reader_of(replies.value);
    struct slice reply = read_bytes(&reader);
    (void)step;
    if (!reply_failure(&pipeline->output, result->status) &&
        !reply_failure(&pipeline->output, reader.failed ? STATUS_MALFORMED : STATUS_OK))
        buffer_add(&pipeline->output, reply);
}

void render_optionals(struct pipeline *pipeline, const struct step *step,
                      const struct result *result)
{
    struct buffer *out = &pipeline->output;
    if (reply_failure(out, result->status))
        return;
    if (step->argument)
        reply_array(out, (size_t)result->number);
    for (struct reader reader = reader_of(result->value); reader_more(&reader);) {
        if (read_uint(&reader) != 0)
            reply_bulk(out, read_bytes(&reader));
        else
            reply_null(out, redis_session_of(pipeline)->resp);
    }
}

/* Returns true when the command's last step is in and none failed, with the total. */
static bool add_up(struct pipeline *pipeline, const struct step *step, const struct result *result,
                   int64_t *total)
{
    struct redis_session *session = redis_session_of(pipeline);
    *total = session->total += result->status == STATUS_OK;
    if (status_is_failure(result->status))
        session->failure = result->status;
    if (!step->argument)
        return false;
    bool has_failed = reply_failure(&pipeline->output, session->failure);
    session->total = 0;
    session->failure = STATUS_OK;
    return !has_failed;
}

void render_total(struct pipeline *pipeline, const struct step *step, const struct result *result)
{
    int64_t total;
    if (add_up(pipeline, step, result, &total))
        reply_integer(&pipeline->output, total);
}

void render_all_ok(struct pipeline *pipeline, const struct step *step, const struct result *result)
{
    if (add_up(pipeline, step, result, &(int64_t){0}))
        reply_simple(&pipeline->output, "OK");
}
