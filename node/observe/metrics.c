#include "node/observe/metrics.h"

#include <inttypes.h>

#include "common/alloc.h"

struct figure {
    const char *name; /* a counter's ends in _total */
    const char *help;
    double value;
};

static void declare(struct buffer *out, const char *name, const char *type, const char *help)
{
    buffer_printf(out, "# HELP hearsay_%s %s\n# TYPE hearsay_%s %s\n", name, help, name, type);
}

static void write_figures(struct buffer *out, const struct figure *figures, size_t count)
{
    for (const struct figure *figure = figures; figure < figures + count; figure++) {
        declare(out, figure->name, strstr(figure->name, "_total") != NULL ? "counter" : "gauge",
                figure->help);
        buffer_printf(out, "hearsay_%s %.15g\n", figure->name, figure->value);
    }
}

/* Names have no control characters, so only these two need escaping. */
static void write_label(struct buffer *out, const char *before, const char *value)
{
    buffer_printf(out, "%s=\"", before);
    for (; *value != '\0'; value++)
        buffer_printf(out, *value == '"' || *value == '\\' ? "\\%c" : "%c", *value);
    buffer_add_text(out, "\"");
}

static void write_cache(const struct status_sources *sources, struct buffer *out)
{
    const struct keyspace *keyspace = sources->keyspace;
    struct store_stats stats = store_stats(keyspace->store);
    struct cache_usage held = status_cache_usage(sources);
    const struct figure figures[] = {
        {"hits_total", "Reads served here that found their key.", (double)keyspace->hits},
        {"misses_total", "Reads served here that did not.", (double)keyspace->misses},
        {"evictions_total", "Items dropped for lack of memory.", (double)stats.evictions},
        {"expirations_total", "Items that expired.", (double)stats.expirations},
        {"keys", "Keys that this node serves.", (double)held.keys},
        {"replica_keys", "Keys that it holds for other members.", (double)held.replica_keys},
        {"tombstones", "Deleted keys that are still remembered.", (double)stats.tombstones},
        {"memory_used_bytes", "Items, index and buffers.", (double)held.bytes},
        {"memory_stored_bytes", "Items and index, without buffers.", (double)stats.bytes},
        {"memory_limit_bytes", "The memory setting.", (double)sources->settings->memory},
        {"full", "1 while it refuses writes because it may not evict.",
         store_is_full(keyspace->store)},
        {"commands_total", "Redis and memcached commands that entered here.",
         (double)sources->requests->commands},
        {"failed_requests_total",
         "Operations that entered here and that the cluster could not run.",
         (double)sources->requests->failures},
        {"slow_commands_total", "Commands that entered here and took slowlog_us or longer.",
         (double)sources->requests->slow_commands},
        {"received_bytes_total", "Bytes from Redis and memcached clients.",
         (double)sources->clients->received_bytes},
        {"sent_bytes_total", "Bytes to them.", (double)sources->clients->sent_bytes},
        {"clients", "Open Redis and memcached connections.", (double)sources->clients->open},
        {"clients_limit", "The most that there may be.", (double)sources->clients->limit},
        {"connections_total", "Such connections accepted.", (double)sources->clients->accepted},
        {"refused_connections_total", "Such connections refused at a limit.",
         (double)sources->clients->refused},
        {"wrong_passwords_total", "Attempts with a wrong password.",
         (double)sources->settings->credentials->wrong_passwords},
        {"start_time_seconds", "When it started, as Unix time.",
         (double)sources->started_ms / 1000},
    };
    write_figures(out, figures, COUNT_OF(figures));
}

static void write_messaging(const struct status_sources *sources, struct buffer *out)
{
    struct messaging_counts counts = messaging_counts(sources->keyspace->messaging);
    const struct figure figures[] = {
        {"messages_published_total", "Messages that entered here.", (double)counts.published},
        {"messages_forwarded_total", "Copies of those that went to other members.",
         (double)counts.sent},
        {"subscribed_names", "Channels and patterns that clients hold here.",
         (double)counts.subscribed_names},
        {"tracked_keys", "Keys served here whose next change a client is to hear of.",
         (double)counts.tracked_keys},
        {"unsure_subscribers_closed_total",
         "Subscribers closed since a message may have been lost.",
         (double)sources->clients->unsure_closed},
        {"lagging_clients_closed_total",
         "Clients closed for not keeping up with their messages or invalidations.",
         (double)sources->clients->lagging_closed},
    };
    write_figures(out, figures, COUNT_OF(figures));
}

static void write_members(const struct membership *membership, struct buffer *out)
{
    static const char *const states[] = {"joining", "alive", "suspect", "leaving", "dead", "left"};
    declare(out, "members", "gauge", "Members that this node knows of, by state.");
    for (size_t i = 0; i < COUNT_OF(states); i++) {
        size_t count = 0;
        for (size_t id = 0; id < membership_id_limit(membership); id++) {
            const struct member *member = membership_at(membership, (member_id)id);
            count += member != NULL && strcmp(member_state_name(member), states[i]) == 0 &&
                     !membership_is_superseded(membership, member);
        }
        buffer_printf(out, "hearsay_members{state=\"%s\"} %zu\n", states[i], count);
    }
}

