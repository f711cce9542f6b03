#include "node/redis/session/nested.h"

#include "common/alloc.h"
#include "common/random.h"

enum {
    FRAMING_BYTES = 64 << 10, /* so that the largest value fits, with a few small ones */
    NS_PER_MS = 1000000,
    USUAL_WORDS_MAX = 64,
};

struct exec_context exec_context_at(struct redis_server *server, const uint32_t *position)
{
    const struct keyspace *keyspace = server->connections->pipelines->keyspace;
    size_t max_value = keyspace->max_value;
    /* The last write may add a whole value, and they must all fit in one record. */
    size_t writable = MIN(max_value, VALUE_BYTES_MAX - max_value) + FRAMING_BYTES;
    uint64_t boot = membership_local(cluster_membership(keyspace->cluster))->boot;
    return (struct exec_context){
        .server = server,
        .position = position,
        .written_bytes_max = keyspace->written_bytes + writable,
        .reply_bytes_max = max_value + FRAMING_BYTES,
        .message_bytes_max = MIN(max_value, (VALUE_BYTES_MAX - max_value) / 2) + FRAMING_BYTES,
        .seed = random_next(&server->seeds) ^ boot,
        .script_ns_left = server->settings->script_timeout_ms * NS_PER_MS};
}

void exec_context_allow_effects(struct exec_context *context, const struct request *request)
{
    context->may_publish = request->options & OPTION_MAY_PUBLISH;
    context->lists_reads = request->options & OPTION_TRACKED;
}

void nested_open(struct redis_session *session, struct exec_context *context, enum resp resp,
                 unsigned database)
{
    *session = (struct redis_session){
        .server = context->server, .database = database, .resp = resp, .context = context};
    session->connection.all = context->server->connections;
    session->connection.transport.descriptor = -1;
    pipeline_init(&session->connection.pipeline, context->server->connections->pipelines,
                  (struct pipeline_hooks){0});
}

void nested_close(struct redis_session *session)
{
    pipeline_destroy(&session->connection.pipeline);
}

static struct slice cut_short(struct redis_session *session, const char *why)
{
    struct buffer *output = &session->connection.pipeline.output;
    buffer_clear(output);
    reply_error(output, "ERR a transaction or script may not %s more than max_value", why);
    session->total = 0;
    session->failure = STATUS_OK;
    return buffer_slice(output);
}

struct slice nested_run(struct redis_session *session, const struct command *command,
                        const struct slice *words, size_t count, size_t room)
{
    enum {
        SHORT_REPLY_BYTES = 128 /* always given, so that a write's outcome is not hidden */
    };
    struct pipeline *pipeline = &session->connection.pipeline;
    struct exec_context *context = session->context;
    buffer_clear(&pipeline->output);
    session_begin(session, command, words, count);
    if (!session_check_release(session))
        return buffer_slice(&pipeline->output);
    do {
        if ((command->flags & COMMAND_WRITE) &&
            pipeline->all->keyspace->written_bytes > context->written_bytes_max)
            return cut_short(session, "write");
        ceiling_make_room(pipeline->all->ceiling, 0);
        session_run(session);
        context->has_strayed |= !pipeline_run_here(pipeline, context->position);
        if (buffer_length(&pipeline->output) > room + SHORT_REPLY_BYTES)
            return cut_short(session, "return");
    } while (session->has_more);
    return buffer_slice(&pipeline->output);
}

void words_pack(struct buffer *out, const struct slice *words, size_t count)
{
    pack_uint(out, count);
    for (size_t i = 0; i < count; i++)
        pack_bytes(out, words[i]);
}

struct resp_command words_read(struct reader *reader, struct buffer *list)
{
    size_t count = read_uint_max(reader, RESP_ARGUMENTS_MAX);
    buffer_clear(list);
    if (count == 0)
        reader_fail(reader);
    buffer_reserve(list, MIN(count, USUAL_WORDS_MAX) * sizeof(struct slice));
    for (size_t i = 0; i < count && !reader->failed; i++) {
        struct slice word = read_bytes(reader);
        buffer_append(list, &word, sizeof word);
    }
    return (struct resp_command){(const void *)list->memory, reader->failed ? 0 : count};
}

const struct command *nested_command_for(struct resp_command parsed)
{
    const struct command *command =
        parsed.count > 0 ? command_for(parsed.words, parsed.count) : NULL;
    if (command == NULL || (command->flags & COMMAND_SCRIPT))
        return command;
    return command->flags & COMMAND_NOSCRIPT ? NULL : command;
}

struct queued queued_read(struct reader *reader, struct buffer *list)
{
    struct resp_command parsed = words_read(reader, list);
    unsigned database = (unsigned)read_uint_max(reader, CLIENT_DATABASES - 1);
    return (struct queued){reader->failed ? NULL : nested_command_for(parsed), parsed.words,
                           parsed.count, database};
}

bool queued_are_sound(struct slice commands, struct buffer *list)
{
    for (struct reader reader = reader_of(commands); reader_more(&reader);) {
        if (queued_read(&reader, list).command == NULL)
            return false;
    }
    return true;
}

void nested_run_all(struct exec_context *context, enum resp resp, struct slice commands,
                    struct buffer *list, struct buffer *answer)
{
    struct redis_session session;
    nested_open(&session, context, resp, 0);
    for (struct reader reader = reader_of(commands);
         reader_more(&reader) && !exec_context_is_void(context);) {
        struct queued queued = queued_read(&reader, list);
        if (queued.command == NULL)
            break;
        size_t room =
            context->reply_bytes_max - MIN(buffer_length(answer), context->reply_bytes_max);
        session.database = queued.database;
        pack_bytes(answer, nested_run(&session, queued.command, queued.words, queued.count, room));
    }
    nested_close(&session);
}
