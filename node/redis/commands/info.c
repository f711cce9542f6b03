/* INFO and CONFIG: this node's figures and settings, under Redis's names. */
#include "node/redis/commands/server.h"

#include <inttypes.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/alloc.h"
#include "common/timing.h"
#include "common/units.h"

enum {
    PATTERNS_MAX = 256
};

static const struct keyspace *keyspace_of(const struct redis_server *server)
{
    return server->connections->pipelines->keyspace;
}

static void add_text(struct buffer *text, const char *name, const char *value)
{
    buffer_printf(text, "%s:%s\r\n", name, value);
}

static void add_count(struct buffer *text, const char *name, uint64_t value)
{
    buffer_printf(text, "%s:%" PRIu64 "\r\n", name, value);
}

static void add_size(struct buffer *text, const char *name, uint64_t bytes)
{
    add_count(text, name, bytes);
    buffer_printf(text, "%s_human:%.2fM\r\n", name, (double)bytes / (1 << 20));
}

/* Redis's nearest: any key may go, and those that are read often stay. */
static const char *eviction_policy(const struct settings *settings)
{
    static const char *const policies[] = {[EVICTION_OFF] = "noeviction",
                                           [EVICTION_ON] = "allkeys-lfu",
                                           [EVICTION_VOLATILE] = "volatile-lfu"};
    return policies[settings->eviction];
}

/* Clients that choose their mode by `redis_mode` must not lose SELECT and MGET across slots. */
static void add_server(const struct redis_server *server, struct buffer *text)
{
    uint64_t seconds = (steady_ms() - server->started_ms) / 1000;
    add_text(text, "redis_version", REDIS_VERSION);
    add_text(text, "hearsay_version", PACKAGE_VERSION);
    add_text(text, "redis_mode", "standalone");
    add_count(text, "arch_bits", sizeof(void *) * 8);
    add_count(text, "process_id", (uint64_t)getpid());
    add_text(text, "run_id",
             redis_id_of(membership_local(cluster_membership(keyspace_of(server)->cluster))).text);
    add_count(text, "tcp_port", server->settings->redis_port);
    add_count(text, "uptime_in_seconds", seconds);
    add_count(text, "uptime_in_days", seconds / 86400);
}

static void add_clients(const struct redis_server *server, struct buffer *text)
{
    add_count(text, "connected_clients", server->connections->counters.open);
    add_count(text, "maxclients", server->connections->counters.limit);
    add_count(text, "blocked_clients", 0);
    add_count(text, "tracking_clients", server->recipients->tracker_count);
}

static void add_memory(const struct redis_server *server, struct buffer *text)
{
    add_size(text, "used_memory", ceiling_used_bytes(server->connections->pipelines->ceiling));
    add_size(text, "maxmemory", server->settings->memory);
    add_text(text, "maxmemory_policy", eviction_policy(server->settings));
}

/* A node that is still receiving its arcs answers for them all the same, so it is never loading. */
static void add_persistence(const struct redis_server *server, struct buffer *text)
{
    (void)server;
    add_count(text, "loading", 0);
    add_count(text, "rdb_bgsave_in_progress", 0);
    add_count(text, "aof_enabled", 0);
}

static void add_listening(const struct recipients *all, struct buffer *text)
{
    add_count(text, "pubsub_channels", all->interests[INTEREST_CHANNEL].count);
    add_count(text, "pubsub_patterns", all->interests[INTEREST_PATTERN].count);
    add_count(text, "pubsubshard_channels", all->interests[INTEREST_SHARD_CHANNEL].count);
    add_count(text, "tracking_total_keys", all->tracked.count);
    add_count(text, "tracking_total_prefixes", all->interests[INTEREST_PREFIX].count);
}

static void add_stats(const struct redis_server *server, struct buffer *text)
{
    const struct pipelines *pipelines = server->connections->pipelines;
    struct store_stats stats = store_stats(keyspace_of(server)->store);
    add_count(text, "total_connections_received", server->connections->counters.accepted);
    add_count(text, "total_commands_processed", pipelines->counters.commands);
    add_count(text, "total_net_input_bytes", server->connections->counters.received_bytes);
    add_count(text, "total_net_output_bytes", server->connections->counters.sent_bytes);
    add_count(text, "rejected_connections", server->connections->counters.refused);
    add_count(text, "total_forwarded", cluster_status(keyspace_of(server)->cluster).forwarded);
    add_count(text, "expired_keys", stats.expirations);
    add_count(text, "evicted_keys", stats.evictions);
    add_count(text, "keyspace_hits", keyspace_of(server)->hits);
    add_count(text, "keyspace_misses", keyspace_of(server)->misses);
    add_listening(server->recipients, text);
    add_count(text, "recent_longest_turn_us", timings_longest_turn_us(&pipelines->timings));
}

static void add_replication(const struct redis_server *server, struct buffer *text)
{
    (void)server;
    add_text(text, "role", "master");
    add_count(text, "connected_slaves", 0);
}

static void add_seconds(struct buffer *text, const char *name, struct timeval time)
{
    buffer_printf(text, "%s:%ld.%06ld\r\n", name, (long)time.tv_sec, (long)time.tv_usec);
}

static void add_cpu(const struct redis_server *server, struct buffer *text)
{
    struct rusage usage = {0};
    (void)server;
    getrusage(RUSAGE_SELF, &usage);
    add_seconds(text, "used_cpu_sys", usage.ru_stime);
    add_seconds(text, "used_cpu_user", usage.ru_utime);
}

static void add_tally(struct buffer *text, const char *name, struct call_tally tally)
{
    if (tally.calls > 0)
        buffer_printf(text, "cmdstat_%s:calls=%" PRIu64 ",usec=%" PRIu64 ",usec_per_call=%.2f\r\n",
                      name, tally.calls, tally.duration_ns / 1000,
                      (double)tally.duration_ns / 1000 / (double)tally.calls);
}

