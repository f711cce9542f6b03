/* SLOWLOG, MONITOR and LATENCY: what this node's clients ask for, and what of it is slow. */
#include "node/redis/commands/server.h"

#include "common/alloc.h"
#include "common/text.h"
#include "common/units.h"
#include "node/redis/push/monitors.h"

enum {
    USUAL_ENTRIES = 10
};

static struct slowlog *slowlog_of(const struct redis_session *session)
{
    return &session->server->connections->slowlog;
}

static void reply_slow_command(struct buffer *out, const struct slow_command *entry)
{
    struct buffer word = {0};
    reply_array(out, 6);
    reply_integer(out, (int64_t)entry->id);
    reply_integer(out, (int64_t)(entry->logged_ms / 1000));
    reply_integer(out, (int64_t)entry->duration_us);
    reply_array(out, entry->word_count);
    for (struct reader reader = reader_of(entry->words); reader_more(&reader);) {
        buffer_clear(&word);
        text_escape(&word, read_bytes(&reader));
        reply_bulk(out, buffer_slice(&word));
    }
    reply_bulk(out, entry->address);
    reply_bulk(out, entry->client_name);
    buffer_free(&word);
}

/* A command is logged once its time is known, so each of these waits for those before it. */
static void get_entries(struct redis_session *session)
{
    const struct slowlog *log = slowlog_of(session);
    int64_t wanted = USUAL_ENTRIES;
    if (!session_await_idle(session))
        return;
    if (session->count > 3) {
        session_subcommand_error(session, "SLOWLOG");
    } else if (session->count == 3 && (!parse_integer(session->words[2], &wanted) || wanted < -1)) {
        reply_error(session_reply(session), "ERR count should be greater than or equal to -1");
    } else {
        struct buffer *out = session_reply(session);
        size_t count = wanted < 0 ? log->count : MIN((size_t)wanted, log->count);
        reply_array(out, count);
        for (size_t age = 0; age < count; age++)
            reply_slow_command(out, slowlog_at(log, age));
    }
}

static void count_entries(struct redis_session *session)
{
    if (session_await_idle(session))
        reply_integer(session_reply(session), (int64_t)slowlog_of(session)->count);
}

static void drop_entries(struct redis_session *session)
{
    if (!session_await_idle(session))
        return;
    slowlog_clear(slowlog_of(session));
    reply_simple(session_reply(session), "OK");
}

static void monitor(struct redis_session *session)
{
    monitors_set(session_recipient(session), true);
    reply_simple(session_reply(session), "OK");
}

/* No latency events are recorded, as in a Redis whose `latency-monitor-threshold` is left at 0. */
static void latest_events(struct redis_session *session)
{
    reply_array(session_reply(session), 0);
}

enum {
    SUBCOMMAND = COMMAND_CHILD | COMMAND_ADMIN
};

const struct command diagnosis_commands[] = {
    {"slowlog", -2, COMMAND_PARENT},
    {"slowlog|get", -2, SUBCOMMAND, NO_KEYS, get_entries},
    {"slowlog|len", 2, SUBCOMMAND, NO_KEYS, count_entries},
    {"slowlog|reset", 2, SUBCOMMAND, NO_KEYS, drop_entries},
    {"slowlog|help", 2, COMMAND_CHILD, NO_KEYS, list_subcommands},
    {"monitor", 1, COMMAND_ADMIN | COMMAND_NOSCRIPT, NO_KEYS, monitor},
    {"latency", -2, COMMAND_PARENT},
    {"latency|latest", 2, SUBCOMMAND | COMMAND_NOSCRIPT, NO_KEYS, latest_events},
    {"latency|help", 2, COMMAND_CHILD, NO_KEYS, list_subcommands},
    {0},
};
