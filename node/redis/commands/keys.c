/* Commands on keys of any type, and on whole databases. */
#include "common/random.h"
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
        reply_simple(&pipeline->output, entry_type_name(result->type));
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
    if (!session_runs_plainly(session))
        return;
    struct request *request =
        &session_add(session, OP_RENAME, session->words[1], render_renamed)->op.request;
    request->value = session->words[2];
    request->options = (uint32_t)session->command->variant;
}

/* Replies when it returns false. */
static bool read_database(struct redis_session *session, struct slice word, int64_t *database)
{
    if (!session_read_integer(session, word, database))
        return false;
    if (*database < INT32_MIN || *database > INT32_MAX)
        reply_error(session_reply(session),
                    "ERR value is out of range, value must between %d and %d", INT32_MIN,
                    INT32_MAX);
    else if ((uint64_t)*database >= CLIENT_DATABASES)
        reply_error(session_reply(session), "ERR DB index is out of range");
    return (uint64_t)*database < CLIENT_DATABASES;
}

static void add_copy(struct redis_session *session, enum op_code code, struct slice to,
                     int64_t database, uint32_t options)
{
    if (database == session->database && slice_equal(to, session->words[1])) {
        reply_error(session_reply(session), "ERR source and destination objects are the same");
    } else if (session_runs_plainly(session)) {
        struct request *request =
            &session_add(session, code, session->words[1], render_found)->op.request;
        request->value = code == OP_COPY ? to : slice_of("");
        request->amount = database;
        request->options = options;
    }
}

static void copy(struct redis_session *session)
{
    int64_t database = session->database;
    uint32_t options = OPTION_IF_ABSENT;
    for (size_t i = 3; i < session->count; i++) {
        if (slice_is_word(session->words[i], "replace")) {
            options = 0;
        } else if (!slice_is_word(session->words[i], "db") || ++i == session->count) {
            session_syntax_error(session);
            return;
        } else if (!read_database(session, session->words[i], &database)) {
            return;
        }
    }
    add_copy(session, OP_COPY, session->words[2], database, options);
}

static void move(struct redis_session *session)
{
    int64_t database;
    if (read_database(session, session->words[2], &database))
        add_copy(session, OP_MOVE, session->words[1], database, 0);
}

static void render_random_key(struct pipeline *pipeline, const struct step *step,
                              const struct result *result)
{
    struct reader keys = reader_of(result->value);
    struct result chosen = {.status = result->status == STATUS_OK ? STATUS_MISS : result->status};
    for (uint64_t count = 1; result->status == STATUS_OK && reader_more(&keys); count++) {
        struct slice key = read_bytes(&keys);
        if (random_below(&pipeline->all->keyspace->random, count) == 0)
            chosen = (struct result){.value = key};
    }
    render_value(pipeline, step, &chosen);
}

/* Picks from the page of keys that follows a random position. */
static void random_key(struct redis_session *session)
{
    enum {
        PAGE_KEYS = 10
    };
    struct request *request =
        &session_add(session, OP_SCAN, slice_of(""), render_random_key)->op.request;
    request->value = slice_of("*");
    request->options = OPTION_PAGE | OPTION_SAMPLE | session_scope(session);
    request->amount = PAGE_KEYS;
    request->version = (uint32_t)random_next(&session->connection.pipeline.all->keyspace->random);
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
    {"del", -2, COMMAND_WRITE | COMMAND_BRIEF, ALL_KEYS, count_keys, OP_DELETE},
    {"unlink", -2, COMMAND_CHANGES, ALL_KEYS, count_keys, OP_DELETE},
    {"exists", -2, COMMAND_READS, ALL_KEYS, count_keys, OP_INSPECT},
    {"touch", -2, COMMAND_READS, ALL_KEYS, count_keys, OP_TOUCH},
    {"type", 2, COMMAND_READS, ONE_KEY, type},
    {"rename", 3, COMMAND_WRITE, {1, 2, 1}, rename_key},
    {"renamenx", 3, COMMAND_CHANGES, {1, 2, 1}, rename_key, OPTION_IF_ABSENT},
    {"copy", -3, COMMAND_WRITE | COMMAND_DENYOOM | COMMAND_RECENT, {1, 2, 1}, copy},
    {"move", 3, COMMAND_CHANGES | COMMAND_RECENT, ONE_KEY, move},
    {"randomkey", 1, COMMAND_READONLY | COMMAND_GLOBAL, NO_KEYS, random_key},
    {"scan", -2, COMMAND_READONLY | COMMAND_GLOBAL, NO_KEYS, scan},
    {"keys", 2, COMMAND_READONLY | COMMAND_GLOBAL, NO_KEYS, keys},
    {"dbsize", 1, COMMAND_READS | COMMAND_GLOBAL, NO_KEYS, dbsize},
    {"flushdb", -1, COMMAND_WRITE | COMMAND_GLOBAL, NO_KEYS, flush, false},
    {"flushall", -1, COMMAND_WRITE | COMMAND_GLOBAL, NO_KEYS, flush, true},
    {0},
};