static void add_commandstats(const struct redis_server *server, struct buffer *text)
{
    for (size_t i = 0; command_at(i) != NULL; i++)
        add_tally(text, command_at(i)->name, server->tallies[i]);
    add_tally(text, "memcached", server->connections->memcached_tally);
}

static void add_cluster(const struct redis_server *server, struct buffer *text)
{
    add_count(text, "cluster_enabled", has_slots(server->settings));
}

static void add_keyspace(const struct redis_server *server, struct buffer *text)
{
    struct store *store = keyspace_of(server)->store;
    struct arc ring = {0, UINT32_MAX};
    size_t left = store_count(store, DATABASE_ALL, arcs_of(&ring));
    for (unsigned database = 0; database < CLIENT_DATABASES && left > 0; database++) {
        size_t held = store_count(store, database, arcs_of(&ring));
        left -= held;
        if (held == 0)
            continue;
        struct arcs served = cluster_served_arcs(keyspace_of(server)->cluster);
        size_t owned = store_count(store, database, served);
        struct expiring expiring = store_expiring(store, database, served);
        /* Tools read the first three by their places. */
        buffer_printf(text, "db%u:keys=%zu,expires=%zu,avg_ttl=%" PRIu64 ",replica_keys=%zu\r\n",
                      database, owned, expiring.count, expiring.mean_ttl_ms, held - owned);
    }
}

static bool wants_section(const struct redis_session *session, const char *title, bool is_usual)
{
    for (size_t i = 1; i < session->count; i++) {
        struct slice word = session->words[i];
        if (slice_is_word(word, title) || (is_usual && slice_is_word(word, "default")) ||
            slice_is_word(word, "all") || slice_is_word(word, "everything"))
            return true;
    }
    return is_usual && session->count == 1;
}

static void info(struct redis_session *session)
{
    static const struct {
        const char *title;
        void (*add)(const struct redis_server *server, struct buffer *text);
        bool is_extra; /* left out unless it is asked for */
    } sections[] = {
        {"Server", add_server},   {"Clients", add_clients},
        {"Memory", add_memory},   {"Persistence", add_persistence},
        {"Stats", add_stats},     {"Replication", add_replication},
        {"CPU", add_cpu},         {"Commandstats", add_commandstats, true},
        {"Cluster", add_cluster}, {"Keyspace", add_keyspace},
    };
    struct buffer text = {0};
    for (size_t i = 0; i < COUNT_OF(sections); i++) {
        if (!wants_section(session, sections[i].title, !sections[i].is_extra))
            continue;
        buffer_printf(&text, "%s# %s\r\n", buffer_length(&text) > 0 ? "\r\n" : "",
                      sections[i].title);
        sections[i].add(session->server, &text);
    }
    session_reply_report(session, &text);
}

static bool wants_parameter(const struct redis_session *session, const char *name)
{
    for (size_t i = 2; i < session->count; i++) {
        if (name_matches(session->words[i], name))
            return true;
    }
    return false;
}

static void config_get(struct redis_session *session)
{
    const struct redis_server *server = session->server;
    const struct settings *settings = server->settings;
    const struct {
        const char *name;
        const char *text; /* NULL for a number */
        uint64_t number;
    } parameters[] = {
        {"appendonly", "no"},
        {"bind", settings->bind},
        {"cluster-enabled", has_slots(settings) ? "yes" : "no"},
        {"databases", NULL, CLIENT_DATABASES},
        {"lua-time-limit", NULL, settings->script_timeout_ms},
        {"maxclients", NULL, server->connections->counters.limit},
        {"maxmemory", NULL, settings->memory},
        {"maxmemory-policy", eviction_policy(settings)},
        {"notify-keyspace-events", ""},
        {"port", NULL, settings->redis_port},
        {"proto-max-bulk-len", NULL, settings->max_value},
        {"save", ""},
        {"slowlog-log-slower-than", NULL, settings->slowlog_us},
        {"slowlog-max-len", NULL, SLOWLOG_ENTRIES_MAX},
        {"timeout", NULL, 0},
    };
    if (session->count > 2 + PATTERNS_MAX) {
        reply_error(session_reply(session), "ERR CONFIG GET takes at most %d patterns",
                    PATTERNS_MAX);
        return;
    }
    struct buffer pairs = {0};
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(parameters); i++) {
        if (!wants_parameter(session, parameters[i].name))
            continue;
        char digits[INTEGER_TEXT_MAX + 1] = {0};
        format_unsigned(digits, parameters[i].number);
        reply_text_field(&pairs, parameters[i].name,
                         parameters[i].text != NULL ? parameters[i].text : digits);
        count++;
    }
    reply_map(session_reply(session), session->resp, count);
    buffer_add(session_reply(session), buffer_slice(&pairs));
    buffer_free(&pairs);
}

static void config_set(struct redis_session *session)
{
    reply_error(session_reply(session),
                "ERR CONFIG SET is not supported: hearsayd takes its settings when it starts");
}

const struct command info_commands[] = {
    {"info", -1, 0, NO_KEYS, info},
    {"config", -2, COMMAND_PARENT},
    {"config|get", -3, COMMAND_CHILD | COMMAND_ADMIN | COMMAND_NOSCRIPT, NO_KEYS, config_get},
    {"config|set", -4, COMMAND_CHILD | COMMAND_ADMIN | COMMAND_NOSCRIPT, NO_KEYS, config_set},
    {"config|help", 2, COMMAND_CHILD, NO_KEYS, list_subcommands},
    {0},
};
