/* "stats": this node's own figures, under memcached's names. A client that adds up a pool's items
 * and hits so gets the cluster's. */
#include <unistd.h>

#include "common/alloc.h"
#include "common/timing.h"
#include "common/units.h"
#include "node/memcached/session.h"
#include "node/node.h"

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

static void write_general(const struct node *node, stat_writer *write, void *context)
{
    const struct keyspace *keyspace = &node->keyspace;
    const struct member *self = membership_local(cluster_membership(keyspace->cluster));
    struct store_stats store = store_stats(keyspace->store);
    const struct figure figures[] = {
        {"pid", (uint64_t)getpid()},
        {"uptime", (cluster_now_ms(keyspace->cluster) - self->started_ms) / 1000},
        {"time", wall_ms() / 1000},
        {"pointer_size", sizeof(void *) * 8},
        {"threads", 1},
        {"max_connections", node->connections.max_count},
        {"curr_connections", node->connections.count},
        {"total_connections", node->connections.opened_count},
        {"cmd_get", keyspace->hits + keyspace->misses},
        {"cmd_set", keyspace->writes},
        {"get_hits", keyspace->hits},
        {"get_misses", keyspace->misses},
        {"limit_maxbytes", node->settings->memory},
        {"bytes", store.bytes},
        {"curr_items", store_count(keyspace->store, 0, cluster_served_arcs(keyspace->cluster))},
        {"evictions", store.evictions},
        {"reclaimed", store.expirations},
    };
    write_figures(figures, 3, write, context);
    write(context, "version", MEMCACHED_VERSION);
    write_figures(figures + 3, COUNT_OF(figures) - 3, write, context);
}

static void write_settings(const struct node *node, stat_writer *write, void *context)
{
    const struct settings *settings = node->settings;
    const struct figure figures[] = {
        {"maxbytes", settings->memory},
        {"maxconns", node->connections.max_count},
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
        write_general(session->connection.all->node, write, context);
    else if (slice_equal(group, slice_of("settings")))
        write_settings(session->connection.all->node, write, context);
    else
        return false;
    return true;
}
