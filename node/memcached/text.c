/* The text protocol: its lines, and the classic commands. A step's `argument` says whether its
 * command had noreply, except for retrievals. */
#include "common/alloc.h"
#include "node/memcached/line.h"

enum {
    LINE_BYTES_MAX = 2048, /* but for retrievals */
    VALUE_LENGTH_MAX = INT32_MAX - 2,
    WITH_TOKEN = 1 << 8, /* beside a store_mode, or a retrieval's style */
    RENEWS = 1 << 0,
    IS_LAST = 1 << 1,
};

#define BAD_EXPIRY "CLIENT_ERROR invalid exptime argument"

static void render_item(struct pipeline *pipeline, const struct step *step,
                        const struct result *result)
{
    struct memcached_session *session = memcached_session_of(pipeline);
    struct buffer *out = &pipeline->output;
    if (result->status == STATUS_OK) {
        buffer_add_text(out, "VALUE ");
        buffer_add(out, step->op.request.key.bytes);
        write_number(out, " ", result->flags);
        write_number(out, " ", result->value.length);
        if (step->argument & WITH_TOKEN)
            write_number(out, " ", result->version);
        write_line(out, "");
        buffer_add(out, result->value);
        write_line(out, "");
    } else if (memcached_has_failed(result)) {
        session->failure = result->status;
    }
    if (!(step->argument & IS_LAST))
        return;
    if (!write_failure(out, &(struct result){.status = (uint8_t)session->failure}))
        write_line(out, "END");
    session->failure = STATUS_OK;
}

static enum parse_outcome retrieve_next(struct memcached_session *session)
{
    struct slice *left = &session->keys_left;
    struct slice key = take_word(left);
    bool renews = session->retrieval_style & RENEWS;
    struct step *step = memcached_add(session, renews ? OP_RETRIEVE : OP_GET, key, render_item,
                                      session->retrieval_style | (left->length == 0 ? IS_LAST : 0));
    if (renews) {
        step->op.request.options = OPTION_FETCH | OPTION_RENEW;
        memcached_set_ttl(&step->op.request, session->retrieval_ttl_ms);
    }
    memcached_pipeline(session)->is_mid_command = left->length > 0;
    return PARSE_PROGRESS;
}

static bool has_long_word(struct slice text)
{
    while (text.length > MEMCACHED_KEY_BYTES_MAX) {
        const char *space = memrchr(text.data, ' ', MEMCACHED_KEY_BYTES_MAX + 1);
        if (space == NULL)
            return true;
        text = slice_from(text, (size_t)(space - text.data) + 1);
    }
    return false;
}

static enum parse_outcome retrieve(struct line *line)
{
    struct memcached_session *session = line->session;
    bool renews = line->variant & RENEWS;
    struct slice keys = line_rest(line, renews ? 2 : 1);
    while (keys.length > 0 && keys.data[keys.length - 1] == ' ')
        keys.length--;
    if (renews && !word_to_ttl(line->words[1], &session->retrieval_ttl_ms))
        return line_reply(line, BAD_EXPIRY);
    if (keys.length == 0 || has_long_word(keys))
        return line_reply(line, keys.length == 0 ? "END" : BAD_FORMAT);
    session->keys_left = keys;
    session->retrieval_style = line->variant;
    return retrieve_next(session);
}

static void render_answer(struct pipeline *pipeline, const struct step *step,
                          const struct result *result, const char *answer)
{
    if (!step->argument && !write_failure(&pipeline->output, result))
        write_line(&pipeline->output, answer);
}

static void render_stored(struct pipeline *pipeline, const struct step *step,
                          const struct result *result)
{
    static const char *const answers[] = {"STORED", "NOT_STORED", "EXISTS", "NOT_FOUND"};
    render_answer(pipeline, step, result, answers[memcached_stored(step, result)]);
}

static enum parse_outcome store(struct line *line)
{
    struct storage storage = {.mode = (enum store_mode)(line->variant & ~WITH_TOKEN),
                              .key = line->words[1],
                              .has_token = line->variant & WITH_TOKEN};
    uint64_t flags;
    uint64_t length;
    if (!word_to_unsigned(line->words[4], VALUE_LENGTH_MAX, &length))
        return line_reply(line, BAD_FORMAT);
    if (storage.key.length > MEMCACHED_KEY_BYTES_MAX ||
        !word_to_unsigned(line->words[2], UINT32_MAX, &flags) ||
        !word_to_ttl(line->words[3], &storage.ttl_ms) ||
        (storage.has_token && !word_to_unsigned(line->words[5], UINT64_MAX, &storage.token))) {
        /* The value must not be taken for commands. */
        line->session->skip_bytes = length + 2;
        return line_reply(line, BAD_FORMAT);
    }
    storage.flags = (uint32_t)flags;
    if (line_awaits_value(line, length))
        return PARSE_STARVED;
    if (line_take_value(line, length, &storage))
        memcached_add_store(line->session, &storage, render_stored, line->is_silent);
    return PARSE_PROGRESS;
}

