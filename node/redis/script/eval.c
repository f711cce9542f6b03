/* EVAL and its kin, and SCRIPT. */
#include "node/redis/script/eval.h"

#include "node/redis/script/bodies.h"
#include "node/redis/script/reach.h"
#include "node/redis/script/script.h"

enum variant {
    BY_DIGEST = 1 << 0,
    READ_ONLY = 1 << 1,
};

enum {
    FIRST_KEY = 3,
    EVAL_FLAGS = COMMAND_NOSCRIPT | COMMAND_SCRIPT,
    SCRIPT_FLAGS = COMMAND_NOSCRIPT | COMMAND_CHILD,
};

static void pack_eval(const struct redis_session *session, struct slice body, struct buffer *out)
{
    pack_uint(out, session->count);
    pack_text(out, session->command->variant & READ_ONLY ? "eval_ro" : "eval");
    pack_bytes(out, body);
    for (size_t i = 2; i < session->count; i++)
        pack_bytes(out, session->words[i]);
}

static void render_script(struct pipeline *pipeline, const struct step *step,
                          const struct result *result)
{
    (void)step;
    if (!reply_failure(&pipeline->output, result->status))
        buffer_add(&pipeline->output, result->value);
}

bool command_may_stray(const struct command *command, const struct slice *words, size_t count)
{
    if (command->flags & COMMAND_SCRIPT)
        return !script_keeps_to_its_keys(words[1]);
    return (command->flags & (COMMAND_GLOBAL | COMMAND_PUBLISHES)) ||
           command_follows_patterns(command, words, count);
}

/* With a `key`, it is first tried at that key's position. */
static void send_wide(struct redis_session *session, struct slice body, const struct slice *key)
{
    struct step *step = session_add_wide(session, key, render_sole);
    if (!script_keeps_to_its_keys(body))
        step->op.request.options |= OPTION_MAY_PUBLISH;
    pack_bytes(&step->arguments, slice_of(""));
    pack_eval(session, body, &step->arguments);
    pack_uint(&step->arguments, session->database);
    step_seal_transaction(step);
}

static void send_to_owner(struct redis_session *session, struct slice body, struct slice key)
{
    if (!script_keeps_to_its_keys(body) && session_may_go_wide(session)) {
        send_wide(session, body, &key);
        return;
    }
    struct step *step = session_add(session, OP_SCRIPT, key, render_script);
    step_keep_key(step);
    pack_eval(session, body, &step->arguments);
    step_seal_transaction(step);
    step->op.request.flags = session->resp;
}

static void send_keyed(struct redis_session *session, struct slice body, size_t key_count)
{
    uint32_t position;
    if (key_count == 1 ||
        command_spread(session->command, session->words, session->count,
                       session->connection.pipeline.all->key_position, &position) == SPREAD_ONE)
        send_to_owner(session, body, session->words[FIRST_KEY]);
    else if (session_check_wide(session))
        send_wide(session, body, NULL);
}

static void run_here(struct redis_session *session, struct exec_context *context, struct slice body,
                     size_t key_count)
{
    struct script script = {.context = context,
                            .body = body,
                            .arguments = session->words + FIRST_KEY,
                            .argument_count = session->count - FIRST_KEY,
                            .key_count = key_count,
                            .is_read_only = session->command->variant & READ_ONLY,
                            .resp = session->resp,
                            .database = session->database};
    script_run(&script);
    if (script.wants_key)
        send_to_owner(session, body, buffer_slice(&script.wanted_key));
    else if (session->context == NULL && exec_context_is_void(context))
        send_wide(session, body, NULL);
    else
        buffer_add(session_reply(session), buffer_slice(&script.reply));
    script_free(&script);
}

/* Stores the body if it compiles. `render` is NULL when the client is to hear nothing of it. */
static void store(struct redis_session *session, struct slice body, step_renderer *render)
{
    struct digest digest = digest_of(body);
    if (render == NULL && bodies_are_known(session, &digest))
        return;
    struct exec_context context = exec_context_at(session->server, NULL);
    struct script script = {.context = &context, .body = body};
    if (script_check(&script))
        bodies_store(session, &digest, body, render);
    else if (render != NULL)
        buffer_add(session_reply(session), buffer_slice(&script.reply));
    script_free(&script);
}

static enum status find_body(struct redis_session *session, struct slice *body)
{
    *body = session->words[1];
    if (session->command->variant & BY_DIGEST) {
        struct digest digest = digest_read(*body);
        return session->context != NULL ? STATUS_MISS : bodies_find(session, &digest, body);
    }
    if (session->context == NULL)
        store(session, *body, NULL);
    return STATUS_OK;
}

