#include "node/redis/owner.h"

#include "node/commit/journal.h"
#include "node/commit/participant.h"
#include "node/redis/session/nested.h"

static struct keyspace *keyspace_of(const struct redis_server *server)
{
    return server->connections->pipelines->keyspace;
}

static enum status run_transaction(struct exec_context *context, const struct request *request,
                                   struct buffer *list, struct buffer *answer)
{
    struct keyspace *keyspace = keyspace_of(context->server);
    struct reader reader = reader_of(request->value);
    struct slice watches = read_bytes(&reader);
    if (reader.failed || !queued_are_sound(reader_rest(&reader), list))
        return STATUS_MALFORMED;
    enum status status = participant_check_watches(keyspace, watches, *context->position);
    if (status != STATUS_OK)
        return status;
    struct journal journal;
    bool may_stray = request->options & OPTION_MAY_STRAY;
    context->may_stray = may_stray;
    exec_context_allow_effects(context, request);
    if (may_stray)
        journal_open(&journal, keyspace);
    nested_run_all(context, (enum resp)request->flags, reader_rest(&reader), list, answer);
    if (!may_stray)
        return STATUS_OK;
    if (context->has_strayed) {
        buffer_clear(answer);
        status = journal.is_overflowing ? STATUS_STRAYED_LATE : STATUS_STRAYED;
    }
    journal_close(&journal, status == STATUS_STRAYED);
    return status;
}

static enum status run_script(struct exec_context *context, const struct request *request,
                              struct buffer *list, struct buffer *answer)
{
    struct reader reader = reader_of(request->value);
    struct resp_command parsed = words_read(&reader, list);
    const struct command *command = nested_command_for(parsed);
    if (command == NULL || request->key.database >= CLIENT_DATABASES)
        return STATUS_MALFORMED;
    struct redis_session session;
    nested_open(&session, context, (enum resp)request->flags, request->key.database);
    buffer_add(answer,
               nested_run(&session, command, parsed.words, parsed.count, context->reply_bytes_max));
    nested_close(&session);
    return STATUS_OK;
}

static enum status run_request(struct redis_server *server, const struct request *request,
                               struct result *result, struct buffer *answer)
{
    /* Without these traits, it would not have been checked that we may write here. */
    unsigned traits = request_traits(request);
    if ((request->traits & (traits | TRAIT_DIRECT)) != traits ||
        (request->flags != RESP2 && request->flags != RESP3))
        return STATUS_MALFORMED;
    struct exec_context context = exec_context_at(server, &request->key.position);
    struct buffer list = {0};
    enum status status = (request->code == OP_SCRIPT ? run_script : run_transaction)(
        &context, request, &list, answer);
    if (status == STATUS_STRAYED)
        effects_free(&context.effects);
    effects_attach(&context.effects, answer, result);
    buffer_free(&list);
    return status;
}

static enum status check_intent(struct keyspace *keyspace, const struct lock *lock,
                                struct buffer *list)
{
    if (lock->form != INTENT_RESP2 && lock->form != INTENT_RESP3)
        return STATUS_MALFORMED;
    for (struct reader reader = reader_of(lock->intent); reader_more(&reader);) {
        struct queued queued = queued_read(&reader, list);
        if (queued.command == NULL)
            return STATUS_MALFORMED;
        struct key_list keys = command_keys(queued.command, queued.words, queued.count);
        for (size_t i = 0; i < keys.count; i++) {
            struct key key = {key_list_at(&keys, i), .database = (uint8_t)queued.database};
            store_prepare(keyspace->store, &key);
            if (participant_is_superseded(keyspace, &key))
                return STATUS_MISS;
        }
    }
    return STATUS_OK;
}

static enum status run_intent(void *server, uint32_t position, const struct lock *lock,
                              struct buffer *answer)
{
    struct exec_context context = exec_context_at(server, &position);
    struct buffer list = {0};
    enum status status = check_intent(keyspace_of(server), lock, &list);
    if (status == STATUS_OK)
        nested_run_all(&context, (enum resp)lock->form, lock->intent, &list, answer);
    buffer_free(&list);
    return status;
}

void owner_execute(struct redis_server *server, const struct request *request,
                   struct result *result, struct buffer *answer)
{
    struct keyspace *keyspace = keyspace_of(server);
    keyspace->is_nested = true;
    keyspace->oldest_read = UINT64_MAX;
    keyspace->client = request->client;
    if (request->key.database == LOCK_DATABASE)
        participant_execute(keyspace, (struct command_runner){run_intent, server}, request, result,
                            answer);
    else
        result->status = (uint8_t)run_request(server, request, result, answer);
    keyspace->is_nested = false;
}
