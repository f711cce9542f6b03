#include "node/redis/script/script.h"

#include "common/alloc.h"
#include "common/random.h"
#include "common/units.h"
#include "node/redis/script/bodies.h"
#include "node/redis/script/compiled.h"
#include "node/redis/script/libraries.h"
#include "node/redis/script/readonly.h"
#include "node/redis/script/registry.h"
#include "node/redis/script/values.h"

enum {
    /* Within what the process may go over its ceiling by, for a moment. */
    MEMORY_DIVISOR = 16,
    MEMORY_EXTRA_BYTES = 4 << 20,
    /* The state that is kept between scripts may have this part of a script's memory. */
    KEPT_DIVISOR = 4,
    KEPT_BYTES_MAX = 8 << 20,
    SLOW_NS = 10 * 1000 * 1000,
    STALL_NS_MAX = 500 * 1000 * 1000,
    ERROR_BYTES_MAX = 64 << 10,
    QUOTED_BYTES_MAX = 128,
};

/* The script that is in the sandbox. */
static struct script *running;

/* Takes what comes before the next `separator` off `text`, and the separator. */
static struct slice take_until(struct slice *text, char separator)
{
    const char *end = memchr(text->data, separator, text->length);
    struct slice taken = {text->data, end != NULL ? (size_t)(end - text->data) : text->length};
    *text = slice_from(*text, taken.length + (end != NULL));
    return taken;
}

static bool refuse(struct script *script, const char *why, struct slice what)
{
    reply_error(&script->reply, "ERR %s%.*s", why, (int)MIN(what.length, QUOTED_BYTES_MAX),
                what.data);
    return false;
}

static bool read_flags(struct script *script, struct slice flags)
{
    while (flags.length > 0) {
        struct slice flag = take_until(&flags, ',');
        if (slice_is_word(flag, "no-writes"))
            script->is_read_only = true;
        else if (!slice_is_word(flag, "allow-oom") && !slice_is_word(flag, "allow-stale") &&
                 !slice_is_word(flag, "no-cluster") &&
                 !slice_is_word(flag, "allow-cross-slot-keys"))
            return refuse(script, "Unexpected flag in script shebang: ", flag);
    }
    return true;
}

/* The length of a first line such as "#!lua flags=no-writes", without its end. */
static size_t shebang_length(struct slice body)
{
    return body.length >= 2 && memcmp(body.data, "#!", 2) == 0 ? take_until(&body, '\n').length : 0;
}

static bool read_shebang(struct script *script)
{
    struct slice line = {script->body.data, shebang_length(script->body)};
    if (line.length == 0)
        return true;
    if (line.length == script->body.length)
        return refuse(script, "Invalid script shebang", slice_of(""));
    struct slice engine = take_until(&line, ' ');
    if (!slice_is_word(engine, "#!lua"))
        return refuse(script, "Unexpected engine in script shebang: ", engine);
    while (line.length > 0) {
        struct slice option = take_until(&line, ' ');
        struct slice flags = option;
        if (option.length > 0 && !slice_is_word(take_until(&flags, '='), "flags"))
            return refuse(script, "Unknown lua shebang option: ", option);
        if (!read_flags(script, flags))
            return false;
    }
    return true;
}

static bool compile(lua_State *lua, struct script *script)
{
    if (compiled_push(lua, slice_from(script->body, shebang_length(script->body))))
        return true;
    sandbox_shield();
    reply_error(&script->reply, "ERR Error compiling script (new function): %.*s", ERROR_BYTES_MAX,
                lua_tostring(lua, -1));
    sandbox_unshield();
    return false;
}

static void check_main(lua_State *lua)
{
    compile(lua, running);
}

/* Notes the script's line, and turns the error into its text. */
static int on_error(lua_State *lua)
{
    struct script *script = running;
    lua_Debug frame;
    for (int level = 1; script->error_line <= 0 && lua_getstack(lua, level, &frame); level++) {
        lua_getinfo(lua, "l", &frame);
        script->error_line = frame.currentline;
    }
    if (lua_istable(lua, 1)) {
        lua_pushliteral(lua, "err");
        lua_rawget(lua, 1);
    } else if (lua_isstring(lua, 1)) {
        lua_pushfstring(lua, "ERR %s", lua_tostring(lua, 1));
    } else {
        lua_pushfstring(lua, "ERR %s", luaL_typename(lua, 1));
    }
    return 1;
}

