/* CLIENT: the connections to this node's Redis port. */
#include "node/redis/commands/server.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/units.h"

enum {
    CLIENT_NAME_BYTES_MAX = 1024
};

bool client_set_name(struct redis_session *session, struct slice name)
{
    for (size_t i = 0; i < name.length; i++) {
        if (name.data[i] < '!' || name.data[i] > '~') {
            reply_error(session_reply(session),
                        "ERR Client names cannot contain spaces, newlines or special characters.");
            return false;
        }
    }
    if (name.length > CLIENT_NAME_BYTES_MAX) {
        reply_error(session_reply(session), "ERR the client name is longer than %d bytes",
                    CLIENT_NAME_BYTES_MAX);
        return false;
    }
    buffer_free(&session->name);
    buffer_add(&session->name, name);
    return true;
}

static void set_name(struct redis_session *session)
{
    if (client_set_name(session, session->words[2]))
        reply_simple(session_reply(session), "OK");
}

static void get_name(struct redis_session *session)
{
    if (buffer_length(&session->name) == 0)
        reply_null(session_reply(session), session->resp);
    else
        reply_bulk(session_reply(session), buffer_slice(&session->name));
}

static void get_id(struct redis_session *session)
{
    reply_integer(session_reply(session), (int64_t)session->connection.id);
}

/* The list holds memcached's connections too, which are no Redis sessions. */
static bool is_open_client(const struct redis_session *caller, const struct connection *connection)
{
    return connection->protocol == caller->connection.protocol &&
           connection->transport.descriptor >= 0;
}

struct redis_session *client_find(const struct redis_session *caller, uint64_t id)
{
    struct connection *each;
    TAILQ_FOREACH (each, &caller->connection.all->list, link) {
        if (each->id == id && is_open_client(caller, each))
            return redis_session_of(&each->pipeline);
    }
    return NULL;
}

/* No client is of another type. */
enum client_type {
    CLIENT_NORMAL = 1 << 0,
    CLIENT_SUBSCRIBER = 1 << 1,
    CLIENT_ANY = CLIENT_NORMAL | CLIENT_SUBSCRIBER,
};

static enum client_type type_of(struct connection *connection)
{
    return recipient_subscription_count(redis_session_of(&connection->pipeline)->recipient) > 0
               ? CLIENT_SUBSCRIBER
               : CLIENT_NORMAL;
}

static void describe_listening(const struct redis_session *client, struct buffer *text)
{
    static const struct recipient none;
    const struct recipient *recipient = client->recipient != NULL ? client->recipient : &none;
    bool is_subscriber = recipient_subscription_count(recipient) > 0;
    bool is_in_multi = client->transaction.is_open || client->transaction.running != NULL;
    buffer_printf(
        text, " flags=%s%s%s%s%s%s%s db=%u sub=%zu psub=%zu ssub=%zu",
        recipient->is_monitor ? "O" : "", is_subscriber ? "P" : "", is_in_multi ? "x" : "",
        recipient->tracking.is_on ? "t" : "", recipient->has_broken_redirect ? "R" : "",
        recipient->tracking.is_broadcast ? "B" : "",
        recipient->is_monitor || is_subscriber || is_in_multi || recipient->tracking.is_on ? ""
                                                                                           : "N",
        client->database, recipient->interests[INTEREST_CHANNEL].count,
        recipient->interests[INTEREST_PATTERN].count,
        recipient->interests[INTEREST_SHARD_CHANNEL].count);
}