static bool has_good_key(const struct line *line)
{
    return line->words[1].length <= MEMCACHED_KEY_BYTES_MAX;
}

static struct request *add(struct line *line, enum op_code code, step_renderer *render)
{
    return &memcached_add(line->session, code, line->words[1], render, line->is_silent)->op.request;
}

static void render_deleted(struct pipeline *pipeline, const struct step *step,
                           const struct result *result)
{
    render_answer(pipeline, step, result, result->status == STATUS_OK ? "DELETED" : "NOT_FOUND");
}

/* Old clients send a time to hold the key for, which can only be 0. */
static enum parse_outcome delete_key(struct line *line)
{
    size_t extra = line->count - 2 - (line->is_silent && line->count > 2);
    line->is_silent &= line->count > 2;
    if (extra > 1 || (extra == 1 && !slice_equal(line->words[2], slice_of("0"))))
        return line_reply(line, BAD_FORMAT ".  Usage: delete <key> [noreply]");
    if (!has_good_key(line))
        return line_reply(line, BAD_FORMAT);
    add(line, OP_DELETE, render_deleted);
    return PARSE_PROGRESS;
}

static void render_counter(struct pipeline *pipeline, const struct step *step,
                           const struct result *result)
{
    if (result->status == STATUS_OK && !step->argument)
        write_number(&pipeline->output, "", (uint64_t)result->number);
    render_answer(pipeline, step, result, result->status == STATUS_OK ? "" : "NOT_FOUND");
}

static enum parse_outcome adjust(struct line *line)
{
    uint64_t amount;
    if (!has_good_key(line))
        return line_reply(line, BAD_FORMAT);
    if (!word_to_unsigned(line->words[2], UINT64_MAX, &amount))
        return line_reply(line, "CLIENT_ERROR invalid numeric delta argument");
    struct request *request = add(line, OP_ADJUST, render_counter);
    request->amount = (int64_t)amount;
    request->options = (uint32_t)line->variant;
    return PARSE_PROGRESS;
}

static void render_touched(struct pipeline *pipeline, const struct step *step,
                           const struct result *result)
{
    render_answer(pipeline, step, result, result->status == STATUS_OK ? "TOUCHED" : "NOT_FOUND");
}

static enum parse_outcome touch(struct line *line)
{
    int64_t ttl_ms;
    if (!has_good_key(line))
        return line_reply(line, BAD_FORMAT);
    if (!word_to_ttl(line->words[2], &ttl_ms))
        return line_reply(line, BAD_EXPIRY);
    struct request *request = add(line, OP_RETRIEVE, render_touched);
    request->options = OPTION_RENEW;
    memcached_set_ttl(request, ttl_ms);
    return PARSE_PROGRESS;
}

static void render_flushed(struct pipeline *pipeline, const struct step *step,
                           const struct result *result)
{
    render_answer(pipeline, step, result, "OK");
}

static enum parse_outcome flush_all(struct line *line)
{
    int64_t delay_ms = 0;
    if (line->count > 1U + line->is_silent && !word_to_ttl(line->words[1], &delay_ms))
        return line_reply(line, BAD_EXPIRY);
    memcached_add_flush(line->session, delay_ms, render_flushed, line->is_silent);
    return PARSE_PROGRESS;
}

static void write_stat(void *out, const char *name, const char *value)
{
    buffer_printf(out, "STAT %s %s\r\n", name, value);
}

static enum parse_outcome stats(struct line *line)
{
    struct pipeline *pipeline = memcached_pipeline(line->session);
    if (!pipeline_is_idle(pipeline))
        return PARSE_BLOCKED;
    struct slice group = line->count > 1 ? line->words[1] : slice_of("");
    return line_reply(line, memcached_stats(line->session, group, write_stat, &pipeline->output)
                                ? "END"
                                : "ERROR");
}

/* There is one level of logging, which is what every level means. */
static enum parse_outcome verbosity(struct line *line)
{
    return line_reply(
        line, word_to_unsigned(line->words[1], UINT32_MAX, &(uint64_t){0}) ? "OK" : BAD_FORMAT);
}

static enum parse_outcome version(struct line *line)
{
    return line_reply(line, "VERSION " MEMCACHED_VERSION);
}

static enum parse_outcome meta_no_op(struct line *line)
{
    return line_reply(line, "MN");
}

static enum parse_outcome quit(struct line *line)
{
    (void)line;
    return PARSE_END;
}

