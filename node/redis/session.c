#include "node/redis/session.h"

#include "common/alloc.h"
#include "common/units.h"
#include "node/redis/commands.h"

enum {
    QUOTED_BYTES_MAX = 128
};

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
    reply_error(session_reply(session), "ERR wrong number of arguments for '%s' command",
                session->command->name);
}

void render_ok(struct pipeline *pipeline, const struct step *step, const struct result *result)
{
    (void)step;
    if (result->status == STATUS_OK)
        buffer_add_text(&pipeline->output, "+OK\r\n");
    else if (!reply_failure(&pipeline->output, result->status))
        reply_null(&pipeline->output);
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

static void refuse_unknown(struct redis_session *session)
{
    struct buffer rest = {0};
    for (size_t i = 1; i < session->count && buffer_length(&rest) < QUOTED_BYTES_MAX; i++) {
        size_t length = MIN(session->words[i].length, QUOTED_BYTES_MAX - buffer_length(&rest));
        buffer_printf(&rest, "'%.*s' ", (int)length, session->words[i].data);
    }
    reply_error(session_reply(session), "ERR unknown command '%.*s', with args beginning with: %s",
                (int)MIN(session->words[0].length, QUOTED_BYTES_MAX), session->words[0].data,
                buffer_text(&rest));
    buffer_free(&rest);
}

static enum parse_outcome run_command(struct redis_session *session)
{
    session->command->run(session);
    session->connection.pipeline.is_mid_command =
        session->next_word != 0 && session->next_word < session->count;
    return session->is_quitting ? PARSE_END : PARSE_PROGRESS;
}

static enum parse_outcome start_command(struct redis_session *session, struct resp_command parsed)
{
    const struct command *command = session->command = command_named(parsed.words[0]);
    session->words = parsed.words;
    session->count = parsed.count;
    session->next_word = 0;
    session->connection.pipeline.all->commands++;
    if (command != NULL && command_takes(command, parsed.count))
        return run_command(session);
    /* A web page can make a browser send these, with commands in the body. */
    if (slice_is_word(parsed.words[0], "post") || slice_is_word(parsed.words[0], "host:")) {
        reply_error(session_reply(session), "ERR this is a Redis port, not an HTTP one");
        return PARSE_END;
    }
    if (command == NULL)
        refuse_unknown(session);
    else
        session_arity_error(session);
    return PARSE_PROGRESS;
}

static enum parse_outcome parse(struct pipeline *pipeline)
{
    struct redis_session *session = redis_session_of(pipeline);
    if (pipeline->is_mid_command)
        return run_command(session);
    struct resp_limits limits = {MAX(pipeline->all->keyspace->max_value, KEY_BYTES_MAX),
                                 session->connection.all->bytes_max};
    struct resp_command parsed;
    enum resp_outcome outcome = resp_parse(&session->parser, &limits, &pipeline->input, &parsed);
    if (outcome == RESP_COMMAND)
        return start_command(session, parsed);
    if (outcome == RESP_STARVED)
        return PARSE_STARVED;
    reply_error(session_reply(session), "ERR %s", session->parser.error);
    return outcome == RESP_BROKEN ? PARSE_END : PARSE_PROGRESS;
}

static void on_close(struct connection *connection)
{
    resp_parser_free(&redis_session_of(&connection->pipeline)->parser);
}

const struct protocol redis_protocol = {
    .connection_bytes = sizeof(struct redis_session),
    .refusal = "-ERR max number of clients reached\r\n",
    .parse = parse,
    .on_close = on_close,
};