static bool read_key_count(struct redis_session *session, size_t *key_count)
{
    int64_t number;
    if (!session_read_integer(session, session->words[2], &number))
        return false;
    *key_count = (size_t)number;
    if (number < 0)
        reply_error(session_reply(session), "ERR Number of keys can't be negative");
    else if (*key_count > session->count - FIRST_KEY)
        reply_error(session_reply(session),
                    "ERR Number of keys can't be greater than number of args");
    else
        return *key_count < 2 || session->context == NULL || session_runs_plainly(session);
    return false;
}

static void eval(struct redis_session *session)
{
    size_t key_count;
    struct slice body;
    if (!read_key_count(session, &key_count))
        return;
    /* One without keys runs here and now, so what came before it must be done. */
    if (key_count == 0 && !session_await_idle(session))
        return;
    enum status status = find_body(session, &body);
    if (status == STATUS_BUSY)
        return;
    if (status == STATUS_MISS) {
        reply_error(session_reply(session), "NOSCRIPT No matching script. Please use EVAL.");
    } else if (status != STATUS_OK) {
        reply_failure(session_reply(session), status);
    } else if (session->context != NULL) {
        run_here(session, session->context, body, key_count);
    } else if (key_count > 0) {
        send_keyed(session, body, key_count);
    } else {
        struct exec_context context = exec_context_at(session->server, NULL);
        context.may_stray = session_may_go_wide(session);
        run_here(session, &context, body, 0);
    }
    buffer_free(&session->fetch.body);
}

static void render_loaded(struct pipeline *pipeline, const struct step *step,
                          const struct result *result)
{
    if (!reply_failure(&pipeline->output, result->status))
        reply_bulk(&pipeline->output, step->op.request.key.bytes);
}

static void load(struct redis_session *session)
{
    store(session, session->words[2], render_loaded);
}

bool eval_pack_queued(struct redis_session *session, struct buffer *out)
{
    struct slice body;
    enum status status = session->command->run == eval ? find_body(session, &body) : STATUS_MISS;
    if (status == STATUS_BUSY)
        return false;
    if (session->command->run == load)
        store(session, session->words[2], NULL);
    if (status == STATUS_OK)
        pack_eval(session, body, out);
    else
        words_pack(out, session->words, session->count);
    buffer_free(&session->fetch.body);
    return true;
}

static void exists(struct redis_session *session)
{
    if (session->next_word == 0) {
        reply_array(session_reply(session), session->count - 2);
        session->next_word = 2;
    }
    struct digest digest = digest_read(session->words[session->next_word++]);
    bodies_add_step(session, OP_INSPECT, &digest, render_found);
}

/* The session waits until the flush is done. Otherwise a pipelined EVALSHA could still find a
 * body that this node remembers. */
static void flush(struct redis_session *session)
{
    if (session->count > 3 || (session->count == 3 && !slice_is_word(session->words[2], "sync") &&
                               !slice_is_word(session->words[2], "async"))) {
        reply_error(session_reply(session), "ERR SCRIPT FLUSH only support SYNC|ASYNC option");
        return;
    }
    if (session->next_word == 0)
        session_add(session, OP_FLUSH, slice_of(""), render_ok)->op.request.amount =
            SCRIPT_DATABASE;
    session->next_word = session->count;
    session_await_idle(session);
}

/* A node serves no command while it runs a script. */
static void kill_script(struct redis_session *session)
{
    reply_error(session_reply(session), "NOTBUSY No scripts in execution right now.");
}

const struct command script_commands[] = {
    {"eval", -3, EVAL_FLAGS, {.more = 2}, eval},
    {"evalsha", -3, EVAL_FLAGS, {.more = 2}, eval, BY_DIGEST},
    {"eval_ro", -3, EVAL_FLAGS | COMMAND_READONLY, {.more = 2}, eval, READ_ONLY},
    {"evalsha_ro", -3, EVAL_FLAGS | COMMAND_READONLY, {.more = 2}, eval, BY_DIGEST | READ_ONLY},
    {"script", -2, COMMAND_PARENT, NO_KEYS},
    {"script|load", 3, SCRIPT_FLAGS, NO_KEYS, load},
    {"script|exists", -3, SCRIPT_FLAGS, NO_KEYS, exists},
    {"script|flush", -2, SCRIPT_FLAGS | COMMAND_GLOBAL, NO_KEYS, flush},
    {"script|kill", 2, SCRIPT_FLAGS, NO_KEYS, kill_script},
    {"script|help", 2, COMMAND_CHILD, NO_KEYS, list_subcommands},
    {0},
};