static const struct {
    const char *name;
    line_command *run;
    int variant;
    size_t words_min;
    size_t words_max; /* 0 for any number; those with a limit also take noreply */
} commands[] = {
    {"get", retrieve, 0, 2},
    {"set", store, STORE_SET, 5, 6},
    {"gets", retrieve, WITH_TOKEN, 2},
    {"mg", meta_get, 0, 2},
    {"ms", meta_set, 0, 2},
    {"md", meta_delete, 0, 2},
    {"ma", meta_arithmetic, 0, 2},
    {"mn", meta_no_op, 0, 1},
    {"me", meta_debug, 0, 1},
    {"delete", delete_key, 0, 2, 4},
    {"add", store, STORE_ADD, 5, 6},
    {"cas", store, STORE_SET | WITH_TOKEN, 6, 7},
    {"replace", store, STORE_REPLACE, 5, 6},
    {"append", store, STORE_APPEND, 5, 6},
    {"prepend", store, STORE_PREPEND, 5, 6},
    {"incr", adjust, 0, 3, 4},
    {"decr", adjust, OPTION_DOWN, 3, 4},
    {"touch", touch, 0, 3, 4},
    {"gat", retrieve, RENEWS, 2},
    {"gats", retrieve, RENEWS | WITH_TOKEN, 2},
    {"flush_all", flush_all, 0, 1, 3},
    {"stats", stats, 0, 1},
    {"verbosity", verbosity, 0, 2, 3},
    {"version", version, 0, 1},
    {"quit", quit, 0, 1},
};

static bool is_retrieval(struct slice name)
{
    return name.length >= 3 &&
           (memcmp(name.data, "get", 3) == 0 || memcmp(name.data, "gat", 3) == 0);
}

/* The first command is a "set" of anything, whose value is a user's name, a space and the password.
 */
static enum parse_outcome log_in(struct line *line)
{
    struct storage storage = {.mode = STORE_ADD};
    uint64_t length;
    if (line->count < 5 || !slice_equal(line->words[0], slice_of("set")))
        return line_reply(line, "CLIENT_ERROR unauthenticated");
    line->session->shown = slice_of(MEMCACHED_LOG_IN);
    if (!word_to_unsigned(line->words[4], VALUE_LENGTH_MAX, &length))
        return line_reply(line, BAD_FORMAT);
    if (length > (size_t)PASSWORD_BYTES_MAX * 2) {
        line->session->skip_bytes = length + 2;
        return line_reply(line, "CLIENT_ERROR unauthenticated");
    }
    if (line_awaits_value(line, length))
        return PARSE_STARVED;
    if (!line_take_value(line, length, &storage))
        return PARSE_PROGRESS;
    const char *space = memchr(storage.value.data, ' ', length);
    if (space == NULL)
        return line_reply(line, "CLIENT_ERROR bad authentication token format");
    struct slice password = slice_from(storage.value, (size_t)(space - storage.value.data) + 1);
    return line_reply(line, connection_log_in(&line->session->connection, password)
                                ? "STORED"
                                : "CLIENT_ERROR authentication failure");
}

static enum parse_outcome run(struct line *line)
{
    for (struct slice rest = line->text; line->count < LINE_WORDS_MAX;) {
        if ((line->words[line->count] = take_word(&rest)).length == 0)
            break;
        line->count++;
    }
    /* Only a retrieval could mean these words. */
    if (is_http_request_line(line->words, line->count) && !is_retrieval(line->words[0])) {
        line_reply(line, "ERROR");
        return PARSE_END;
    }
    if (line->session->connection.needs_password)
        return log_in(line);
    for (size_t i = 0; line->count > 0 && i < COUNT_OF(commands); i++) {
        if (!slice_equal(line->words[0], slice_of(commands[i].name)))
            continue;
        bool is_limited = commands[i].words_max != 0;
        if (line->count < commands[i].words_min ||
            (is_limited && line->count > commands[i].words_max))
            break;
        line->session->shown = (struct slice){line->text.data, line->length};
        line->variant = commands[i].variant;
        line->is_silent =
            is_limited && slice_equal(line->words[line->count - 1], slice_of("noreply"));
        return commands[i].run(line);
    }
    return line_reply(line, "ERROR");
}

static size_t line_limit(const struct memcached_session *session, struct slice input)
{
    return is_retrieval(take_word(&input)) ? session->connection.all->bytes_max : LINE_BYTES_MAX;
}

enum parse_outcome text_parse(struct memcached_session *session)
{
    struct pipeline *pipeline = memcached_pipeline(session);
    if (session->keys_left.length > 0)
        return retrieve_next(session);
    struct slice input = buffer_slice(&pipeline->input);
    const char *end =
        memchr(input.data + session->searched_bytes, '\n', input.length - session->searched_bytes);
    size_t length = end != NULL ? (size_t)(end - input.data) : input.length;
    if (length > LINE_BYTES_MAX &&
        length > line_limit(session, (struct slice){input.data, LINE_BYTES_MAX})) {
        write_line(pipeline_reply(pipeline), "CLIENT_ERROR line is too long");
        return PARSE_END;
    }
    session->searched_bytes = length;
    if (end == NULL)
        return PARSE_STARVED;

    struct line line;
    line.session = session;
    line.text = (struct slice){input.data, length - (length > 0 && end[-1] == '\r')};
    line.length = length + 1;
    line.count = 0;
    line.is_silent = false;
    enum parse_outcome outcome = run(&line);
    return memcached_conclude(session, outcome, line.length);
}
