/* Commands about the connection and the server. */
#include "node/redis/commands.h"

void redis_ping(struct redis_session *session)
{
    if (session->count > 2)
        session_arity_error(session);
    else if (session->count == 2)
        redis_echo(session);
    else
        reply_simple(session_reply(session), "PONG");
}

void redis_echo(struct redis_session *session)
{
    reply_bulk(session_reply(session), session->words[1]);
}

void redis_quit(struct redis_session *session)
{
    reply_simple(session_reply(session), "OK");
    session->is_quitting = true;
}
