#include "node/redis/owner.h"

#include "common/alloc.h"
#include "node/redis/session/nested.h"

static enum status check_watches(struct keyspace *keyspace, struct slice watches, uint32_t position)
{
    for (struct reader reader = reader_of(watches); reader_more(&reader);) {
        struct key key = {.database = (uint8_t)read_uint_max(&reader, CLIENT_DATABASES - 1)};
        key.bytes = read_bytes(&reader);
        uint64_t version = read_uint(&reader);
        if (reader.failed)
            return STATUS_MALFORMED;
        store_prepare(keyspace->store, &key);
        if (key.position != position)
            return STATUS_CROSS_POSITION;
        struct entry entry;
        if (version != (store_peek(keyspace->store, &key, &entry) ? entry.version : 0))
            return STATUS_UNMET;
    }
    return STATUS_OK;
}

static bool is_runnable(struct reader commands, struct buffer *list)
{
    while (reader_more(&commands)) {
        if (nested_command_for(words_read(&commands, list)) == NULL)
            return false;
        read_uint_max(&commands, CLIENT_DATABASES - 1);
    }
    return !commands.failed;
}

static enum status run_transaction(struct redis_session *session, struct reader reader,
                                   struct buffer *list, struct buffer *answer)
{
    const struct exec_context *context = session->context;
    struct slice watches = read_bytes(&reader);
    if (!is_runnable(reader, list))
        return STATUS_MALFORMED;
    enum status status =
        check_watches(session->connection.pipeline.all->keyspace, watches, *context->position);
    while (status == STATUS_OK && reader_more(&reader)) {
        struct resp_command parsed = words_read(&reader, list);
        session->database = (unsigned)read_uint(&reader);
        size_t room =
            context->reply_bytes_max - MIN(buffer_length(answer), context->reply_bytes_max);
        pack_bytes(answer, nested_run(session, nested_command_for(parsed), parsed.words,
                                      parsed.count, room));
    }
    return status;
}

static enum status run_script(struct redis_session *session, struct reader reader,
                              struct buffer *list, struct buffer *answer)
{
    struct resp_command parsed = words_read(&reader, list);
    const struct command *command = nested_command_for(parsed);
    if (command == NULL || session->database >= CLIENT_DATABASES)
        return STATUS_MALFORMED;
    buffer_add(answer, nested_run(session, command, parsed.words, parsed.count,
                                  session->context->reply_bytes_max));
    return STATUS_OK;
}

void owner_execute(struct redis_server *server, const struct request *request,
                   struct result *result, struct buffer *answer)
{
    /* Without these traits, it would not have been checked that we may write here. */
    unsigned traits = request_traits(request);
    if ((request->traits & (traits | TRAIT_DIRECT)) != traits ||
        (request->flags != RESP2 && request->flags != RESP3)) {
        result->status = STATUS_MALFORMED;
        return;
    }
    struct keyspace *keyspace = server->connections->pipelines->keyspace;
    struct exec_context context = exec_context_at(server, &request->key.position);
    struct redis_session session;
    struct buffer list = {0};
    keyspace->is_nested = true;
    keyspace->oldest_read = UINT64_MAX;
    nested_open(&session, &context, (enum resp)request->flags, request->key.database);
    result->status = (uint8_t)(request->code == OP_SCRIPT ? run_script : run_transaction)(
        &session, reader_of(request->value), &list, answer);
    nested_close(&session);
    keyspace->is_nested = false;
    buffer_free(&list);
}
