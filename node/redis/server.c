/* Commands about the connection and the server. */
#include "node/redis/commands.h"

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

const struct command server_commands[] = {
    {"ping", -1, COMMAND_FAST, NO_KEYS, ping},
    {"echo", 2, COMMAND_FAST, NO_KEYS, echo},
    {"quit", -1, COMMAND_FAST | COMMAND_NOSCRIPT | COMMAND_NO_AUTH, NO_KEYS, quit},
    {"select", 2, COMMAND_FAST, NO_KEYS, select_database},
    {0},
};
