/* "stats": this node's own figures, under memcached's names. A client that adds up a pool's items
 * and hits so gets the cluster's. */
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/alloc.h"
#include "common/timing.h"
#include "common/units.h"
#include "node/memcached/session.h"
#include "node/settings/settings.h"

struct figure {
    const char *name;
    uint64_t value;
};

static void write_figures(const struct figure *figures, size_t count, stat_writer *write,
                          void *context)
{
    for (size_t i = 0; i < count; i++) {
        char digits[INTEGER_TEXT_MAX + 1] = {0};
        format_unsigned(digits, figures[i].value);
        write(context, figures[i].name, digits);
    }
}

static void write_usage(stat_writer *write, void *context)
{
    struct rusage usage = {0};
    getrusage(RUSAGE_SELF, &usage);
    const struct timeval times[] = {usage.ru_utime, usage.ru_stime};
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        char text[2 * INTEGER_TEXT_MAX];
        snprintf(text, sizeof text, "%ld.%06ld", (long)times[i].tv_sec, (long)times[i].tv_usec);
        write(context, i == 0 ? "rusage_user" : "rusage_system", text);
    }
}

static uint64_t attempts(const struct keyspace *keyspace, enum action action)
{
    const uint64_t *counts = keyspace->outcomes[action];
    return counts[STATUS_OK] + counts[STATUS_MISS] + counts[STATUS_UNMET];
}

static void write_outcomes(const struct keyspace *keyspace, stat_writer *write, void *context)
{
    const uint64_t(*counts)[STATUS_UNMET + 1] = keyspace->outcomes;
    const struct figure figures[] = {
        {"cmd_get", attempts(keyspace, ACTION_GET)},
        {"cmd_set", attempts(keyspace, ACTION_STORE) + attempts(keyspace, ACTION_SWAP)},
        {"cmd_flush", attempts(keyspace, ACTION_FLUSH)},
        {"cmd_touch", attempts(keyspace, ACTION_TOUCH)},
        {"get_hits", counts[ACTION_GET][STATUS_OK]},
        {"get_misses", counts[ACTION_GET][STATUS_MISS]},
        {"touch_hits", counts[ACTION_TOUCH][STATUS_OK]},
        {"touch_misses", counts[ACTION_TOUCH][STATUS_MISS]},
        {"delete_hits", counts[ACTION_DELETE][STATUS_OK]},
        {"delete_misses", counts[ACTION_DELETE][STATUS_MISS]},
        {"incr_hits", counts[ACTION_INCREMENT][STATUS_OK]},
        {"incr_misses", counts[ACTION_INCREMENT][STATUS_MISS]},
        {"decr_hits", counts[ACTION_DECREMENT][STATUS_OK]},
        {"decr_misses", counts[ACTION_DECREMENT][STATUS_MISS]},
        {"cas_hits", counts[ACTION_SWAP][STATUS_OK]},
        {"cas_misses", counts[ACTION_SWAP][STATUS_MISS]},
        {"cas_badval", counts[ACTION_SWAP][STATUS_UNMET]},
        {"total_items", counts[ACTION_STORE][STATUS_OK] + counts[ACTION_SWAP][STATUS_OK]},
    };
    write_figures(figures, COUNT_OF(figures), write, context);
}

static void write_general(const struct memcached_session *session, stat_writer *write,
                          void *context)
{
    const struct keyspace *keyspace = session->connection.pipeline.all->keyspace;
    const struct client_counters *clients = &session->connection.all->counters;
    const struct member *self = membership_local(cluster_membership(keyspace->cluster));
    struct store_stats store = store_stats(keyspace->store);
    const struct figure figures[] = {
        {"pid", (uint64_t)getpid()},
        {"uptime", (cluster_now_ms(keyspace->cluster) - self->started_ms) / 1000},
        {"time", wall_ms() / 1000},
        {"pointer_size", sizeof(void *) * 8},
        {"threads", 1},
        {"max_connections", clients->limit},
        {"curr_connections", clients->open},
        {"total_connections", clients->accepted},
        {"limit_maxbytes", session->settings->memory},
        {"bytes", store.bytes},
        {"curr_items", store_count(keyspace->store, 0, cluster_served_arcs(keyspace->cluster))},
        {"evictions", store.evictions},
        {"reclaimed", store.expirations},
    };
    write_figures(figures, 3, write, context);
    write(context, "version", MEMCACHED_VERSION);
    write(context, "libevent", event_get_version());
    write_figures(figures + 3, COUNT_OF(figures) - 3, write, context);
    write_usage(write, context);
    write_outcomes(keyspace, write, context);
}

static void write_settings(const struct memcached_session *session, stat_writer *write,
                           void *context)
{
    const struct settings *settings = session->settings;
    const struct figure figures[] = {
        {"maxbytes", settings->memory},
        {"maxconns", session->connection.all->counters.limit},
        {"tcpport", settings->memcached_port},
        {"udpport", 0},
        {"num_threads", 1},
        {"item_size_max", settings->max_value},
    };
    write_figures(figures, COUNT_OF(figures), write, context);
    write(context, "inter", settings->bind);
    write(context, "evictions", settings->eviction ? "on" : "off");
    write(context, "cas_enabled", "yes");
    write(context, "flush_enabled", "yes");
    write(context, "binding_protocol", "auto-negotiate");
}

bool memcached_stats(struct memcached_session *session, struct slice group, stat_writer *write,
                     void *context)
{
    if (group.length == 0)
        write_general(session, write, context);
    else if (slice_equal(group, slice_of("settings")))
        write_settings(session, write, context);
    else
        return false;
    return true;
}
