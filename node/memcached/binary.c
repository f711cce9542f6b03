/* The binary protocol. Each packet is a 24-byte header, then extras, a key and a value; numbers are
 * big-endian. A step's `argument` is its request's opaque number, above its opcode. */
#include <endian.h>

#include "common/alloc.h"
#include "node/memcached/session.h"

enum {
    REQUEST_MAGIC = 0x80,
    RESPONSE_MAGIC = 0x81,
    HEADER_BYTES = 24,
    COUNTER_EXTRAS = 20,
};

#define NEVER_CREATE UINT32_MAX

enum binary_status {
    SUCCESS = 0x00,
    NOT_FOUND = 0x01,
    EXISTS = 0x02,
    TOO_LARGE = 0x03,
    INVALID = 0x04,
    UNSTORED = 0x05,
    NOT_NUMERIC = 0x06,
    UNAUTHENTICATED = 0x20,
    UNKNOWN_COMMAND = 0x81,
    OUT_OF_MEMORY = 0x82,
    TEMPORARY_FAILURE = 0x86,
};

struct packet_parts {
    struct slice extras;
    struct slice key;
    struct slice value;
    uint64_t token;
    int64_t id; /* as `argument` */
};

enum shape {
    QUIET = 1 << 0,
    HAS_KEY = 1 << 1,
    HAS_VALUE = 1 << 2,
    ECHOES_KEY = 1 << 3,
    FETCHES = 1 << 4,
    IS_LOOSE = 1 << 5, /* its key and extras may be left out */
    IS_OPEN = 1 << 6,  /* to a client that has yet to give the password */
    IS_SASL = 1 << 7,  /* unknown when there is no password */
};

struct opcode {
    const char *name;
    enum parse_outcome (*run)(struct memcached_session *session,
                              const struct packet_parts *request);
    unsigned shape;
    unsigned extras;
    int variant;
};

static const struct opcode *opcode_of(int64_t id);

static uint64_t number_at(struct slice bytes, size_t offset, size_t width)
{
    uint64_t number = 0;
    for (size_t i = offset; i < offset + width; i++)
        number = number << 8 | (unsigned char)bytes.data[i];
    return number;
}

static void write_number(struct buffer *out, uint64_t number, size_t width)
{
    uint64_t big = htobe64(number);
    buffer_append(out, (const char *)&big + sizeof big - width, width);
}

static void respond(struct buffer *out, enum binary_status status, const struct packet_parts *parts)
{
    write_number(out, RESPONSE_MAGIC << 8 | (uint8_t)parts->id, 2);
    write_number(out, parts->key.length, 2);
    write_number(out, parts->extras.length << 24 | status, 4);
    write_number(out, parts->extras.length + parts->key.length + parts->value.length, 4);
    write_number(out, (uint64_t)parts->id >> 8, 4);
    write_number(out, parts->token, 8);
    buffer_add(out, parts->extras);
    buffer_add(out, parts->key);
    buffer_add(out, parts->value);
}

static void respond_error(struct buffer *out, int64_t id, enum binary_status status)
{
    static const char *const texts[] = {
        [NOT_FOUND] = "Not found",
        [EXISTS] = "Data exists for key.",
        [TOO_LARGE] = "Too large.",
        [INVALID] = "Invalid arguments",
        [UNSTORED] = "Not stored.",
        [NOT_NUMERIC] = "Non-numeric server-side value for incr or decr",
        [UNAUTHENTICATED] = "Auth failure.",
        [UNKNOWN_COMMAND] = "Unknown command",
        [OUT_OF_MEMORY] = "Out of memory",
    };
    respond(out, status, &(struct packet_parts){.value = slice_of(texts[status]), .id = id});
}

static enum parse_outcome refuse(struct memcached_session *session, int64_t id,
                                 enum binary_status status)
{
    respond_error(pipeline_reply(memcached_pipeline(session)), id, status);
    return PARSE_PROGRESS;
}

/* `status` is what the result means unless it is a failure. */
static void conclude(struct pipeline *pipeline, const struct step *step,
                     const struct result *result, enum binary_status status,
                     struct packet_parts parts)
{
    parts.id = step->argument;
    if (result->status == STATUS_NOT_INTEGER || result->status == STATUS_VALUE_TOO_LARGE ||
        result->status == STATUS_FULL)
        status = result->status == STATUS_FULL          ? OUT_OF_MEMORY
                 : result->status == STATUS_NOT_INTEGER ? NOT_NUMERIC
                                                        : TOO_LARGE;
    else if (memcached_has_failed(result))
        status = TEMPORARY_FAILURE;

