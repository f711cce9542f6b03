#include "node/redis/transaction/transaction.h"

#include "common/alloc.h"
#include "common/units.h"
#include "node/redis/script/eval.h"
#include "node/redis/session/nested.h"
#include "node/redis/transaction/plan.h"

enum {
    ITEM_BYTES = 48, /* charged for a command's place in the plan, or a watched key's version */
};

/* All connections share one limit, beyond which each may still have its equal share. */
static bool charge(struct redis_session *session, size_t *account, size_t bytes)
{
    const struct transaction *transaction = &session->transaction;
    struct pipelines *all = session->connection.pipeline.all;
    size_t bytes_max = session->connection.all->bytes_max;
    if (all->queued_bytes + bytes > bytes_max &&
        transaction->queue_charge + transaction->watch_charge + bytes >
            MIN(pipelines_share(all), bytes_max / 2)) {
        reply_error(session_reply(session), "ERR this node's transactions may not hold over %s",
                    size_text(bytes_max).text);
        return false;
    }
    all->queued_bytes += bytes;
    *account += bytes;
    return true;
}

static void refund(struct redis_session *session, size_t *account)
{
    session->connection.pipeline.all->queued_bytes -= *account;
    *account = 0;
}

static void drop_queue(struct redis_session *session)
{
    struct transaction *transaction = &session->transaction;
    buffer_free(&transaction->queue);
    refund(session, &transaction->queue_charge);
    transaction->count = 0;
}

static void render_unwatched(struct pipeline *pipeline, const struct step *step,
                             const struct result *result)
{
    struct transaction *transaction = &redis_session_of(pipeline)->transaction;
    (void)step, (void)result;
    buffer_free(&transaction->watches);
    transaction->has_lost_watch = false;
}

/* Versions may still be on their way, so they are dropped in their turn. */
static void drop_watches(struct redis_session *session)
{
    if (session->transaction.is_watching)
        pipeline_add_marker(&session->connection.pipeline, render_unwatched);
    session->transaction.is_watching = false;
    refund(session, &session->transaction.watch_charge);
}

void transaction_reset(struct redis_session *session)
{
    session->transaction.is_open = false;
    drop_queue(session);
    drop_watches(session);
}

void transaction_free(struct redis_session *session)
{
    drop_queue(session);
    refund(session, &session->transaction.watch_charge);
    buffer_free(&session->transaction.watches);
    while (session->transaction.plans != NULL)
        plan_drop_oldest(session);
}

bool transaction_may_queue(const struct redis_session *session)
{
    return !session_command_is(session, "exec") && !session_command_is(session, "discard") &&
           !session_command_is(session, "multi") && !session_command_is(session, "watch") &&
           !session_command_is(session, "quit") && !session_command_is(session, "reset");
}

static bool names_publish(struct slice packed)
{
    const struct slice word = slice_of("publish");
    for (size_t at = 0; at + word.length <= packed.length; at++) {
        if ((packed.data[at] | 32) == 'p' &&
            strncasecmp(packed.data + at, word.data, word.length) == 0)
            return true;
    }
    return false;
}

/* A transaction that publishes must be atomic, even where others need not be. */
static void note_publishing(struct redis_session *session, struct slice packed)
{
    struct transaction *transaction = &session->transaction;
    unsigned flags = session->command->flags;
    transaction->has_script |= (flags & COMMAND_SCRIPT) != 0;
    transaction->names_publish |=
        (flags & COMMAND_PUBLISHES) || ((flags & COMMAND_SCRIPT) && names_publish(packed));
}

void transaction_queue(struct redis_session *session)
{
    struct transaction *transaction = &session->transaction;
    if (session_command_is(session, "hello") || session_command_is(session, "client|tracking") ||
        session_command_is(session, "monitor")) {
        reply_error(session_reply(session), "ERR Command not allowed inside a transaction");
        transaction->is_aborted = true;
        return;
    }
    if (transaction->is_aborted) {
        reply_simple(session_reply(session), "QUEUED");
        return;
    }
    size_t start = buffer_length(&transaction->queue);
    if (!eval_pack_queued(session, &transaction->queue))
        return;
    note_publishing(session, slice_from(buffer_slice(&transaction->queue), start));
    pack_uint(&transaction->queue, transaction->database);
    if (!charge(session, &transaction->queue_charge,
                buffer_length(&transaction->queue) - start + ITEM_BYTES)) {
        transaction->is_aborted = true;
        drop_queue(session);
        return;
    }
    reply_simple(session_reply(session), "QUEUED");
    transaction->count++;
    int64_t database;
    if (session_command_is(session, "select") && parse_integer(session->words[1], &database) &&
        database >= 0 && database < CLIENT_DATABASES)
        transaction->database = (unsigned)database;
}

