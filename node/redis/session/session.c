#include "node/redis/session/session.h"

#include "common/alloc.h"
#include "common/units.h"
#include "node/node.h"
#include "node/redis/session/command.h"
#include "node/redis/transaction/plan.h"

#define NEEDS_PASSWORD "NOAUTH Authentication required."

bool session_read_integer(struct redis_session *session, struct slice word, int64_t *number)
{
    return parse_integer(word, number) ||
           !reply_failure(session_reply(session), STATUS_NOT_INTEGER);
}

void session_syntax_error(struct redis_session *session)
{
    reply_error(session_reply(session), "ERR syntax error");
}

void session_arity_error(struct redis_session *session)
{
    command_refuse_arity(session->command, session_reply(session));
}

struct step *session_add_next_key(struct redis_session *session, enum op_code code,
                                  step_renderer *render)
{
    session->next_word += session->next_word == 0;
    struct step *step = session_add(session, code, session->words[session->next_word], render);
    session->next_word += (size_t)session->command->keys.step;
    step->argument = session->next_word >= session->count;
    return step;
}

uint32_t session_scope(const struct redis_session *session)
{
    return strcmp(session->connection.all->node->settings->redis_scope, "node") == 0
               ? OPTION_OWN_KEYS
               : 0;
}

void session_pack_words(const struct redis_session *session, struct step *step, size_t first)
{
    for (size_t i = first; i < session->count; i++)
        pack_bytes(&step->arguments, session->words[i]);
    step->op.request.value = buffer_slice(&step->arguments);
}

void reply_packed(struct buffer *out, struct slice packed)
{
    for (struct reader reader = reader_of(packed); reader_more(&reader);)
        reply_bulk(out, read_bytes(&reader));
}

bool session_check_one_position(struct redis_session *session)
{
    uint32_t position;
    return command_spread(session->command, session->words, session->count,
                          session->connection.pipeline.all->key_position,
                          &position) != SPREAD_MANY ||
           !reply_failure(session_reply(session), STATUS_CROSS_POSITION);
}

void session_begin(struct redis_session *session, const struct command *command,
                   const struct slice *words, size_t count)
{
    session->command = command;
    session->words = words;
    session->count = count;
    session->next_word = 0;
}

void session_run(struct redis_session *session)
{
    session->is_blocked = false;
    if (transaction_takes(session))
        transaction_queue(session);
    else
        session->command->run(session);
    session->has_more =
        session->is_blocked || (session->next_word != 0 && session->next_word < session->count);
}

static enum parse_outcome run_command(struct redis_session *session)
{
    if (session->has_more || session->transaction.running == NULL)
        session_run(session);
    else
        plan_continue(session);
    session->connection.pipeline.is_mid_command =
        session->has_more || session->transaction.running != NULL;
    return session->is_quitting ? PARSE_END : session->is_blocked ? PARSE_BLOCKED : PARSE_PROGRESS;
}

/* "SET protocol HTTP/2" is a command, for want of a request's target. */
static bool is_http_request(struct resp_command parsed)
{
    if (!parsed.is_inline || !is_http_request_line(parsed.words, parsed.count))
        return false;
    struct slice target = parsed.words[1];
    return (target.length > 0 && (target.data[0] == '/' || target.data[0] == '*')) ||
           memmem(target.data, target.length, "://", 3) != NULL;
}

static enum parse_outcome refuse_http(struct redis_session *session)
{
    reply_error(session_reply(session), "ERR this is a Redis port, not an HTTP one");
    return PARSE_END;
}

static enum parse_outcome start_command(struct redis_session *session, struct resp_command parsed)
{
    session_begin(session, command_for(parsed.words, parsed.count), parsed.words, parsed.count);
    session->connection.pipeline.all->commands++;
    if (session->command == NULL &&
        (slice_is_word(parsed.words[0], "post") || slice_is_word(parsed.words[0], "host:")))
        return refuse_http(session);
    if (session->command == NULL)
        transaction_refuse(session, parsed.words, parsed.count);
    else if (session->connection.needs_password && !(session->command->flags & COMMAND_NO_AUTH))
        reply_error(session_reply(session), NEEDS_PASSWORD);
    else
        return run_command(session);
    return PARSE_PROGRESS;
}

static enum parse_outcome parse(struct pipeline *pipeline)
{
    struct redis_session *session = redis_session_of(pipeline);
    if (pipeline->is_mid_command)
        return run_command(session);
    struct resp_limits limits = {MAX(pipeline->all->keyspace->max_value, KEY_BYTES_MAX),
                                 session->connection.all->bytes_max};
    if (session->connection.needs_password)
        limits.command_bytes = STRANGER_COMMAND_BYTES_MAX;
    struct resp_command parsed;
    enum resp_outcome outcome = resp_parse(&session->parser, &limits, &pipeline->input, &parsed);
    if (outcome == RESP_COMMAND) {
        bool is_http = !session->has_begun && is_http_request(parsed);
        session->has_begun = true;
        return is_http ? refuse_http(session) : start_command(session, parsed);
    }
    if (outcome == RESP_STARVED)
        return PARSE_STARVED;
    session->transaction.is_spoiled = true;
    if (outcome == RESP_TOO_LARGE && session->connection.needs_password)
        reply_error(session_reply(session), NEEDS_PASSWORD);
    else
        reply_error(session_reply(session), "ERR %s", session->parser.error);
    return outcome == RESP_BROKEN ? PARSE_END : PARSE_PROGRESS;
}

static void on_open(struct connection *connection)
{
    redis_session_of(&connection->pipeline)->resp = RESP2;
}

static void on_close(struct connection *connection)
{
    transaction_free(redis_session_of(&connection->pipeline));
    buffer_free(&redis_session_of(&connection->pipeline)->fetch.body);
    resp_parser_free(&redis_session_of(&connection->pipeline)->parser);
    buffer_free(&redis_session_of(&connection->pipeline)->name);
}

const struct protocol redis_protocol = {
    .connection_bytes = sizeof(struct redis_session),
    .refusal = "-ERR max number of clients reached\r\n",
    .parse = parse,
    .on_open = on_open,
    .on_close = on_close,
};
