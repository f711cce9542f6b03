#include "node/redis/redis.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "node/clients/calls.h"
#include "node/redis/commands/tables.h"
#include "node/redis/push/audience.h"
#include "node/redis/resp/excerpt.h"
#include "node/redis/script/bodies.h"
#include "node/redis/script/eval.h"
#include "node/redis/session/listening.h"
#include "node/redis/transaction/plan.h"
#include "node/redis/transaction/transaction.h"

#define NEEDS_PASSWORD "NOAUTH Authentication required."

__attribute__((constructor)) static void register_commands(void)
{
    static const struct command *const tables[] = {
        string_commands,  hash_commands,        key_commands,       expiry_commands,
        server_commands,  client_commands,      catalogue_commands, info_commands,
        cluster_commands, transaction_commands, script_commands,    bit_commands,
        lcs_commands,     object_commands,      set_commands,       sorted_set_commands,
        list_commands,    span_commands,        combining_commands, sort_commands,
        pubsub_commands,  tracking_commands,    diagnosis_commands,
    };
    for (size_t i = 0; i < COUNT_OF(tables); i++)
        command_register(tables[i]);
}

static inline enum parse_outcome run_command(struct redis_session *session)
{
    if (session->has_keys_ahead) {
        listening_track_next_key(session);
        return PARSE_PROGRESS;
    }
    if (session->has_more || session->transaction.running == NULL)
        session_run_with(session,
                         transaction_takes(session) ? transaction_queue : session->command->run);
    else
        plan_continue(session);
    session->connection.pipeline.is_mid_command =
        session->has_more || session->transaction.running != NULL;
    if (session->recipient != NULL && !session->connection.pipeline.is_mid_command)
        listening_end_command(session);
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

static bool may_start(struct redis_session *session, struct resp_command parsed)
{
    if (session->command == NULL) {
        transaction_refuse(session, parsed.words, parsed.count);
    } else if (session->connection.needs_password && !(session->command->flags & COMMAND_NO_AUTH)) {
        reply_error(session_reply(session), NEEDS_PASSWORD);
    } else if (!session_check_release(session)) {
        session->transaction.is_aborted = true;
    } else if (session->recipient == NULL || listening_admits(session)) {
        return true;
    } else if (session_command_is(session, "exec")) {
        transaction_reset(session);
    }
    return false;
}

static void end_call(struct redis_session *session)
{
    if (session->connection.pipeline.is_mid_command)
        return;
    calls_close(&session->connection.pipeline);
    buffer_free(&session->respelled);
}

/* The parser takes the quotes out of a line where it lies, which always leaves the last. */
static bool is_spoilt(struct slice line)
{
    return memchr(line.data, '"', line.length) != NULL ||
           memchr(line.data, '\'', line.length) != NULL;
}

static struct slice respell(struct redis_session *session)
{
    reply_array(&session->respelled, session->count);
    for (size_t i = 0; i < session->count; i++)
        reply_bulk(&session->respelled, session->words[i]);
    return buffer_slice(&session->respelled);
}

static struct call_tally *tally_of(const struct redis_session *session)
{
    return &session->server->tallies[session->command->index];
}

static bool is_brief(const struct command *command)
{
    return command->flags & (COMMAND_FAST | COMMAND_BRIEF);
}

/* Runs any command for the first time, and has it shown, counted and timed. */
static __attribute__((noinline)) enum parse_outcome start_call(struct redis_session *session,
                                                               bool is_inline)
{
    struct pipeline *pipeline = &session->connection.pipeline;
    const struct command *command = session->command;
    bool is_respelled = is_inline && is_spoilt(session->parser.text);
    struct call call = {tally_of(session), is_respelled ? respell(session) : session->parser.text};
    size_t step_count = pipeline->step_count;
    if (!(command->flags & COMMAND_ADMIN))
        connection_announce(&session->connection, session->database, call.text);
    if (!is_brief(command))
        calls_start_lap(pipeline);
    enum parse_outcome outcome = run_command(session);
    if (is_respelled) {
        calls_open(pipeline, call);
        end_call(session);
    } else {
        calls_add(pipeline, call, is_brief(command), step_count);
    }
    return outcome;
}

/* The same in fewer instructions, for a brief command in an array while nobody looks on. */
static enum parse_outcome start_usual_call(struct redis_session *session)
{
    struct pipeline *pipeline = &session->connection.pipeline;
    size_t step_count = pipeline->step_count;
    enum parse_outcome outcome = run_command(session);
    calls_add(pipeline, (struct call){tally_of(session), session->parser.text}, true, step_count);
    return outcome;
}

static enum parse_outcome continue_call(struct redis_session *session)
{
    enum parse_outcome outcome = run_command(session);
    end_call(session);
    return outcome;
}

static enum parse_outcome start_command(struct redis_session *session, struct resp_command parsed)
{
    session_begin(session, command_for(parsed.words, parsed.count), parsed.words, parsed.count);
    session->connection.pipeline.all->counters.commands++;
    session->has_run_plan = false;
    if (session->command == NULL &&
        (slice_is_word(parsed.words[0], "post") || slice_is_word(parsed.words[0], "host:")))
        return refuse_http(session);
    if (!may_start(session, parsed)) {
        if (session->recipient != NULL)
            listening_end_command(session);
        return PARSE_PROGRESS;
    }
    if (session->recipient != NULL)
        listening_begin_command(session);
    if (parsed.is_inline || !is_brief(session->command) ||
        session->connection.all->onlooker.on_command != NULL)
        return start_call(session, parsed.is_inline);
    return start_usual_call(session);
}

static enum parse_outcome parse(struct pipeline *pipeline)
{
    struct redis_session *session = redis_session_of(pipeline);
    if (session->recipient != NULL && listening_must_catch_up(session))
        return recipient_catch_up(session->recipient);
    if (pipeline->is_mid_command)
        return continue_call(session);
    struct resp_limits limits = {MAX(pipeline->all->keyspace->max_value, KEY_BYTES_MAX),
                                 session->connection.all->bytes_max};
    if (session->connection.needs_password)
        limits.command_bytes = PREAUTH_COMMAND_BYTES_MAX;
    struct resp_command parsed;
    enum resp_outcome outcome = resp_parse(&session->parser, &limits, &pipeline->input, &parsed);
    if (outcome == RESP_COMMAND) {
        bool is_http = !session->has_begun && is_http_request(parsed);
        session->has_begun = true;
        return is_http ? refuse_http(session) : start_command(session, parsed);
    }
    if (outcome == RESP_STARVED)
        return PARSE_STARVED;
    session->transaction.is_aborted = true;
    session->command = NULL;
    if (session->recipient != NULL)
        listening_end_command(session);
    if (outcome == RESP_TOO_LARGE && session->connection.needs_password)
        reply_error(session_reply(session), NEEDS_PASSWORD);
    else
        reply_error(session_reply(session), "ERR %s", session->parser.error);
    return outcome == RESP_BROKEN ? PARSE_END : PARSE_PROGRESS;
}

static void on_open(struct connection *connection, void *server)
{
    struct redis_session *session = redis_session_of(&connection->pipeline);
    session->server = server;
    session->resp = RESP2;
}

static void on_close(struct connection *connection)
{
    struct redis_session *session = redis_session_of(&connection->pipeline);
    transaction_free(session);
    session_stop_listening(session);
    buffer_free(&session->fetch.body);
    resp_parser_free(&session->parser);
    buffer_free(&session->name);
    buffer_free(&session->respelled);
}

static struct slice name_of(struct connection *connection)
{
    return buffer_slice(&redis_session_of(&connection->pipeline)->name);
}

struct service redis_service(struct redis_server *server)
{
    static const struct protocol protocol = {
        .connection_bytes = sizeof(struct redis_session),
        .refusal = "-ERR max number of clients reached\r\n",
        .parse = parse,
        .on_open = on_open,
        .on_close = on_close,
        .excerpt = resp_excerpt,
        .name_of = name_of,
    };
    return (struct service){&protocol, server};
}

struct redis_server *redis_new(const struct settings *settings, struct connections *connections,
                               uint64_t started_ms)
{
    struct redis_server *server = must_malloc(sizeof *server);
    *server = (struct redis_server){settings, connections, must_calloc(1, sizeof *server->scripts),
                                    .started_ms = started_ms,
                                    .tallies = must_calloc(COMMANDS_MAX, sizeof *server->tallies)};
    return server;
}

void redis_open_pushes(struct redis_server *server)
{
    server->recipients = recipients_new(server->connections, server->settings->memory);
}

void redis_free(struct redis_server *server)
{
    if (server->recipients != NULL)
        recipients_free(server->recipients);
    scripts_clear(server->scripts);
    free(server->scripts);
    free(server->tallies);
    if (server->draft_store != NULL)
        store_free(server->draft_store);
    free(server);
}

void redis_turn(struct redis_server *server)
{
    recipients_turn(server->recipients);
}

void redis_cron(struct redis_server *server)
{
    server->scripts->stalled_ns = 0;
    if (server->recipients != NULL)
        recipients_cron(server->recipients);
}
