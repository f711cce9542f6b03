/* Commands about the connection and the server. */
#include "node/redis/commands/server.h"

#include <ctype.h>
#include <sys/time.h>

#include "common/glob.h"
#include "common/units.h"
#include "node/redis/session/nested.h"
#include "node/redis/transaction/transaction.h"
#include "node/store/item.h"

void session_reply_report(struct redis_session *session, struct buffer *text)
{
    reply_verbatim(session_reply(session), session->resp, buffer_slice(text));
    buffer_free(text);
}

bool name_matches(struct slice pattern, const char *name)
{
    char lowered[PATTERN_BYTES_MAX];
    if (pattern.length > sizeof lowered)
        return false;
    for (size_t i = 0; i < pattern.length; i++)
        lowered[i] = (char)tolower((unsigned char)pattern.data[i]);
    return glob_matches((struct slice){lowered, pattern.length}, slice_of(name));
}

static void echo(struct redis_session *session)
{
    reply_bulk(session_reply(session), session->words[1]);
}

static void ping_subscriber(struct redis_session *session)
{
    struct buffer *out = session_reply(session);
    reply_array(out, 2);
    reply_text(out, "pong");
    reply_bulk(out, session->count == 2 ? session->words[1] : slice_of(""));
}

static void ping(struct redis_session *session)
{
    if (session->count > 2)
        session_arity_error(session);
    else if (session_is_subscriber(session))
        ping_subscriber(session);
    else if (session->count == 2)
        echo(session);
    else
        reply_simple(session_reply(session), "PONG");
}

static void quit(struct redis_session *session)
{
    reply_simple(session_reply(session), "OK");
    session->is_quitting = true;
}

static void select_database(struct redis_session *session)
{
    int64_t database;
    if (!session_read_integer(session, session->words[1], &database))
        return;
    if (database < 0 || database >= CLIENT_DATABASES) {
        reply_error(session_reply(session), "ERR DB index is out of range");
        return;
    }
    session->database = (unsigned)database;
    reply_simple(session_reply(session), "OK");
}

/* As in Redis, when there is no password the default user is let in whatever it gives. */
static bool log_in(struct redis_session *session, struct slice user, struct slice password)
{
    struct connection *connection = &session->connection;
    bool is_default = slice_equal(user, slice_of("default"));
    if (is_default && (!session->connection.all->credentials->has_password ||
                       connection_log_in(connection, password)))
        return true;
    session->connection.all->credentials->wrong_passwords += !is_default;
    reply_error(session_reply(session),
                "WRONGPASS invalid username-password pair or user is disabled.");
    return false;
}

static void auth(struct redis_session *session)
{
    if (session->count > 3)
        session_syntax_error(session);
    else if (session->count == 2 && !session->connection.all->credentials->has_password)
        reply_error(session_reply(session),
                    "ERR AUTH <password> called without any password configured for the default "
                    "user. Are you sure your configuration is correct?");
    else if (log_in(session, session->count == 3 ? session->words[1] : slice_of("default"),
                    session->words[session->count - 1]))
        reply_simple(session_reply(session), "OK");
}

static bool apply_hello_options(struct redis_session *session)
{
    const struct slice *user = NULL;
    const struct slice *name = NULL;
    for (size_t i = 2; i < session->count; i++) {
        struct slice word = session->words[i];
        if (slice_is_word(word, "auth") && i + 2 < session->count) {
            user = &session->words[i + 1];
            i += 2;
        } else if (slice_is_word(word, "setname") && i + 1 < session->count) {
            name = &session->words[++i];
        } else {
            reply_error(session_reply(session), "ERR Syntax error in HELLO option '%.*s'",
                        command_quoted_length(word), word.data);
            return false;
        }
    }
    if (user != NULL && !log_in(session, user[0], user[1]))
        return false;
    if (!session->connection.needs_password)
        return name == NULL || client_set_name(session, *name);
    reply_error(session_reply(session),
                "NOAUTH HELLO must be called with the client already authenticated, otherwise the "
                "HELLO AUTH <user> <pass> option can be used to authenticate the client and select "
                "the RESP protocol version at the same time");
    return false;
}

static void hello(struct redis_session *session)
{
    int64_t version = session->resp;
    if (!session_await_idle(session))
        return;
    struct buffer *out = session_reply(session);
    if (session->count > 1 && !parse_integer(session->words[1], &version)) {
        reply_error(out, "ERR Protocol version is not an integer or out of range");
        return;
    }
    if (version != RESP2 && version != RESP3) {
        reply_error(out, "NOPROTO unsupported protocol version");
        return;
    }
    if (!apply_hello_options(session))
        return;
    session->resp = (enum resp)version;
    reply_map(out, session->resp, 7);
    reply_text_field(out, "server", "redis");
    reply_text_field(out, "version", REDIS_VERSION);
    reply_integer_field(out, "proto", version);
    reply_integer_field(out, "id", (int64_t)session->connection.id);
    reply_text_field(out, "mode", "standalone");
    reply_text_field(out, "role", "master");
    reply_text(out, "modules");
    reply_array(out, 0);
}