static void set_list(lua_State *lua, enum registry_place name, const struct slice *items,
                     size_t count)
{
    registry_push(lua, name);
    lua_createtable(lua, (int)count, 0);
    for (size_t i = 0; i < count; i++) {
        push_slice(lua, items[i]);
        lua_rawseti(lua, -2, (int)i + 1);
    }
    lua_rawset(lua, -3);
}

static void open_state(lua_State *lua)
{
    libraries_open(lua);
    script_open_api(lua, &running);
    readonly_wrap(lua);
    lua_setfield(lua, -2, "redis");
    registry_set(lua, REGISTRY_GLOBALS);
    lua_pushliteral(lua, "KEYS");
    registry_set(lua, REGISTRY_KEYS_NAME);
    lua_pushliteral(lua, "ARGV");
    registry_set(lua, REGISTRY_ARGV_NAME);
    lua_pushcfunction(lua, on_error);
    registry_set(lua, REGISTRY_ERROR_HANDLER);
    compiled_open(lua);
}

static void run_main(lua_State *lua)
{
    struct script *script = running;
    libraries_reset(script->context->seed ^ mix64(script->context->scripts_ended));
    registry_push(lua, REGISTRY_GLOBALS);
    set_list(lua, REGISTRY_KEYS_NAME, script->arguments, script->key_count);
    set_list(lua, REGISTRY_ARGV_NAME, script->arguments + script->key_count,
             script->argument_count - script->key_count);
    registry_push(lua, REGISTRY_ERROR_HANDLER);
    if (!compile(lua, script))
        return;
    if (lua_pcall(lua, 0, 1, -2) == 0) {
        value_write(&(struct value_writer){lua, &script->reply, script->context->reply_bytes_max,
                                           script->resp, script->session.resp});
        return;
    }
    const char *text = lua_isstring(lua, -1) ? lua_tostring(lua, -1) : "ERR unknown error";
    sandbox_shield();
    reply_error(&script->reply, "%.*s script: %s, on " CHUNK_NAME ":%d.", ERROR_BYTES_MAX, text,
                digest_of(script->body).text, script->error_line);
    sandbox_unshield();
}

static void explain(struct script *script, enum sandbox_outcome outcome, size_t bytes_max)
{
    struct buffer *reply = &script->reply;
    buffer_clear(reply);
    if (outcome == SANDBOX_OUT_OF_TIME)
        reply_error(reply, "ERR the script was stopped after script_timeout_ms (%u ms)",
                    (unsigned)script->context->server->settings->script_timeout_ms);
    else if (outcome == SANDBOX_OUT_OF_MEMORY)
        reply_error(reply, "ERR the script was stopped for needing more than %s of memory",
                    size_text(bytes_max).text);
    else if (outcome == SANDBOX_FAILED)
        reply_error(reply, "ERR the script's sandbox could not be set up");
}

/* A node that ran a long queue of slow scripts in one turn would be taken for dead. */
static void run_in_sandbox(struct script *script, void (*run)(lua_State *lua))
{
    struct redis_server *server = script->context->server;
    if (server->scripts->stalled_ns >= STALL_NS_MAX) {
        reply_error(&script->reply,
                    "BUSY slow scripts are holding up the node; this one was not run");
        return;
    }
    size_t bytes_max = server->settings->memory / MEMORY_DIVISOR + MEMORY_EXTRA_BYTES;
    uint64_t *ns_left = &script->context->script_ns_left;
    uint64_t had_ns = *ns_left;
    struct sandbox_job job = {open_state, run, bytes_max,
                              MIN(bytes_max / KEPT_DIVISOR, KEPT_BYTES_MAX)};
    running = script;
    enum sandbox_outcome outcome = sandbox_run(&job, ns_left);
    running = NULL;
    script->context->scripts_ended += run == run_main && outcome != SANDBOX_ABANDONED;
    if (had_ns > *ns_left + SLOW_NS || outcome == SANDBOX_OUT_OF_TIME)
        server->scripts->stalled_ns += had_ns - *ns_left;
    if (outcome != SANDBOX_DONE)
        explain(script, outcome, bytes_max);
}

bool script_check(struct script *script)
{
    if (read_shebang(script))
        run_in_sandbox(script, check_main);
    return buffer_length(&script->reply) == 0;
}

void script_run(struct script *script)
{
    if (!read_shebang(script))
        return;
    nested_open(&script->session, script->context, RESP2, script->database);
    run_in_sandbox(script, run_main);
    nested_close(&script->session);
}

void script_free(struct script *script)
{
    buffer_free(&script->reply);
    buffer_free(&script->wanted_key);
}
