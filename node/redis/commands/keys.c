/* Commands on keys of any type, and on whole databases. */
#include "node/redis/commands/scan.h"
#include "node/redis/commands/tables.h"

/* The variant is the operation. */
static void count_keys(struct redis_session *session)
{
    session_add_next_key(session, (enum op_code)session->command->variant, render_total);
}

static void render_type(struct pipeline *pipeline, const struct step *step,
                        const struct result *result)
{
    (void)step;
    if (!reply_failure(&pipeline->output, result->status))
        reply_simple(&pipeline->output, type_name(result->type));
}

static void type(struct redis_session *session)
{
    session_add(session, OP_INSPECT, session->words[1], render_type);
}

static void render_renamed(struct pipeline *pipeline, const struct step *step,
                           const struct result *result)
{
    if (result->status == STATUS_MISS)
        reply_error(&pipeline->output, "ERR no such key");
    else
        (step->op.request.options & OPTION_IF_ABSENT ? render_found : render_ok)(pipeline, step,
                                                                                 result);
}

/* The variant is the condition. */
static void rename_key(struct redis_session *session)
{
    if (!session_check_one_position(session))
        return;
    struct request *request =
        &session_add(session, OP_RENAME, session->words[1], render_renamed)->op.request;
    request->value = session->words[2];
    request->options = (uint32_t)session->command->variant;
}

static void scan(struct redis_session *session)
{
    scan_add(session, OP_SCAN, slice_of(""), 1);
}

static void render_keys(struct pipeline *pipeline, const struct step *step,
                        const struct result *result)
{
    (void)step;
    if (reply_failure(&pipeline->output, result->status))
        return;
    reply_array(&pipeline->output, (size_t)result->number);
    reply_packed(&pipeline->output, result->value);
}

static void keys(struct redis_session *session)
{
    if (!scan_check_pattern(session, session->words[1]))
        return;
    struct request *request = &session_add(session, OP_SCAN, slice_of(""), render_keys)->op.request;
    request->value = session->words[1];
    request->options = session_scope(session);
}

static void dbsize(struct redis_session *session)
{
    session_add(session, OP_COUNT, slice_of(""), render_number)->op.request.options =
        session_scope(session);
}

/* The variant says whether it is of all the databases. */
static void flush(struct redis_session *session)
{
    if (session->count > 2 || (session->count == 2 && !slice_is_word(session->words[1], "sync") &&
                               !slice_is_word(session->words[1], "async")))
        session_syntax_error(session);
    else
        session_add(session, OP_FLUSH, slice_of(""), render_ok)->op.request.amount =
            session->command->variant ? DATABASE_ALL : session->database;
}

const struct command key_commands[] = {
    {"del", -2, COMMAND_WRITE, ALL_KEYS, count_keys, OP_DELETE},
    {"unlink", -2, COMMAND_CHANGES, ALL_KEYS, count_keys, OP_DELETE},
    {"exists", -2, COMMAND_READS, ALL_KEYS, count_keys, OP_INSPECT},
    {"touch", -2, COMMAND_READS, ALL_KEYS, count_keys, OP_TOUCH},
    {"type", 2, COMMAND_READS, ONE_KEY, type},
    {"rename", 3, COMMAND_WRITE, {1, 2, 1}, rename_key},
    {"renamenx", 3, COMMAND_CHANGES, {1, 2, 1}, rename_key, OPTION_IF_ABSENT},
    {"scan", -2, COMMAND_READONLY | COMMAND_GLOBAL, NO_KEYS, scan},
    {"keys", 2, COMMAND_READONLY | COMMAND_GLOBAL, NO_KEYS, keys},
    {"dbsize", 1, COMMAND_READS | COMMAND_GLOBAL, NO_KEYS, dbsize},
    {"flushdb", -1, COMMAND_WRITE | COMMAND_GLOBAL, NO_KEYS, flush, false},
    {"flushall", -1, COMMAND_WRITE | COMMAND_GLOBAL, NO_KEYS, flush, true},
    {0},
};
