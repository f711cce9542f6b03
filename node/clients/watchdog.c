/* The periodic look at client connections: what the kernel holds for them, and which must go. */
#include "common/alloc.h"
#include "common/units.h"
#include "node/clients/connection.h"

enum {
    MEASURES_PER_CRON = 1024,
    UNSENT_BYTES_MIN = 64 << 10,
    CLOSES_PER_CRON = 256,
    STALLED_MS = 2000,
    STALL_HALVINGS_MAX = 3,
    STALLED_BYTES_MIN = 32 << 10,
    /* Keepalive does not cover a connection with replies on their way. A host that is there, and
     * only not reading, answers a probe at least every two minutes. */
    VANISHED_MS = 180000,
};

void watchdog_watch(struct connection *connection)
{
    if (connection->is_watched)
        return;
    connection->is_watched = true;
    connection->all->watched_count++;
    TAILQ_INSERT_TAIL(&connection->all->watched, connection, watch_link);
}

void watchdog_forget(struct connection *connection)
{
    if (!connection->is_watched)
        return;
    connection->is_watched = false;
    connection->all->watched_count--;
    connection->all->socket_bytes -= connection->kernel.bytes;
    connection->kernel = (struct socket_memory){0};
    TAILQ_REMOVE(&connection->all->watched, connection, watch_link);
}

void watchdog_allow_unsent(struct connection *connection, size_t bytes)
{
    struct connections *all = connection->all;
    size_t growth = bytes - MIN(bytes, connection->kernel.bytes);
    size_t allowed = UNSENT_BYTES_MIN;
    if (bytes > allowed && all->socket_bytes + growth <= all->pipelines->budget_bytes / 2) {
        /* Counted from now, and not only from the next measurement. */
        watchdog_watch(connection);
        connection->kernel.bytes += growth;
        all->socket_bytes += growth;
        allowed = bytes;
    }
    if (allowed != connection->unsent_bytes_max)
        transport_limit_unsent(&connection->transport, allowed);
    connection->unsent_bytes_max = allowed;
}

void watchdog_expel(struct connection *connection, const char *why)
{
    log_line(LOG_WARNING, "closed a client connection that held %s: %s",
             size_text(pipeline_bytes(&connection->pipeline) + connection->kernel.bytes).text, why);
    transport_abort(&connection->transport);
    connection_close(connection);
}

static bool is_waiting_for_us(const struct connection *connection)
{
    return connection->reading.waits_in != NULL;
}

void watchdog_measure(struct connection *connection)
{
    struct socket_memory now = transport_memory(&connection->transport);
    bool is_stuck =
        now.outgoing_bytes > 0 && now.outgoing_bytes == connection->kernel.outgoing_bytes;
    if (now.outgoing_bytes < connection->kernel.outgoing_bytes)
        connection->progress_ms = connection_now_ms(connection);
    watchdog_forget(connection);
    /* Input can pile up unannounced while it is not being read. */
    if (now.bytes == 0 && connection->is_reading)
        return;
    watchdog_watch(connection);
    connection->kernel = now;
    connection->all->socket_bytes += now.bytes;
    if (is_stuck && transport_silence_ms(&connection->transport) > VANISHED_MS)
        watchdog_expel(connection, "its host no longer answers");
}

static void close_unauthenticated(struct connections *all)
{
    struct connection *first;
    for (unsigned count = 0;
         count < CLOSES_PER_CRON && (first = TAILQ_FIRST(&all->unauthenticated)) != NULL &&
         connection_now_ms(first) - first->unauthenticated_ms > AUTH_TIMEOUT_MS;
         count++) {
        if (!is_waiting_for_us(first) || first->has_had_more_time) {
            connection_close(first);
            continue;
        }
        first->has_had_more_time = true;
        first->unauthenticated_ms = connection_now_ms(first);
        TAILQ_REMOVE(&all->unauthenticated, first, auth_link);
        TAILQ_INSERT_TAIL(&all->unauthenticated, first, auth_link);
    }
}

static bool has_unread_replies(const struct connection *connection)
{
    return connection->is_writing || connection->kernel.outgoing_bytes > 0;
}

/* The budget is charged for a reply's whole buffer, however little of it is left to send. */
static bool holds_much(const struct connection *connection)
{
    const struct pipeline *pipeline = &connection->pipeline;
    return pipeline_bytes(pipeline) >= STALLED_BYTES_MIN ||
           (connection->is_writing && pipeline->output.capacity > pipelines_share(pipeline->all));
}

/* Stalled clients get the exemption one after another, so an honest one behind them waits for
 * the sum of their timeouts. Each that is closed therefore halves the timeout for the next. */
static void close_if_stalled(struct connection *connection)
{
    struct connections *all = connection->all;
    bool has_unread = has_unread_replies(connection);
    struct stalls *stalls = has_unread ? &all->not_reading : &all->not_sending;
    uint64_t now_ms = connection_now_ms(connection);
    if (now_ms - stalls->last_ms > STALLED_MS)
        stalls->count = 0;
    uint64_t patience_ms = STALLED_MS >> MIN(stalls->count, STALL_HALVINGS_MAX);
    if (now_ms - connection->progress_ms <= patience_ms)
        return;
    *stalls = (struct stalls){stalls->count + 1, now_ms};
    watchdog_expel(connection, has_unread ? "it is not reading, and memory is short"
                                          : "its request stays unfinished, and memory is short");
}

static void close_stalled(struct connections *all)
{
    bool has_queue = !TAILQ_EMPTY(&all->queue);
    bool are_sockets_full = all->socket_bytes > all->pipelines->budget_bytes;
    if (!has_queue && !are_sockets_full && !pipelines_are_over_budget(all->pipelines))
        return;
    unsigned closed = 0;
    struct connection *connection;
    TAILQ_FOREACH (connection, &all->list, link) {
        struct pipeline *pipeline = &connection->pipeline;
        bool is_exempt = all->pipelines->exempt == pipeline;
        if (is_exempt && has_queue && pipeline->exemption == EXEMPTION_OPEN)
            pipeline->exemption = EXEMPTION_ENDING;
        bool is_in_the_way = is_exempt || holds_much(connection) ||
                             (are_sockets_full && connection->kernel.outgoing_bytes > 0);
        bool is_its_move = has_unread_replies(connection) ||
                           (connection->is_reading && pipeline_is_idle(pipeline) &&
                            buffer_length(&pipeline->output) == 0);
        if (!is_its_move || is_waiting_for_us(connection)) {
            connection->progress_ms = connection_now_ms(connection);
        } else if (connection->transport.descriptor >= 0 && is_in_the_way &&
                   closed < CLOSES_PER_CRON) {
            close_if_stalled(connection);
            closed += connection->transport.descriptor < 0;
        }
    }
}

void connections_cron(struct connections *all)
{
    for (size_t left = MIN(all->watched_count, MEASURES_PER_CRON); left > 0; left--)
        watchdog_measure(TAILQ_FIRST(&all->watched));
    close_unauthenticated(all);
    close_stalled(all);
}
