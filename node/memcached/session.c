/* What the text, meta and binary commands share. */
#include "node/memcached/session.h"

#include "common/alloc.h"
#include "common/timing.h"
#include "node/clients/calls.h"

enum {
    BINARY_MAGIC = 0x80,
    RELATIVE_EXPIRY_MAX = 30 * 24 * 3600, /* above this, an expiry is a Unix time */
};

int64_t memcached_ttl_ms(int64_t expiry)
{
    if (expiry <= RELATIVE_EXPIRY_MAX)
        return expiry < 0 ? -1 : expiry * 1000;
    int64_t ttl_ms = MIN(expiry, UINT32_MAX) * 1000 - (int64_t)wall_ms();
    return ttl_ms > 0 ? ttl_ms : -1;
}

void memcached_set_ttl(struct request *request, int64_t ttl_ms)
{
    request->expiry_ms = ttl_ms;
    request->options |= ttl_ms != 0 ? OPTION_EXPIRES : 0;
}

void memcached_set_terms(struct step *step, int64_t create_ms, uint64_t number)
{
    pack_int(&step->arguments, create_ms);
    pack_uint(&step->arguments, number);
    step->op.request.value = buffer_slice(&step->arguments);
}

struct step *memcached_add_store(struct memcached_session *session, const struct storage *storage,
                                 step_renderer *render, int64_t argument)
{
    static const uint32_t options[] = {
        [STORE_ADD] = OPTION_IF_ABSENT,
        [STORE_REPLACE] = OPTION_IF_PRESENT,
        [STORE_APPEND] = OPTION_IF_PRESENT,
        [STORE_PREPEND] = OPTION_IF_PRESENT | OPTION_PREPEND,
    };
    bool extends = storage->mode >= STORE_APPEND;
    struct step *step =
        memcached_add(session, extends ? OP_APPEND : OP_SET, storage->key, render, argument);
    struct request *request = &step->op.request;
    request->value = storage->value;
    request->options = options[storage->mode];
    /* With a token, "replace" is only a compare-and-swap, and "add" has no use for one. */
    if (storage->has_token && storage->mode != STORE_ADD) {
        request->options = (extends ? request->options : 0) | OPTION_IF_TOKEN;
        request->version = storage->token;
    }
    if (!extends) {
        request->options |= OPTION_TIMED;
        request->flags = storage->flags;
        memcached_set_ttl(request, storage->ttl_ms);
    }
    return step;
}

enum stored memcached_stored(const struct step *step, const struct result *result)
{
    const struct request *request = &step->op.request;
    if (result->status == STATUS_OK)
        return STORED;
    if (result->status == STATUS_UNMET && (request->options & OPTION_IF_TOKEN))
        return STORE_EXISTS;
    return result->status == STATUS_MISS && request->code == OP_SET ? STORE_NOT_FOUND : NOT_STORED;
}

bool memcached_refuse_large(struct memcached_session *session, const struct storage *storage,
                            size_t length, size_t skip_bytes)
{
    if (length <= memcached_pipeline(session)->all->keyspace->max_value)
        return false;
    session->skip_bytes = skip_bytes;
    if (storage->mode == STORE_SET || storage->mode == STORE_REPLACE)
        memcached_add(session, OP_DELETE, storage->key, render_nothing, 0);
    return true;
}

void memcached_add_flush(struct memcached_session *session, int64_t delay_ms, step_renderer *render,
                         int64_t argument)
{
    memcached_add(session, OP_FLUSH, slice_of(""), render, argument)->op.request.expiry_ms =
        delay_ms;
}

enum parse_outcome memcached_conclude(struct memcached_session *session, enum parse_outcome outcome,
                                      size_t length)
{
    struct pipeline *pipeline = memcached_pipeline(session);
    if (outcome != PARSE_STARVED && outcome != PARSE_BLOCKED) {
        buffer_consume(&pipeline->input, length);
        session->searched_bytes = 0;
        pipeline->all->counters.commands++;
    }
    return outcome;
}

/* Has the command shown, counted and timed. One that is starved or blocked is parsed afresh. */
static enum parse_outcome parse_call(struct memcached_session *session)
{
    struct pipeline *pipeline = memcached_pipeline(session);
    bool was_mid_command = pipeline->is_mid_command;
    size_t step_count = pipeline->step_count;
    session->shown.length = 0;
    enum parse_outcome outcome = session->parse(session);
    if (was_mid_command && !pipeline->is_mid_command) {
        calls_close(pipeline);
    } else if (session->shown.length > 0 && outcome != PARSE_STARVED && outcome != PARSE_BLOCKED) {
        connection_announce(&session->connection, 0, session->shown);
        calls_add(pipeline,
                  (struct call){&session->connection.all->memcached_tally, session->shown}, true,
                  step_count);
    }
    return outcome;
}

static void excerpt_of(struct slice text, struct excerpt *excerpt)
{
    if (!binary_excerpt(text, excerpt))
        excerpt_add_line(excerpt, text, " ");
}

static enum parse_outcome parse(struct pipeline *pipeline)
{
    struct memcached_session *session = memcached_session_of(pipeline);
    size_t skipped = MIN(session->skip_bytes, buffer_length(&pipeline->input));
    buffer_consume(&pipeline->input, skipped);
    session->skip_bytes -= skipped;
    struct slice input = buffer_slice(&pipeline->input);
    if (input.length == 0 && !pipeline->is_mid_command)
        return PARSE_STARVED;
    if (session->parse == NULL)
        session->parse = (unsigned char)input.data[0] == BINARY_MAGIC ? binary_parse : text_parse;
    return parse_call(session);
}

static void on_open(struct connection *connection, void *settings)
{
    memcached_session_of(&connection->pipeline)->settings = settings;
}

struct service memcached_service(const struct settings *settings)
{
    static const struct protocol protocol = {
        .connection_bytes = sizeof(struct memcached_session),
        .refusal = "ERROR Too many open connections\r\n",
        .parse = parse,
        .on_open = on_open,
        .excerpt = excerpt_of,
    };
    return (struct service){&protocol, (void *)settings};
}
