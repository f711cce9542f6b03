/* Commands on string values. */
#include "node/redis/commands.h"

static void render_value(struct pipeline *pipeline, const struct step *step,
                         const struct result *result)
{
    (void)step;
    if (result->status == STATUS_OK)
        reply_bulk(&pipeline->output, result->value);
    else if (!reply_failure(&pipeline->output, result->status))
        reply_null(&pipeline->output);
}

void redis_get(struct redis_session *session)
{
    session_add(session, OP_GET, session->words[1], render_value);
}

void redis_mget(struct redis_session *session)
{
    if (session->next_word == 0) {
        reply_array(session_reply(session), session->count - 1);
        session->next_word = 1;
    }
    session_add(session, OP_GET, session->words[session->next_word++], render_value);
}

void redis_set(struct redis_session *session)
{
    uint32_t options = 0;
    int64_t unit_ms = 0;
    int64_t expiry_ms = 0;
    struct slice expiry = {0};
    for (size_t i = 3; i < session->count; i++) {
        struct slice word = session->words[i];
        int64_t unit = slice_is_word(word, "ex") ? 1000 : slice_is_word(word, "px");
        if (slice_is_word(word, "nx") && !(options & OPTION_IF_PRESENT)) {
            options |= OPTION_IF_ABSENT;
        } else if (slice_is_word(word, "xx") && !(options & OPTION_IF_ABSENT)) {
            options |= OPTION_IF_PRESENT;
        } else if (unit != 0 && (unit_ms == 0 || unit_ms == unit) && i + 1 < session->count) {
            options |= OPTION_EXPIRES;
            unit_ms = unit;
            expiry = session->words[++i];
        } else {
            session_syntax_error(session);
            return;
        }
    }
    if (unit_ms != 0 && !redis_read_expiry(session, expiry, unit_ms, 1, &expiry_ms))
        return;
    struct request *request =
        &session_add(session, OP_SET, session->words[1], render_ok)->op.request;
    request->value = session->words[2];
    request->options = options;
    request->expiry_ms = expiry_ms;
}

static void increment(struct redis_session *session, int64_t amount)
{
    session_add(session, OP_INCREMENT, session->words[1], render_number)->op.request.amount =
        amount;
}

void redis_incr(struct redis_session *session)
{
    increment(session, 1);
}

void redis_decr(struct redis_session *session)
{
    increment(session, -1);
}

void redis_incrby(struct redis_session *session)
{
    int64_t amount;
    if (session_read_integer(session, session->words[2], &amount))
        increment(session, amount);
}

void redis_decrby(struct redis_session *session)
{
    int64_t amount;
    if (!session_read_integer(session, session->words[2], &amount))
        return;
    if (amount == INT64_MIN)
        reply_error(session_reply(session), "ERR decrement would overflow");
    else
        increment(session, -amount);
}
