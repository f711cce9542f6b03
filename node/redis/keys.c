/* Commands on keys of any type, and on whole databases. */
#include "node/redis/commands.h"

#include "common/timing.h"

/* `argument` marks the last of a command's steps. */
static void render_total(struct pipeline *pipeline, const struct step *step,
                         const struct result *result)
{
    struct redis_session *session = redis_session_of(pipeline);
    session->total += result->status == STATUS_OK;
    if (status_is_failure(result->status))
        session->failure = result->status;
    if (!step->argument)
        return;
    if (!reply_failure(&pipeline->output, session->failure))
        reply_integer(&pipeline->output, session->total);
    session->total = 0;
    session->failure = STATUS_OK;
}

static void count_keys(struct redis_session *session, enum op_code code)
{
    session->next_word += session->next_word == 0;
    struct step *step =
        session_add(session, code, session->words[session->next_word++], render_total);
    step->argument = session->next_word == session->count;
}

void redis_del(struct redis_session *session)
{
    count_keys(session, OP_DELETE);
}

void redis_exists(struct redis_session *session)
{
    count_keys(session, OP_INSPECT);
}

bool redis_read_expiry(struct redis_session *session, struct slice word, int64_t unit_ms,
                       int64_t least, int64_t *ms)
{
    int64_t units;
    if (!session_read_integer(session, word, &units))
        return false;
    if (units >= least && !__builtin_mul_overflow(units, unit_ms, ms) &&
        *ms <= INT64_MAX - (int64_t)wall_ms())
        return true;
    reply_error(session_reply(session), "ERR invalid expire time in '%s' command",
                session->command->name);
    return false;
}

static void expire(struct redis_session *session, int64_t unit_ms)
{
    int64_t expiry_ms;
    if (!redis_read_expiry(session, session->words[2], unit_ms, INT64_MIN, &expiry_ms))
        return;
    struct request *request =
        &session_add(session, OP_EXPIRE, session->words[1], render_found)->op.request;
    request->options = OPTION_EXPIRES;
    request->expiry_ms = expiry_ms;
}

void redis_expire(struct redis_session *session)
{
    expire(session, 1000);
}

void redis_pexpire(struct redis_session *session)
{
    expire(session, 1);
}

void redis_persist(struct redis_session *session)
{
    session_add(session, OP_EXPIRE, session->words[1], render_found);
}

/* `argument` is the unit, in milliseconds. */
static void render_ttl(struct pipeline *pipeline, const struct step *step,
                       const struct result *result)
{
    int64_t rounded = (result->ttl_ms + step->argument / 2) / step->argument;
    if (!reply_failure(&pipeline->output, result->status))
        reply_integer(&pipeline->output, result->status == STATUS_MISS ? -2
                                         : result->ttl_ms == 0         ? -1
                                                                       : rounded);
}

void redis_ttl(struct redis_session *session)
{
    session_add(session, OP_INSPECT, session->words[1], render_ttl)->argument = 1000;
}

void redis_pttl(struct redis_session *session)
{
    session_add(session, OP_INSPECT, session->words[1], render_ttl)->argument = 1;
}

void redis_dbsize(struct redis_session *session)
{
    session_add(session, OP_COUNT, slice_of(""), render_number);
}

static void flush(struct redis_session *session, unsigned database)
{
    if (session->count > 2 || (session->count == 2 && !slice_is_word(session->words[1], "sync") &&
                               !slice_is_word(session->words[1], "async")))
        session_syntax_error(session);
    else
        session_add(session, OP_FLUSH, slice_of(""), render_ok)->op.request.amount = database;
}

void redis_flushdb(struct redis_session *session)
{
    flush(session, session->database);
}

void redis_flushall(struct redis_session *session)
{
    flush(session, DATABASE_ALL);
}
