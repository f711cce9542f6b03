/* Commands about the connection and the server. */
#include "node/redis/server.h"

#include "common/units.h"

static void echo(struct redis_session *session)
{
    reply_bulk(session_reply(session), session->words[1]);
}

static void ping(struct redis_session *session)
{
    if (session->count > 2)
        session_arity_error(session);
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

/* As in a Redis without a password, the default user is let in whatever it gives. */
static bool check_user(struct redis_session *session, struct slice user)
{
    if (slice_equal(user, slice_of("default")))
        return true;
    reply_error(session_reply(session),
                "WRONGPASS invalid username-password pair or user is disabled.");
    return false;
}

static void auth(struct redis_session *session)
{
    if (session->count > 3)
        session_syntax_error(session);
    else if (session->count == 2)
        reply_error(session_reply(session),
                    "ERR AUTH <password> called without any password configured for the default "
                    "user. Are you sure your configuration is correct?");
    else if (check_user(session, session->words[1]))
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
    return (user == NULL || check_user(session, *user)) &&
           (name == NULL || client_set_name(session, *name));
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

const struct command server_commands[] = {
    {"ping", -1, COMMAND_FAST, NO_KEYS, ping},
    {"echo", 2, COMMAND_FAST, NO_KEYS, echo},
    {"hello", -1, COMMAND_GREETS, NO_KEYS, hello},
    {"auth", -2, COMMAND_GREETS, NO_KEYS, auth},
    {"quit", -1, COMMAND_GREETS, NO_KEYS, quit},
    {"select", 2, COMMAND_FAST, NO_KEYS, select_database},
    {0},
};