    unsigned shape = opcode_of(parts.id)->shape;
    if ((shape & QUIET) && status == (shape & FETCHES ? NOT_FOUND : SUCCESS))
        return;
    if (status == TEMPORARY_FAILURE)
        respond(
            &pipeline->output, status,
            &(struct packet_parts){.value = slice_of(status_text(result->status)), .id = parts.id});
    else if (status == NOT_FOUND && (shape & ECHOES_KEY))
        respond(&pipeline->output, status,
                &(struct packet_parts){.key = parts.key, .id = parts.id});
    else if (status != SUCCESS)
        respond_error(&pipeline->output, parts.id, status);
    else
        respond(&pipeline->output, status, &parts);
}

static enum binary_status usual_status(const struct result *result)
{
    return result->status == STATUS_OK      ? SUCCESS
           : result->status == STATUS_UNMET ? EXISTS
                                            : NOT_FOUND;
}

static void render_item(struct pipeline *pipeline, const struct step *step,
                        const struct result *result)
{
    uint32_t flags = htobe32(result->flags);
    struct packet_parts parts = {
        {(const char *)&flags, sizeof flags}, .value = result->value, result->version};
    if (opcode_of(step->argument)->shape & ECHOES_KEY)
        parts.key = step->op.request.key.bytes;
    conclude(pipeline, step, result, usual_status(result), parts);
}

static enum parse_outcome get(struct memcached_session *session, const struct packet_parts *request)
{
    memcached_add(session, OP_GET, request->key, render_item, request->id);
    return PARSE_PROGRESS;
}

static int64_t ttl_at(struct slice extras, size_t offset)
{
    return memcached_ttl_ms((int64_t)number_at(extras, offset, 4));
}

static enum parse_outcome touch(struct memcached_session *session,
                                const struct packet_parts *request)
{
    struct request *added =
        &memcached_add(session, OP_RETRIEVE, request->key, render_item, request->id)->op.request;
    added->options = OPTION_RENEW | (opcode_of(request->id)->shape & FETCHES ? OPTION_FETCH : 0);
    memcached_set_ttl(added, ttl_at(request->extras, 0));
    return PARSE_PROGRESS;
}

static void render_stored(struct pipeline *pipeline, const struct step *step,
                          const struct result *result)
{
    static const enum binary_status statuses[] = {SUCCESS, UNSTORED, EXISTS, NOT_FOUND};
    enum binary_status status = statuses[memcached_stored(step, result)];
    if (status == UNSTORED && step->op.request.code == OP_SET)
        status = step->op.request.options & OPTION_IF_ABSENT ? EXISTS : NOT_FOUND;
    conclude(pipeline, step, result, status, (struct packet_parts){.token = result->version});
}

static struct storage storage_of(const struct packet_parts *request)
{
    struct storage storage = {(enum store_mode)opcode_of(request->id)->variant, request->key,
                              request->value, .has_token = request->token != 0, request->token};
    if (request->extras.length > 0) {
        storage.flags = (uint32_t)number_at(request->extras, 0, 4);
        storage.ttl_ms = ttl_at(request->extras, 4);
    }
    if (storage.has_token && storage.mode == STORE_ADD)
        storage.mode = STORE_SET;
    return storage;
}

static enum parse_outcome store(struct memcached_session *session,
                                const struct packet_parts *request)
{
    struct storage storage = storage_of(request);
    memcached_add_store(session, &storage, render_stored, request->id);
    return PARSE_PROGRESS;
}

static void render_done(struct pipeline *pipeline, const struct step *step,
                        const struct result *result)
{
    conclude(pipeline, step, result, usual_status(result), (struct packet_parts){0});
}

static struct step *add_with_token(struct memcached_session *session,
                                   const struct packet_parts *request, enum op_code code,
                                   step_renderer *render)
{
    struct step *step = memcached_add(session, code, request->key, render, request->id);
    step->op.request.options = request->token != 0 ? OPTION_IF_TOKEN : 0;
    step->op.request.version = request->token;
    return step;
}

static enum parse_outcome delete_key(struct memcached_session *session,
                                     const struct packet_parts *request)
{
    add_with_token(session, request, OP_DELETE, render_done);
    return PARSE_PROGRESS;
}

static void render_counter(struct pipeline *pipeline, const struct step *step,
                           const struct result *result)
{
    uint64_t number = htobe64((uint64_t)result->number);
    conclude(
        pipeline, step, result, usual_status(result),
        (struct packet_parts){.value = {(const char *)&number, sizeof number}, result->version});
}

/* The extras are the amount, the first value and its expiry. */
static enum parse_outcome adjust(struct memcached_session *session,
                                 const struct packet_parts *request)
{
    struct step *step = add_with_token(session, request, OP_ADJUST, render_counter);
    bool creates = number_at(request->extras, 16, 4) != NEVER_CREATE;
    step->op.request.options |=
        (uint32_t)opcode_of(request->id)->variant | (creates ? OPTION_CREATE : 0);
    step->op.request.amount = (int64_t)number_at(request->extras, 0, 8);
    memcached_set_terms(step, ttl_at(request->extras, 16), number_at(request->extras, 8, 8));
    return PARSE_PROGRESS;
}