static void reset(struct redis_session *session)
{
    if (!session_await_unsubscribed(session))
        return;
    session_stop_listening(session);
    transaction_reset(session);
    session->resp = RESP2;
    session->database = 0;
    buffer_free(&session->name);
    connection_log_out(&session->connection);
    reply_simple(session_reply(session), "RESET");
}

static void tell_time(struct redis_session *session)
{
    struct buffer *out = session_reply(session);
    struct timeval now;
    char text[INTEGER_TEXT_MAX];
    gettimeofday(&now, NULL);
    int64_t now_us = (int64_t)now.tv_sec * 1000000 + now.tv_usec;
    struct exec_context *context = session->context;
    if (context != NULL && !context->has_told_time) {
        now_us = context->first_time_us =
            context->first_time_us != 0 ? context->first_time_us : now_us;
        context->has_told_time = true;
    }
    reply_array(out, 2);
    reply_bulk(out, (struct slice){text, format_integer(text, now_us / 1000000)});
    reply_bulk(out, (struct slice){text, format_integer(text, now_us % 1000000)});
}

static void role(struct redis_session *session)
{
    struct buffer *out = session_reply(session);
    reply_array(out, 3);
    reply_text(out, "master");
    reply_integer(out, 0);
    reply_array(out, 0);
}

/* The argument is the key's length. */
static void render_usage(struct pipeline *pipeline, const struct step *step,
                         const struct result *result)
{
    if (result->status == STATUS_MISS)
        reply_null(&pipeline->output, redis_session_of(pipeline)->resp);
    else if (!reply_failure(&pipeline->output, result->status))
        reply_integer(&pipeline->output, (int64_t)sizeof(struct item) + step->argument +
                                             (result->ttl_ms != 0 ? DEADLINE_BYTES : 0) +
                                             result->number);
}

/* The size is exact, so SAMPLES is only checked. */
static void memory_usage(struct redis_session *session)
{
    for (size_t i = 3; i < session->count; i += 2) {
        int64_t samples = -1;
        if (slice_is_word(session->words[i], "samples") && i + 1 < session->count &&
            !session_read_integer(session, session->words[i + 1], &samples))
            return;
        if (samples < 0) {
            session_syntax_error(session);
            return;
        }
    }
    session_add(session, OP_INSPECT, session->words[2], render_usage)->argument =
        (int64_t)session->words[2].length;
}

/* There are never any functions, so none is left and none is listed. */
static void function_flush(struct redis_session *session)
{
    if (session->count > 3)
        session_subcommand_error(session, "FUNCTION");
    else if (session->count == 3 && !slice_is_word(session->words[2], "sync") &&
             !slice_is_word(session->words[2], "async"))
        reply_error(session_reply(session), "ERR FUNCTION FLUSH only supports SYNC|ASYNC option");
    else
        reply_simple(session_reply(session), "OK");
}

static void function_list(struct redis_session *session)
{
    struct buffer *out = session_reply(session);
    for (size_t i = 2; i < session->count; i++) {
        struct slice word = session->words[i];
        if (slice_is_word(word, "withcode"))
            continue;
        if (!slice_is_word(word, "libraryname")) {
            reply_error(out, "ERR Unknown argument %.*s", command_quoted_length(word), word.data);
            return;
        }
        if (++i == session->count) {
            reply_error(out, "ERR library name argument was not given");
            return;
        }
    }
    reply_array(out, 0);
}

const struct command server_commands[] = {
    {"ping", -1, COMMAND_FAST, NO_KEYS, ping},
    {"echo", 2, COMMAND_FAST, NO_KEYS, echo},
    {"hello", -1, COMMAND_GREETS, NO_KEYS, hello},
    {"auth", -2, COMMAND_GREETS, NO_KEYS, auth},
    {"quit", -1, COMMAND_GREETS, NO_KEYS, quit},
    {"select", 2, COMMAND_FAST, NO_KEYS, select_database},
    {"reset", 1, COMMAND_GREETS, NO_KEYS, reset},
    {"time", 1, COMMAND_FAST, NO_KEYS, tell_time},
    {"role", 1, COMMAND_FAST | COMMAND_NOSCRIPT, NO_KEYS, role},
    {"memory", -2, COMMAND_PARENT},
    {"memory|usage", -3, COMMAND_CHILD | COMMAND_READONLY, {2, 2, 1}, memory_usage},
    {"memory|help", 2, COMMAND_CHILD, NO_KEYS, list_subcommands},
    {"function", -2, COMMAND_PARENT},
    {"function|flush", -2, COMMAND_CHILD | COMMAND_WRITE | COMMAND_NOSCRIPT, NO_KEYS,
     function_flush},
    {"function|list", -2, COMMAND_CHILD | COMMAND_NOSCRIPT, NO_KEYS, function_list},
    {"function|help", 2, COMMAND_CHILD, NO_KEYS, list_subcommands},
    {0},
};