static void describe(struct connection *connection, struct buffer *text)
{
    const struct redis_session *client = redis_session_of(&connection->pipeline);
    const struct pipeline *pipeline = &connection->pipeline;
    struct slice name = buffer_slice(&client->name);
    uint64_t now_ms = cluster_now_ms(pipeline->all->keyspace->cluster);
    buffer_printf(text, "id=%" PRIu64 " addr=%s laddr=%s fd=%d name=%.*s", connection->id,
                  connection_address(connection, false).text,
                  connection_address(connection, true).text, connection->transport.descriptor,
                  (int)name.length, name.data);
    buffer_printf(text, " age=%" PRIu64 " idle=%" PRIu64, (now_ms - connection->opened_ms) / 1000,
                  (now_ms - connection->progress_ms) / 1000);
    describe_listening(client, text);
    buffer_printf(text, " multi=%ld",
                  client->transaction.is_open ? (long)client->transaction.count : -1);
    buffer_printf(text, " qbuf=%zu qbuf-free=%zu argv-mem=0 obl=0 oll=%zu omem=%zu tot-mem=%zu",
                  buffer_length(&pipeline->input), pipeline->input.capacity - pipeline->input.end,
                  pipeline->step_count, buffer_length(&pipeline->output),
                  sizeof *client + pipeline_bytes(pipeline));
    buffer_printf(text, " events=%s%s cmd=%s user=default redir=%" PRId64 " resp=%d\n",
                  connection->is_reading ? "r" : "", connection->is_writing ? "w" : "",
                  client->command != NULL ? client->command->name : "NULL", client_redirect(client),
                  (int)client->resp);
}

static void info(struct redis_session *session)
{
    struct buffer text = {0};
    describe(&session->connection, &text);
    session_reply_report(session, &text);
}

/* On false it has replied that the type is unknown. */
static bool read_type(struct redis_session *session, struct slice word, unsigned *types)
{
    *types = slice_is_word(word, "normal")   ? CLIENT_NORMAL
             : slice_is_word(word, "pubsub") ? CLIENT_SUBSCRIBER
                                             : 0;
    if (*types != 0 || slice_is_word(word, "master") || slice_is_word(word, "replica") ||
        slice_is_word(word, "slave"))
        return true;
    reply_error(session_reply(session), "ERR Unknown client type '%.*s'",
                command_quoted_length(word), word.data);
    return false;
}

static int compare_ids(const void *a, const void *b)
{
    return (*(const int64_t *)a > *(const int64_t *)b) -
           (*(const int64_t *)a < *(const int64_t *)b);
}

/* `ids` is sorted, or NULL for all the clients. */
static void list_clients(struct redis_session *session, unsigned types, const int64_t *ids,
                         size_t count)
{
    struct buffer text = {0};
    struct connection *each;
    TAILQ_FOREACH (each, &session->connection.all->list, link) {
        int64_t id = (int64_t)each->id;
        if (is_open_client(session, each) && (type_of(each) & types) &&
            (ids == NULL || bsearch(&id, ids, count, sizeof id, compare_ids) != NULL))
            describe(each, &text);
    }
    session_reply_report(session, &text);
}

static void list_by_id(struct redis_session *session)
{
    size_t count = 0;
    int64_t *ids = must_calloc(session->count - 3, sizeof *ids);
    while (3 + count < session->count && parse_integer(session->words[3 + count], &ids[count]))
        count++;
    qsort(ids, count, sizeof *ids, compare_ids);
    if (3 + count < session->count)
        reply_error(session_reply(session), "ERR Invalid client ID");
    else
        list_clients(session, CLIENT_ANY, ids, count);
    free(ids);
}

static void list(struct redis_session *session)
{
    unsigned types = CLIENT_ANY;
    if (!session_await_idle(session))
        return;
    if (session->count > 3 && slice_is_word(session->words[2], "id")) {
        list_by_id(session);
    } else if (session->count != 2 &&
               (session->count != 4 || !slice_is_word(session->words[2], "type"))) {
        session_syntax_error(session);
    } else if (session->count == 2 || read_type(session, session->words[3], &types)) {
        list_clients(session, types, NULL, 0);
    }
}

/* Which clients to close. What is zero or NULL does not narrow it. */
struct filter {
    int64_t id;
    const struct slice *address;
    const struct slice *local_address;
    unsigned types;
    bool skips_caller;
};

