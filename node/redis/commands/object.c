/* OBJECT: how a key is kept, in the nearest of Redis's terms. */
#include "common/units.h"
#include "node/redis/commands/tables.h"

enum {
    EMBEDDED_BYTES_MAX = 44,
    PACKED_BYTES_MAX = 4096,
};

enum question {
    ASK_ENCODING,
    ASK_REFERENCES,
    ASK_FREQUENCY,
    ASK_IDLE_TIME,
};

static const char *encoding_of(const struct result *result)
{
    if (result->type == ENTRY_LIST)
        return "quicklist";
    if (result->type == ENTRY_SET)
        return result->version != 0 ? "intset" : "hashtable";
    if (result->type != ENTRY_STRING && result->number <= PACKED_BYTES_MAX)
        return "listpack";
    if (result->type != ENTRY_STRING)
        return result->type == ENTRY_SORTED_SET ? "skiplist" : "hashtable";
    if (parse_integer(result->value, &(int64_t){0}))
        return "int";
    return result->number <= EMBEDDED_BYTES_MAX ? "embstr" : "raw";
}

static void render_object(struct pipeline *pipeline, const struct step *step,
                          const struct result *result)
{
    struct buffer *out = &pipeline->output;
    if (result->status != STATUS_OK)
        render_value(pipeline, step, result);
    else if (step->argument == ASK_ENCODING)
        reply_text(out, encoding_of(result));
    else if (step->argument == ASK_IDLE_TIME)
        reply_error(out, "ERR Hearsay counts reads instead of timing them, so idle time is not "
                         "tracked; see OBJECT FREQ");
    else
        reply_integer(out, step->argument == ASK_FREQUENCY ? result->flags : 1);
}

/* The variant is the question. */
static void object(struct redis_session *session)
{
    session_add(session, OP_EXAMINE, session->words[2], render_object)->argument =
        session->command->variant;
}

enum {
    ASKS = COMMAND_CHILD | COMMAND_READONLY | COMMAND_RECENT
};

const struct command object_commands[] = {
    {"object", -2, COMMAND_PARENT},
    {"object|encoding", 3, ASKS, {2, 2, 1}, object, ASK_ENCODING},
    {"object|refcount", 3, ASKS, {2, 2, 1}, object, ASK_REFERENCES},
    {"object|freq", 3, ASKS, {2, 2, 1}, object, ASK_FREQUENCY},
    {"object|idletime", 3, ASKS, {2, 2, 1}, object, ASK_IDLE_TIME},
    {"object|help", 2, COMMAND_CHILD, NO_KEYS, list_subcommands},
    {0},
};