static enum parse_outcome flush(struct memcached_session *session,
                                const struct packet_parts *request)
{
    memcached_add_flush(session, request->extras.length > 0 ? ttl_at(request->extras, 0) : 0,
                        render_done, request->id);
    return PARSE_PROGRESS;
}

static enum parse_outcome succeed(struct memcached_session *session, int64_t id, const char *text)
{
    respond(pipeline_reply(memcached_pipeline(session)), SUCCESS,
            &(struct packet_parts){.value = slice_of(text), .id = id});
    return PARSE_PROGRESS;
}

enum {
    SAYS_NOTHING,
    SAYS_VERSION,
    QUITS,
};

static enum parse_outcome answer(struct memcached_session *session,
                                 const struct packet_parts *request)
{
    const struct opcode *opcode = opcode_of(request->id);
    if (!(opcode->shape & QUIET))
        succeed(session, request->id, opcode->variant == SAYS_VERSION ? MEMCACHED_VERSION : "");
    return opcode->variant == QUITS ? PARSE_END : PARSE_PROGRESS;
}

static enum parse_outcome list_mechanisms(struct memcached_session *session,
                                          const struct packet_parts *request)
{
    return succeed(session, request->id, "PLAIN");
}

/* PLAIN's message is two names and the password, with a zero byte after each name. */
static enum parse_outcome log_in(struct memcached_session *session,
                                 const struct packet_parts *request)
{
    struct slice rest = request->value;
    int names = 0;
    for (; names < 2 && rest.length > 0; rest = slice_from(rest, 1))
        names += rest.data[0] == '\0';
    if (slice_is_word(request->key, "plain") && connection_log_in(&session->connection, rest))
        return succeed(session, request->id, "Authenticated");
    return refuse(session, request->id, UNAUTHENTICATED);
}

struct stat_reply {
    struct buffer *out;
    int64_t id;
};

static void write_stat(void *context, const char *name, const char *value)
{
    const struct stat_reply *reply = context;
    respond(reply->out, SUCCESS,
            &(struct packet_parts){.key = slice_of(name), slice_of(value), .id = reply->id});
}

static enum parse_outcome stats(struct memcached_session *session,
                                const struct packet_parts *request)
{
    struct stat_reply reply = {&memcached_pipeline(session)->output, request->id};
    if (!pipeline_is_idle(memcached_pipeline(session)))
        return PARSE_BLOCKED;
    if (!memcached_stats(session, request->key, write_stat, &reply))
        return refuse(session, request->id, NOT_FOUND);
    write_stat(&reply, "", "");
    return PARSE_PROGRESS;
}

enum {
    GETS = HAS_KEY | FETCHES,
    STORES = HAS_KEY | HAS_VALUE,
};

static const struct opcode opcodes[UINT8_MAX + 1] = {
    [0x00] = {"get", get, GETS},
    [0x09] = {"getq", get, GETS | QUIET},
    [0x0c] = {"getk", get, GETS | ECHOES_KEY},
    [0x0d] = {"getkq", get, GETS | ECHOES_KEY | QUIET},
    [0x1c] = {"touch", touch, HAS_KEY, 4},
    [0x1d] = {"gat", touch, GETS, 4},
    [0x1e] = {"gatq", touch, GETS | QUIET, 4},
    [0x23] = {"gatk", touch, GETS | ECHOES_KEY, 4},
    [0x24] = {"gatkq", touch, GETS | ECHOES_KEY | QUIET, 4},
    [0x01] = {"set", store, STORES, 8, STORE_SET},
    [0x11] = {"setq", store, STORES | QUIET, 8, STORE_SET},
    [0x02] = {"add", store, STORES, 8, STORE_ADD},
    [0x12] = {"addq", store, STORES | QUIET, 8, STORE_ADD},
    [0x03] = {"replace", store, STORES, 8, STORE_REPLACE},
    [0x13] = {"replaceq", store, STORES | QUIET, 8, STORE_REPLACE},
    [0x0e] = {"append", store, STORES, 0, STORE_APPEND},
    [0x19] = {"appendq", store, STORES | QUIET, 0, STORE_APPEND},
    [0x0f] = {"prepend", store, STORES, 0, STORE_PREPEND},
    [0x1a] = {"prependq", store, STORES | QUIET, 0, STORE_PREPEND},
    [0x04] = {"delete", delete_key, HAS_KEY},
    [0x14] = {"deleteq", delete_key, HAS_KEY | QUIET},
    [0x05] = {"incr", adjust, HAS_KEY, COUNTER_EXTRAS},
    [0x15] = {"incrq", adjust, HAS_KEY | QUIET, COUNTER_EXTRAS},
    [0x06] = {"decr", adjust, HAS_KEY, COUNTER_EXTRAS, OPTION_DOWN},
    [0x16] = {"decrq", adjust, HAS_KEY | QUIET, COUNTER_EXTRAS, OPTION_DOWN},
    [0x08] = {"flush", flush, IS_LOOSE, 4},
    [0x18] = {"flushq", flush, IS_LOOSE | QUIET, 4},
    [0x07] = {"quit", answer, 0, 0, QUITS},
    [0x17] = {"quitq", answer, QUIET, 0, QUITS},
    [0x0a] = {"noop", answer, 0, 0, SAYS_NOTHING},
    [0x0b] = {"version", answer, IS_OPEN, 0, SAYS_VERSION},
    [0x20] = {"sasl_list_mechs", list_mechanisms, IS_SASL | IS_OPEN},
    [0x21] = {"auth", log_in, STORES | IS_SASL | IS_OPEN},
    [0x10] = {"stat", stats, HAS_KEY | IS_LOOSE},
};