/* Takes a name and its value. On false it has replied with why not. */
static bool narrow(struct redis_session *session, const struct slice *pair, struct filter *filter)
{
    if (slice_is_word(pair[0], "type"))
        return read_type(session, pair[1], &filter->types);
    if (slice_is_word(pair[0], "id")) {
        if (parse_integer(pair[1], &filter->id) && filter->id > 0)
            return true;
        reply_error(session_reply(session), "ERR client-id should be greater than 0");
        return false;
    }
    if (slice_is_word(pair[0], "user")) {
        if (slice_equal(pair[1], slice_of("default")))
            return true;
        reply_error(session_reply(session), "ERR No such user '%.*s'",
                    command_quoted_length(pair[1]), pair[1].data);
        return false;
    }
    if (slice_is_word(pair[0], "addr")) {
        filter->address = &pair[1];
    } else if (slice_is_word(pair[0], "laddr")) {
        filter->local_address = &pair[1];
    } else if (slice_is_word(pair[0], "skipme") &&
               (slice_is_word(pair[1], "yes") || slice_is_word(pair[1], "no"))) {
        filter->skips_caller = slice_is_word(pair[1], "yes");
    } else {
        session_syntax_error(session);
        return false;
    }
    return true;
}

static bool passes(struct connection *connection, const struct filter *filter)
{
    return (type_of(connection) & filter->types) &&
           (filter->id == 0 || (uint64_t)filter->id == connection->id) &&
           (filter->address == NULL ||
            slice_equal(*filter->address, slice_of(connection_address(connection, false).text))) &&
           (filter->local_address == NULL ||
            slice_equal(*filter->local_address,
                        slice_of(connection_address(connection, true).text)));
}

static int64_t close_clients(struct redis_session *session, const struct filter *filter)
{
    int64_t count = 0;
    struct connection *each;
    TAILQ_FOREACH (each, &session->connection.all->list, link) {
        bool is_caller = each->id == session->connection.id;
        if ((is_caller && filter->skips_caller) || !is_open_client(session, each) ||
            !passes(each, filter))
            continue;
        if (is_caller)
            session->is_quitting = true;
        else
            connection_close(each);
        count++;
    }
    return count;
}

static void kill_clients(struct redis_session *session)
{
    struct filter filter = {.types = CLIENT_ANY, .skips_caller = session->count > 3};
    if (session->count == 3) {
        filter.address = &session->words[2];
        if (close_clients(session, &filter) > 0)
            reply_simple(session_reply(session), "OK");
        else
            reply_error(session_reply(session), "ERR No such client");
        return;
    }
    for (size_t i = 2; i + 1 < session->count; i += 2) {
        if (!narrow(session, &session->words[i], &filter))
            return;
    }
    if (session->count % 2 != 0)
        session_syntax_error(session);
    else
        reply_integer(session_reply(session), close_clients(session, &filter));
}

/* For a mode that cannot be changed. The variant says whether it is always on. */
static void keep_mode(struct redis_session *session)
{
    const char *mode = session->command->variant ? "ON" : "OFF";
    if (session->count == 3 && slice_is_word(session->words[2], mode))
        reply_simple(session_reply(session), "OK");
    else
        reply_error(session_reply(session), "ERR Hearsay supports '%s' only with %s",
                    session->command->name, mode);
}

enum {
    SUBCOMMAND = COMMAND_CHILD | COMMAND_NOSCRIPT
};

const struct command client_commands[] = {
    {"client", -2, COMMAND_PARENT},
    {"client|id", 2, SUBCOMMAND, NO_KEYS, get_id},
    {"client|getname", 2, SUBCOMMAND, NO_KEYS, get_name},
    {"client|setname", 3, SUBCOMMAND, NO_KEYS, set_name},
    {"client|info", 2, SUBCOMMAND, NO_KEYS, info},
    {"client|list", -2, SUBCOMMAND | COMMAND_ADMIN, NO_KEYS, list},
    {"client|kill", -3, SUBCOMMAND | COMMAND_ADMIN, NO_KEYS, kill_clients},
    {"client|reply", 3, SUBCOMMAND, NO_KEYS, keep_mode, true},
    {"client|no-evict", 3, SUBCOMMAND | COMMAND_ADMIN, NO_KEYS, keep_mode, false},
    {"client|help", 2, COMMAND_CHILD, NO_KEYS, list_subcommands},
    {0},
};
