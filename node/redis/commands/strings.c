/* Commands on string values. */
#include "node/redis/commands/expiry.h"
#include "node/redis/commands/tables.h"

static void get(struct redis_session *session)
{
    session_add(session, OP_GET, session->words[1], render_value);
}

static void render_if_string(struct pipeline *pipeline, const struct step *step,
                             const struct result *result)
{
    render_value(pipeline, step,
                 result->status == STATUS_WRONG_TYPE ? &(struct result){.status = STATUS_MISS}
                                                     : result);
}

static void mget(struct redis_session *session)
{
    if (session->next_word == 0)
        reply_array(session_reply(session), session->count - 1);
    session_add_next_key(session, OP_GET, render_if_string);
}

/* For OPTION_FETCH: what the key held, whether or not it was then changed. */
static void render_fetched(struct pipeline *pipeline, const struct step *step,
                           const struct result *result)
{
    struct result found = {.status = result->type == ENTRY_STRING ? STATUS_OK : STATUS_MISS,
                           .value = result->value};
    render_value(pipeline, step, status_is_failure(result->status) ? result : &found);
}

struct write_options {
    struct request terms;
    unsigned form;
    struct slice time;
    bool is_lasting; /* KEEPTTL or PERSIST */
};

/* The options of SET, from word 3, or of GETEX, from word 2. Replies when it returns false. */
static bool read_options(struct redis_session *session, size_t first, struct write_options *out)
{
    bool is_set = first == 3;
    uint32_t *options = &out->terms.options;
    for (size_t i = first; i < session->count; i++) {
        struct slice word = session->words[i];
        unsigned form = expiry_form_of(word);
        if (form != EXPIRY_NONE && !out->is_lasting && (out->form == 0 || out->form == form) &&
            i + 1 < session->count) {
            out->form = form;
            out->time = session->words[++i];
        } else if (slice_is_word(word, is_set ? "keepttl" : "persist") && out->form == 0) {
            out->is_lasting = true;
        } else if (is_set && slice_is_word(word, "nx") && !(*options & OPTION_IF_PRESENT)) {
            *options |= OPTION_IF_ABSENT;
        } else if (is_set && slice_is_word(word, "xx") && !(*options & OPTION_IF_ABSENT)) {
            *options |= OPTION_IF_PRESENT;
        } else if (is_set && slice_is_word(word, "get")) {
            *options |= OPTION_FETCH;
        } else {
            session_syntax_error(session);
            return false;
        }
    }
    return true;
}

static void store(struct redis_session *session, struct write_options *options, struct slice value,
                  step_renderer *render)
{
    enum expiry_error error = options->form != 0
                                  ? expiry_read(options->time, options->form, 1, &options->terms)
                                  : EXPIRY_READ;
    if (error != EXPIRY_READ)
        expiry_refuse(session_reply(session), error, session->command->name);
    else
        expiry_apply(session_add(session, OP_SET, session->words[1], render), &options->terms)
            ->op.request.value = value;
}

static void set(struct redis_session *session)
{
    if (session->count == 3) {
        session_add(session, OP_SET, session->words[1], render_ok)->op.request.value =
            session->words[2];
        return;
    }
    struct write_options options = {0};
    if (!read_options(session, 3, &options))
        return;
    options.terms.options |= options.is_lasting ? OPTION_KEEP_EXPIRY : 0;
    store(session, &options, session->words[2],
          options.terms.options & OPTION_FETCH ? render_fetched : render_ok);
}

static void setex(struct redis_session *session)
{
    struct write_options options = {.form = (unsigned)session->command->variant,
                                    .time = session->words[2]};
    store(session, &options, session->words[3], render_ok);
}

/* SETNX and GETSET, whose variant is the option. */
static void set_with(struct redis_session *session)
{
    struct write_options options = {.terms.options = (uint32_t)session->command->variant};
    store(session, &options, session->words[2],
          options.terms.options == OPTION_FETCH ? render_fetched : render_found);
}

/* Redis looks at the key before the time, so a bad time shows only if there is a string. */
static void render_bad_getex(struct pipeline *pipeline, const struct step *step,
                             const struct result *result)
{
    if (result->status == STATUS_OK)
        expiry_refuse(&pipeline->output, (enum expiry_error)step->argument, "getex");
    else
        render_value(pipeline, step, result);
}

static void getex(struct redis_session *session)
{
    struct write_options options = {.terms.options = OPTION_FETCH};
    if (!read_options(session, 2, &options))
        return;
    enum expiry_error error = options.form != 0
                                  ? expiry_read(options.time, options.form, 1, &options.terms)
                                  : EXPIRY_READ;
    if (error != EXPIRY_READ)
        session_add(session, OP_GET, session->words[1], render_bad_getex)->argument = error;
    else if (options.form == 0 && !options.is_lasting)
        get(session);
    else
        expiry_apply(session_add(session, OP_EXPIRE, session->words[1], render_fetched),
                     &options.terms);
}

static void getdel(struct redis_session *session)
{
    session_add(session, OP_DELETE, session->words[1], render_fetched)->op.request.options =
        OPTION_FETCH;
}