static const struct opcode *opcode_of(int64_t id)
{
    return &opcodes[(uint8_t)id];
}

static bool has_shape(const struct opcode *opcode, const struct packet_parts *request)
{
    bool is_loose = opcode->shape & IS_LOOSE;
    bool is_key_right =
        opcode->shape & HAS_KEY ? request->key.length > 0 || is_loose : request->key.length == 0;
    return is_key_right && request->key.length <= MEMCACHED_KEY_BYTES_MAX &&
           (request->extras.length == opcode->extras ||
            (is_loose && request->extras.length == 0)) &&
           ((opcode->shape & HAS_VALUE) || request->value.length == 0);
}

/* Sets `length` to what is to be consumed. */
static enum parse_outcome run(struct memcached_session *session, struct slice input, size_t *length)
{
    struct packet_parts request = {
        .id = (int64_t)(number_at(input, 12, 4) << 8 | number_at(input, 1, 1)),
        .token = number_at(input, 16, 8)};
    const struct opcode *opcode = opcode_of(request.id);
    size_t body = number_at(input, 8, 4);
    request.extras = (struct slice){input.data + HEADER_BYTES, number_at(input, 4, 1)};
    request.key.length = number_at(input, 2, 2);
    size_t head = request.extras.length + request.key.length;
    request.value.length = body - head;
    *length = HEADER_BYTES;
    const struct connection *connection = &session->connection;
    if (connection->needs_password &&
        (!(opcode->shape & IS_OPEN) || body > PREAUTH_COMMAND_BYTES_MAX)) {
        refuse(session, request.id, UNAUTHENTICATED);
        return PARSE_END;
    }
    bool is_known = opcode->run != NULL &&
                    (!(opcode->shape & IS_SASL) || connection->all->credentials->has_password);
    if (!is_known && head <= body) {
        session->skip_bytes = body;
        return refuse(session, request.id, UNKNOWN_COMMAND);
    }
    if (head > body || !has_shape(opcode, &request)) {
        refuse(session, request.id, head > body ? UNKNOWN_COMMAND : INVALID);
        return PARSE_END;
    }
    if (input.length < HEADER_BYTES + head)
        return PARSE_STARVED;
    session->shown = opcode->run == log_in ? slice_of(MEMCACHED_LOG_IN)
                                           : (struct slice){input.data, HEADER_BYTES + head};
    request.key.data = request.extras.data + request.extras.length;
    request.value.data = request.key.data + request.key.length;
    if (opcode->run == store) {
        struct storage storage = storage_of(&request);
        if (memcached_refuse_large(session, &storage, request.value.length, body))
            return refuse(session, request.id, TOO_LARGE);
    }
    *length += body;
    return input.length < *length ? PARSE_STARVED : opcode->run(session, &request);
}

bool binary_excerpt(struct slice text, struct excerpt *excerpt)
{
    if ((unsigned char)text.data[0] != REQUEST_MAGIC)
        return false;
    struct slice name = slice_of(opcode_of((int64_t)number_at(text, 1, 1))->name);
    struct slice key = slice_from(text, HEADER_BYTES + number_at(text, 4, 1));
    excerpt_add(excerpt, name, name.length);
    if (key.length > 0)
        excerpt_add(excerpt, key, number_at(text, 2, 2));
    return true;
}

enum parse_outcome binary_parse(struct memcached_session *session)
{
    struct pipeline *pipeline = memcached_pipeline(session);
    struct slice input = buffer_slice(&pipeline->input);
    size_t length;
    if (input.length < HEADER_BYTES)
        return PARSE_STARVED;
    if ((unsigned char)input.data[0] != REQUEST_MAGIC)
        return PARSE_END;
    enum parse_outcome outcome = run(session, input, &length);
    return memcached_conclude(session, outcome, length);
}
