/* The `redis` table that scripts call. */
#include "node/redis/script/script.h"

#include <stdio.h>

#include "common/alloc.h"
#include "common/log.h"
#include "node/redis/script/bodies.h"
#include "node/redis/script/numbers.h"
#include "node/redis/script/values.h"

enum {
    LEVEL_DEBUG,
    LEVEL_VERBOSE,
    LEVEL_NOTICE,
    LEVEL_WARNING,
    LOGGED_LINES_MAX = 16,
    LOGGED_BYTES_MAX = 512,
    REPLICATE_ALL = 3,
    FEW_WORDS = 32,
    LISTED_BYTES_MAX = 32 << 10,
    COMPARISONS_MAX = 1 << 20,
};

static struct script *script_of(lua_State *lua)
{
    return *(struct script **)lua_touserdata(lua, lua_upvalueindex(1));
}

static int push_error(lua_State *lua, const char *text)
{
    lua_pushstring(lua, text);
    value_wrap(lua, "err");
    return 1;
}

static int raise_error(lua_State *lua, const char *text)
{
    push_error(lua, text);
    return lua_error(lua);
}

/* Lists the arguments. Numbers keep more digits than Lua would give. */
static bool read_words(lua_State *lua, struct slice *words, int count)
{
    for (int i = 1; i <= count; i++) {
        if (lua_type(lua, i) == LUA_TNUMBER) {
            char text[NUMBER_TEXT_MAX];
            push_slice(lua, number_format(text, lua_tonumber(lua, i), 17));
            lua_replace(lua, i);
        }
        words[i - 1] = slice_at(lua, i);
        if (words[i - 1].data == NULL)
            return false;
    }
    return true;
}

/* Stops a script that has no position at its first use of a key. It can have written nothing
 * yet, so it is safe to start it again at the key's owner. */
static void move_to_key(struct script *script, struct slice key)
{
    sandbox_shield();
    buffer_add(&script->wanted_key, key);
    sandbox_unshield();
    sandbox_shield();
    script->wants_key = true;
    sandbox_abandon(SANDBOX_ABANDONED);
}

static void stop_if_void(const struct script *script)
{
    if (exec_context_is_void(script->context))
        sandbox_abandon(SANDBOX_ABANDONED);
}

static const char *objection(lua_State *lua, struct script *script, const struct command *command,
                             const struct slice *words, size_t count)
{
    if (command == NULL && command_named(words[0]) == NULL)
        return "ERR Unknown Redis command called from script";
    if (command == NULL)
        return "ERR Wrong number of args calling Redis command from script";
    if (command->flags & COMMAND_NOSCRIPT)
        return "ERR This Redis command is not allowed from script";
    if ((command->flags & (COMMAND_WRITE | COMMAND_PUBLISHES)) && script->is_read_only)
        return "ERR Write commands are not allowed from read-only scripts.";
    struct exec_context *context = script->context;
    uint32_t position;
    enum spread spread = command_spread(
        command, words, count, script->session.connection.pipeline.all->key_position, &position);
    if ((command->flags & COMMAND_GLOBAL) && !session_may_go_wide(&script->session))
        spread = SPREAD_MANY;
    if (spread == SPREAD_ONE && context->position == NULL)
        move_to_key(script, command_first_key(command, words, count));
    if (spread == SPREAD_NONE || (spread == SPREAD_ONE && position == *context->position))
        return NULL;
    context->has_strayed = true;
    stop_if_void(script);
    const struct member *old = session_old_member(&script->session);
    if (old == NULL)
        return "CROSSSLOT This script uses a key that is not in KEYS; declare it there";
    return lua_pushfstring(lua,
                           "CROSSSLOT This script's keys don't hash to the same slot, which needs "
                           "release 0.3 on every member; upgrade %s",
                           old->name);
}

static bool is_declared(const struct script *script, struct slice key)
{
    for (size_t i = 0; i < script->key_count; i++) {
        if (slice_equal(script->arguments[i], key))
            return true;
    }
    return false;
}

/* The declared keys were tracked before the script was sent. */
static void list_undeclared_keys(const struct script *script, struct key_list keys)
{
    struct effects *effects = &script->context->effects;
    for (size_t i = 0; i < keys.count && !effects->has_too_many_reads; i++) {
        if (!is_declared(script, key_list_at(&keys, i)))
            pack_bytes(&effects->unlisted_reads, key_list_at(&keys, i));
        effects->has_too_many_reads = buffer_length(&effects->unlisted_reads) > LISTED_BYTES_MAX ||
                                      keys.count * script->key_count > COMPARISONS_MAX;
    }
    if (effects->has_too_many_reads)
        buffer_free(&effects->unlisted_reads);
}

/* Pushes the reply, and returns whether it is not an error. */
static bool run_command(lua_State *lua)
{
    struct script *script = script_of(lua);
    int given = lua_gettop(lua);
    size_t count = (size_t)given;
    if (given < 1)
        return !push_error(lua, "ERR Please specify at least one argument for this redis lib call");
    struct slice few[FEW_WORDS];
    struct slice *words = count <= FEW_WORDS ? few : lua_newuserdata(lua, count * sizeof *words);
    if (!read_words(lua, words, given))
        return !push_error(lua, "ERR Lua redis lib command arguments must be strings or integers");
    const struct command *command = command_for(words, count);
    const char *feature = command == NULL ? command_missing_feature(words[0]) : NULL;
    if (feature != NULL)
        return !push_error(
            lua,
            lua_pushfstring(
                lua, "ERR Unknown Redis command called from script: Hearsay does not support %s",
                feature));
    const char *why = objection(lua, script, command, words, count);
    if (why != NULL)
        return !push_error(lua, why);
    sandbox_shield();
    if (script->context->lists_reads && (command->flags & COMMAND_READONLY))
        list_undeclared_keys(script, command_keys(command, words, count));
    struct slice reply =
        nested_run(&script->session, command, words, count, script->context->reply_bytes_max);
    stop_if_void(script);
    sandbox_unshield();
    bool is_error = reply.data[0] == '-';
    value_push(lua, &reply);
    return !is_error;
}