static void mset(struct redis_session *session)
{
    if (session->count % 2 == 0) {
        session_arity_error(session);
        return;
    }
    struct step *step = session_add_next_key(session, OP_SET, render_all_ok);
    step->op.request.value = session->words[session->next_word - 1];
}

static void msetnx(struct redis_session *session)
{
    if (session->count % 2 == 0)
        session_arity_error(session);
    else if (session_runs_plainly(session))
        session_pack_words(session,
                           session_add(session, OP_SET_ALL, session->words[1], render_found), 1);
}

static void render_grown(struct pipeline *pipeline, const struct step *step,
                         const struct result *result)
{
    if (!reply_growth_failure(&pipeline->output, result->status))
        render_number(pipeline, step, result);
}

static void append(struct redis_session *session)
{
    session_add(session, OP_APPEND, session->words[1], render_grown)->op.request.value =
        session->words[2];
}

static void render_length(struct pipeline *pipeline, const struct step *step,
                          const struct result *result)
{
    if (result->type > ENTRY_STRING)
        reply_failure(&pipeline->output, STATUS_WRONG_TYPE);
    else
        render_number(pipeline, step, result);
}

static void string_length(struct redis_session *session)
{
    session_add(session, OP_INSPECT, session->words[1], render_length);
}

static void render_range(struct pipeline *pipeline, const struct step *step,
                         const struct result *result)
{
    (void)step;
    if (!reply_failure(&pipeline->output, result->status))
        reply_bulk(&pipeline->output, result->value);
}

static void getrange(struct redis_session *session)
{
    int64_t first;
    int64_t last;
    if (!session_read_integer(session, session->words[2], &first) ||
        !session_read_integer(session, session->words[3], &last))
        return;
    struct request *request =
        &session_add(session, OP_GET_RANGE, session->words[1], render_range)->op.request;
    request->amount = first;
    request->version = (uint64_t)last;
}

static void setrange(struct redis_session *session)
{
    int64_t offset;
    if (!session_read_integer(session, session->words[2], &offset))
        return;
    if (offset < 0) {
        reply_error(session_reply(session), "ERR offset is out of range");
        return;
    }
    struct request *request =
        &session_add(session, OP_SET_RANGE, session->words[1], render_grown)->op.request;
    request->amount = offset;
    request->value = session->words[3];
}

/* The variant is the sign. */
static void increment(struct redis_session *session)
{
    int64_t amount = 1;
    if (session->count == 3 && !session_read_integer(session, session->words[2], &amount))
        return;
    if (amount == INT64_MIN && session->command->variant < 0)
        reply_error(session_reply(session), "ERR decrement would overflow");
    else
        session_add(session, OP_INCREMENT, session->words[1], render_number)->op.request.amount =
            amount * session->command->variant;
}

static void increment_float(struct redis_session *session)
{
    session_add(session, OP_INCREMENT_FLOAT, session->words[1], render_value)->op.request.value =
        session->words[2];
}

enum {
    STORES_SLOWLY = COMMAND_WRITE | COMMAND_DENYOOM
};

const struct command string_commands[] = {
    {"get", 2, COMMAND_READS, ONE_KEY, get},
    {"mget", -2, COMMAND_READS, ALL_KEYS, mget},
    {"getex", -2, COMMAND_CHANGES, ONE_KEY, getex},
    {"getdel", 2, COMMAND_CHANGES, ONE_KEY, getdel},
    {"getset", 3, COMMAND_STORES, ONE_KEY, set_with, OPTION_FETCH},
    {"set", -3, STORES_SLOWLY | COMMAND_BRIEF, ONE_KEY, set},
    {"setnx", 3, COMMAND_STORES, ONE_KEY, set_with, OPTION_IF_ABSENT},
    {"setex", 4, STORES_SLOWLY | COMMAND_BRIEF, ONE_KEY, setex, EXPIRY_SECONDS},
    {"psetex", 4, STORES_SLOWLY | COMMAND_BRIEF, ONE_KEY, setex, EXPIRY_MILLISECONDS},
    {"mset", -3, STORES_SLOWLY, {1, -1, 2}, mset},
    {"msetnx", -3, STORES_SLOWLY, {1, -1, 2}, msetnx},
    {"append", 3, COMMAND_STORES, ONE_KEY, append},
    {"strlen", 2, COMMAND_READS, ONE_KEY, string_length},
    {"getrange", 4, COMMAND_READONLY, ONE_KEY, getrange},
    {"substr", 4, COMMAND_READONLY, ONE_KEY, getrange},
    {"setrange", 4, STORES_SLOWLY, ONE_KEY, setrange},
    {"incr", 2, COMMAND_STORES, ONE_KEY, increment, 1},
    {"incrby", 3, COMMAND_STORES, ONE_KEY, increment, 1},
    {"decr", 2, COMMAND_STORES, ONE_KEY, increment, -1},
    {"decrby", 3, COMMAND_STORES, ONE_KEY, increment, -1},
    {"incrbyfloat", 3, COMMAND_STORES, ONE_KEY, increment_float},
    {0},
};