static void write_routes(const struct status_sources *sources, struct buffer *out)
{
    const struct membership *membership = cluster_membership(sources->keyspace->cluster);
    declare(out, "peer_linked", "gauge",
            "1 for a live member that is reached by a direct link, and 0 for one by ZeroMQ.");
    for (size_t id = 0; id < membership_id_limit(membership); id++) {
        const struct member *member = membership_at(membership, (member_id)id);
        const char *route = member != NULL ? status_route(sources, member) : NULL;
        if (route == NULL || membership_is_superseded(membership, member))
            continue;
        write_label(out, "hearsay_peer_linked{peer", member->name);
        buffer_printf(out, "} %d\n", strcmp(route, "link") == 0);
    }
}

static void write_cluster(const struct status_sources *sources, struct buffer *out)
{
    const struct cluster *cluster = sources->keyspace->cluster;
    const struct membership *membership = cluster_membership(cluster);
    struct cluster_status status = cluster_status(cluster);
    struct transfer all = {0};
    size_t transfer_count = 0;
    for (size_t id = 0; id < membership_id_limit(membership); id++) {
        const struct member *member = membership_at(membership, (member_id)id);
        struct transfer transfer;
        if (member == NULL || !cluster_transfer_to(cluster, member, &transfer))
            continue;
        transfer_count++;
        all.positions += transfer.positions;
        all.positions_done += transfer.positions_done;
    }
    const struct figure figures[] = {
        {"ready", "1 while it holds all that it should.",
         status.is_ready && !*sources->is_draining},
        {"settled", "1 while it also has nothing left to move.", status.is_settled},
        {"forwards_total", "Operations passed to another member.", (double)status.forwarded},
        {"served_ratio", "The share of the ring that it serves.",
         arcs_percent(cluster_served_arcs(cluster)) / 100},
        {"arcs_short_of_copies",
         "Arcs served here that lack a copy which the live members could hold.",
         (double)status.short_arcs},
        {"short_of_copies_ratio", "Their share of the ring.",
         (double)status.short_positions / (double)RING_POSITIONS},
        {"dropped_copies_total",
         "Copies evicted here that their owners keep; raise this node's memory or lower its "
         "weight.",
         (double)status.dropped_copies},
        {"handoffs", "Members to which it is sending arcs.", (double)transfer_count},
        {"handoff_progress_ratio", "How much of those arcs it has sent; 1 when there are none.",
         all.positions > 0 ? (double)all.positions_done / (double)all.positions : 1},
        {"handoff_keys_sent_total", "Items sent by handoff.", (double)status.keys_sent},
        {"handoff_keys_received_total", "Items received by handoff.", (double)status.keys_received},
    };
    write_figures(out, figures, COUNT_OF(figures));
    write_members(membership, out);
    write_routes(sources, out);
}

static void write_histogram(struct buffer *out, const char *name, const char *help,
                            const struct histogram *histogram)
{
    uint64_t count = 0;
    declare(out, name, "histogram", help);
    for (size_t i = 0; i <= HISTOGRAM_BOUNDS; i++) {
        count += histogram->counts[i];
        buffer_printf(out, "hearsay_%s_bucket{le=\"", name);
        if (i < HISTOGRAM_BOUNDS)
            buffer_printf(out, "%g", histogram_bounds_us[i] / 1e6);
        buffer_printf(out, "%s\"} %" PRIu64 "\n", i < HISTOGRAM_BOUNDS ? "" : "+Inf", count);
    }
    buffer_printf(out, "hearsay_%s_sum %.6f\nhearsay_%s_count %" PRIu64 "\n", name,
                  (double)histogram->sum_us / 1e6, name, count);
}

void metrics_write(const struct status_sources *sources, struct buffer *out)
{
    const struct timings *timings = sources->timings;
    declare(out, "info", "gauge", "Who this node is.");
    write_label(out, "hearsay_info{name", sources->settings->name);
    write_label(out, ",cluster", sources->settings->cluster);
    write_label(out, ",zone", sources->settings->zone);
    buffer_add_text(out, ",version=\"" PACKAGE_VERSION "\"} 1\n");
    write_cache(sources, out);
    write_messaging(sources, out);
    write_cluster(sources, out);
    write_histogram(out, "local_request_duration_seconds",
                    "Operations answered at once, timed as the turn of the loop that ran them.",
                    &timings->at_once);
    write_histogram(out, "remote_request_duration_seconds",
                    "Operations that waited for an owner or a replica.", &timings->waited);
    write_histogram(out, "turn_duration_seconds", "Processor time of each turn of the loop.",
                    &timings->turns);
}