static int call(lua_State *lua)
{
    return run_command(lua) ? 1 : lua_error(lua);
}

static int protected_call(lua_State *lua)
{
    run_command(lua);
    return 1;
}

static bool has_one_string(lua_State *lua)
{
    return lua_gettop(lua) == 1 && lua_type(lua, 1) == LUA_TSTRING;
}

/* Its first word is the code, unless that is all there is. */
static int error_reply(lua_State *lua)
{
    if (!has_one_string(lua))
        return push_error(lua, "ERR wrong number or type of arguments");
    const char *text = lua_tostring(lua, 1);
    text += text[0] == '-';
    return push_error(lua, strchr(text, ' ') != NULL ? text : lua_pushfstring(lua, "ERR %s", text));
}

static int status_reply(lua_State *lua)
{
    if (!has_one_string(lua))
        return push_error(lua, "ERR wrong number or type of arguments");
    value_wrap(lua, "ok");
    return 1;
}

static int sha1hex(lua_State *lua)
{
    if (lua_gettop(lua) != 1)
        return raise_error(lua, "ERR wrong number of arguments");
    lua_pushstring(lua, digest_of(lua_isstring(lua, 1) ? slice_at(lua, 1) : slice_of("")).text);
    return 1;
}

static int write_log(lua_State *lua)
{
    int count = lua_gettop(lua);
    if (count < 2)
        return raise_error(lua, "ERR redis.log() requires two arguments or more.");
    if (!lua_isnumber(lua, 1))
        return raise_error(lua, "ERR First argument must be a number (log level).");
    lua_Integer level = lua_tointeger(lua, 1);
    if (level < LEVEL_DEBUG || level > LEVEL_WARNING)
        return raise_error(lua, "ERR Invalid debug level.");
    if (level < LEVEL_NOTICE || script_of(lua)->logged_lines == LOGGED_LINES_MAX)
        return 0;
    script_of(lua)->logged_lines++;
    char line[LOGGED_BYTES_MAX] = "";
    for (int i = 2; i <= count; i++) {
        size_t used = strlen(line);
        if (lua_isstring(lua, i))
            snprintf(line + used, sizeof line - used, " %s", lua_tostring(lua, i));
    }
    sandbox_shield();
    log_line(level == LEVEL_WARNING ? LOG_WARNING : LOG_INFO, "a script says:%s", line);
    sandbox_unshield();
    return 0;
}

static int set_resp(lua_State *lua)
{
    if (lua_gettop(lua) != 1)
        return raise_error(lua, "ERR redis.setresp() requires one argument.");
    lua_Integer resp = lua_tointeger(lua, 1);
    if (resp != RESP2 && resp != RESP3)
        return raise_error(lua, "ERR RESP version must be 2 or 3.");
    script_of(lua)->session.resp = (enum resp)resp;
    return 0;
}

/* Effects are what is replicated, always. */
static int replicate_commands(lua_State *lua)
{
    lua_pushboolean(lua, true);
    return 1;
}

static int set_replication(lua_State *lua)
{
    if (lua_tointeger(lua, 1) != REPLICATE_ALL)
        return raise_error(lua, "ERR Hearsay replicates every write; only REPL_ALL is supported");
    return 0;
}

void script_open_api(lua_State *lua, struct script **running)
{
    static const luaL_Reg functions[] = {
        {"call", call},
        {"pcall", protected_call},
        {"error_reply", error_reply},
        {"status_reply", status_reply},
        {"sha1hex", sha1hex},
        {"log", write_log},
        {"setresp", set_resp},
        {"replicate_commands", replicate_commands},
        {"set_repl", set_replication},
    };
    static const struct {
        const char *name;
        int value;
    } constants[] = {
        {"LOG_DEBUG", LEVEL_DEBUG},   {"LOG_VERBOSE", LEVEL_VERBOSE},
        {"LOG_NOTICE", LEVEL_NOTICE}, {"LOG_WARNING", LEVEL_WARNING},
        {"REPL_ALL", REPLICATE_ALL},  {"REDIS_VERSION_NUM", REDIS_VERSION_NUMBER},
    };
    lua_createtable(lua, 0, COUNT_OF(functions) + COUNT_OF(constants));
    for (size_t i = 0; i < COUNT_OF(functions); i++) {
        lua_pushlightuserdata(lua, running);
        lua_pushcclosure(lua, functions[i].func, 1);
        lua_setfield(lua, -2, functions[i].name);
    }
    for (size_t i = 0; i < COUNT_OF(constants); i++) {
        lua_pushinteger(lua, constants[i].value);
        lua_setfield(lua, -2, constants[i].name);
    }
    lua_pushliteral(lua, REDIS_VERSION);
    lua_setfield(lua, -2, "REDIS_VERSION");
}
