#include "node/redis/session/listening.h"

#include "node/redis/push/audience.h"
#include "node/redis/push/monitors.h"
#include "node/redis/push/subscriptions.h"
#include "node/redis/push/tracking.h"

enum {
    ENDED_AT_ONCE = 256
};

struct recipient *session_recipient(struct redis_session *session)
{
    if (session->recipient == NULL)
        session->recipient =
            recipient_new(session->server->recipients, &session->connection, &session->resp);
    return session->recipient;
}

bool session_is_subscriber(const struct redis_session *session)
{
    return session->resp == RESP2 && recipient_subscription_count(session->recipient) > 0;
}

bool session_tracks_reads(const struct redis_session *session)
{
    return session->recipient != NULL && tracking_wants_reads(session->recipient);
}

bool session_await_unsubscribed(struct redis_session *session)
{
    if (session_await_idle(session) && recipient_subscription_count(session->recipient) > 0) {
        for (unsigned kind = 0; kind < INTEREST_PREFIX; kind++)
            subscriptions_remove_some(session->recipient, (enum interest_kind)kind, ENDED_AT_ONCE);
        session_add(session, OP_CONFIRM, slice_of(""), render_nothing);
    }
    return session_await_idle(session);
}

/* An open connection keeps its recipient, to which other clients may redirect. */
void session_stop_listening(struct redis_session *session)
{
    if (session->recipient == NULL)
        return;
    monitors_set(session->recipient, false);
    if (session->connection.pipeline.has_ended) {
        recipient_dismiss(session->recipient);
        session->recipient = NULL;
    } else {
        tracking_set_mode(session->recipient, (struct tracking_mode){0});
    }
}

bool listening_admits(struct redis_session *session)
{
    if (!session_is_subscriber(session) || (session->command->flags & COMMAND_SUBSCRIPTION) ||
        session_command_is(session, "ping") || session_command_is(session, "quit") ||
        session_command_is(session, "reset"))
        return true;
    reply_error(session_reply(session),
                "%s Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / "
                "RESET are allowed in this context",
                session_command_is(session, "exec") ? "EXECABORT Transaction discarded because of:"
                                                    : "ERR",
                session->command->name);
    return false;
}

static void note_keys(struct redis_session *session)
{
    struct key_list keys = command_keys(session->command, session->words, session->count);
    for (size_t i = 0; i < keys.count; i++)
        pack_bytes(&session->recipient->keys_ahead, key_list_at(&keys, i));
}

/* A transaction's keys are gathered as it is queued, and tracked just ahead of its EXEC. */
void listening_begin_command(struct redis_session *session)
{
    struct recipient *recipient = session->recipient;
    bool is_queueing = session->transaction.is_open;
    if (!is_queueing)
        buffer_clear(&recipient->keys_ahead);
    else if (recipient->tracking.is_opt_in && session_command_is(session, "client|caching"))
        recipient->has_queued_mark |= slice_is_word(session->words[2], "yes");
    if ((session->command->flags & (COMMAND_READONLY | COMMAND_SCRIPT)) &&
        !(is_queueing && session->transaction.is_aborted) && tracking_wants_reads(recipient))
        note_keys(session);
    session->has_keys_ahead = buffer_length(&recipient->keys_ahead) > 0 &&
                              (!is_queueing || session_command_is(session, "exec"));
}

void listening_track_next_key(struct redis_session *session)
{
    session->connection.pipeline.is_mid_command = true;
    tracking_add_next_key(session->recipient);
    session->has_keys_ahead = buffer_length(&session->recipient->keys_ahead) > 0;
}

/* As in Redis, CLIENT CACHING outlasts other CLIENT commands, and a whole transaction. */
void listening_end_command(struct redis_session *session)
{
    if (session->transaction.is_open)
        return;
    session->recipient->has_queued_mark = false;
    if (session->has_run_plan || session->command == NULL ||
        !command_is_child_of(session->command, "client"))
        session->recipient->has_caching_mark = false;
}

/* Each name of a subscription command has a reply of its own, and pushes may come in between. */
bool listening_must_catch_up(const struct redis_session *session)
{
    return recipient_has_queue(session->recipient) &&
           (!session->connection.pipeline.is_mid_command ||
            (session->transaction.running == NULL &&
             (session->command->flags & COMMAND_SUBSCRIPTION)));
}