void transaction_refuse(struct redis_session *session, const struct slice *words, size_t count)
{
    session->transaction.is_aborted = true;
    if (!slice_is_word(words[0], "exec")) {
        command_refuse(words, count, session_reply(session));
        return;
    }
    transaction_reset(session);
    reply_error(session_reply(session), "EXECABORT Transaction discarded because of: wrong number "
                                        "of arguments for 'exec' command");
}

static void multi(struct redis_session *session)
{
    struct transaction *transaction = &session->transaction;
    if (transaction->is_open) {
        reply_error(session_reply(session), "ERR MULTI calls can not be nested");
        return;
    }
    transaction->is_open = true;
    transaction->is_aborted = transaction->has_script = transaction->names_publish = false;
    transaction->database = session->database;
    reply_simple(session_reply(session), "OK");
}

static void exec(struct redis_session *session)
{
    const struct transaction *transaction = &session->transaction;
    if (!transaction->is_open) {
        reply_error(session_reply(session), "ERR EXEC without MULTI");
        return;
    }
    if (transaction->is_watching && !session_await_idle(session))
        return;
    if (transaction->is_aborted)
        reply_error(session_reply(session),
                    "EXECABORT Transaction discarded because of previous errors.");
    else if (transaction->is_watching && transaction->has_lost_watch)
        reply_null_array(session_reply(session), session->resp);
    else
        plan_start(session);
    transaction_reset(session);
}

static void discard(struct redis_session *session)
{
    if (!session->transaction.is_open) {
        reply_error(session_reply(session), "ERR DISCARD without MULTI");
        return;
    }
    transaction_reset(session);
    reply_simple(session_reply(session), "OK");
}

static void render_watched(struct pipeline *pipeline, const struct step *step,
                           const struct result *result)
{
    struct transaction *transaction = &redis_session_of(pipeline)->transaction;
    if (status_is_failure(result->status)) {
        transaction->has_lost_watch = true;
    } else {
        pack_uint(&transaction->watches, step->op.request.key.database);
        pack_bytes(&transaction->watches, step->op.request.key.bytes);
        pack_uint(&transaction->watches, result->status == STATUS_OK ? result->version : 0);
    }
    render_all_ok(pipeline, step, result);
}

static size_t watch_bytes(const struct redis_session *session)
{
    size_t bytes = 0;
    for (size_t i = 1; i < session->count; i++)
        bytes += session->words[i].length + ITEM_BYTES;
    return bytes;
}

static bool check_watched_keys(struct redis_session *session)
{
    return command_spread(session->command, session->words, session->count,
                          session->connection.pipeline.all->key_position,
                          &(uint32_t){0}) != SPREAD_MANY ||
           plan_check_spread(session);
}

static void watch(struct redis_session *session)
{
    struct transaction *transaction = &session->transaction;
    if (transaction->is_open) {
        reply_error(session_reply(session), "ERR WATCH inside MULTI is not allowed");
        return;
    }
    if (session->next_word == 0 &&
        (!check_watched_keys(session) ||
         !charge(session, &transaction->watch_charge, watch_bytes(session))))
        return;
    transaction->is_watching = true;
    session_add_next_key(session, OP_INSPECT, render_watched);
}

static void unwatch(struct redis_session *session)
{
    drop_watches(session);
    reply_simple(session_reply(session), "OK");
}

const struct command transaction_commands[] = {
    {"multi", 1, COMMAND_NOSCRIPT | COMMAND_FAST, NO_KEYS, multi},
    {"exec", 1, COMMAND_NOSCRIPT, NO_KEYS, exec},
    {"discard", 1, COMMAND_NOSCRIPT | COMMAND_FAST, NO_KEYS, discard},
    {"watch", -2, COMMAND_NOSCRIPT | COMMAND_FAST, ALL_KEYS, watch},
    {"unwatch", 1, COMMAND_NOSCRIPT | COMMAND_FAST, NO_KEYS, unwatch},
    {0},
};
