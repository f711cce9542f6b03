#include "node/clients/connection.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "common/alloc.h"
#include "common/units.h"

enum {
    READ_BYTES_MIN = 16 << 10,
    READ_BYTES_MAX = (1 << 20) + READ_BYTES_MIN,
    READ_BYTES_TIGHT = 1024, /* when over the budget */
    READS_MAX = 5,
    PREAUTH_BYTES_MAX = 4 * PREAUTH_COMMAND_BYTES_MAX,
    GATHERED_BYTES_MAX = 16 << 10,
    PROMPT_BYTES = 64 << 10,
    STALLED_MS = 2000,
    STALL_HALVINGS_MAX = 3,
    STALLED_BYTES_MIN = 32 << 10,
};

void connections_init(struct connections *all)
{
    TAILQ_INIT(&all->list);
    TAILQ_INIT(&all->queue);
    TAILQ_INIT(&all->gathering);
    TAILQ_INIT(&all->unauthenticated);
}

static uint64_t now_of(const struct connection *connection)
{
    return cluster_now_ms(connection->all->pipelines->keyspace->cluster);
}

static void review_auth(struct connection *connection)
{
    bool is_unauthenticated =
        connection->transport.descriptor >= 0 &&
        (connection->needs_password || !transport_is_established(&connection->transport));
    if (is_unauthenticated && !connection->is_unauthenticated) {
        connection->unauthenticated_ms = now_of(connection);
        TAILQ_INSERT_TAIL(&connection->all->unauthenticated, connection, auth_link);
    } else if (!is_unauthenticated && connection->is_unauthenticated) {
        TAILQ_REMOVE(&connection->all->unauthenticated, connection, auth_link);
    }
    connection->is_unauthenticated = is_unauthenticated;
}

bool connection_log_in(struct connection *connection, struct slice password)
{
    if (!credentials_check(connection->all->credentials, password))
        return false;
    connection->needs_password = false;
    review_auth(connection);
    return true;
}

void connection_log_out(struct connection *connection)
{
    connection->needs_password = connection->all->credentials->has_password;
    review_auth(connection);
}

bool is_http_request_line(const struct slice *words, size_t count)
{
    return count == 3 && words[2].length > 5 && memcmp(words[2].data, "HTTP/", 5) == 0;
}

static void close_socket(struct connection *connection)
{
    if (connection->transport.descriptor < 0)
        return;
    event_free(connection->readable);
    event_free(connection->writable);
    transport_close(&connection->transport);
    review_auth(connection);
    connection->pipeline.has_ended = connection->pipeline.is_abandoned = true;
    buffer_free(&connection->pipeline.spill);
}

static void set_queued(struct connection *connection, bool should_queue)
{
    if (should_queue && !connection->is_queued && connection->keeps_place)
        TAILQ_INSERT_HEAD(&connection->all->queue, connection, queue_link);
    else if (should_queue && !connection->is_queued)
        TAILQ_INSERT_TAIL(&connection->all->queue, connection, queue_link);
    else if (!should_queue && connection->is_queued)
        TAILQ_REMOVE(&connection->all->queue, connection, queue_link);
    connection->is_queued = should_queue;
}

static void resume(struct connection *connection)
{
    set_queued(connection, false);
    connection->pipeline.is_held = false;
    pipeline_wake(&connection->pipeline);
}

static void set_gathering(struct connection *connection, bool should_gather)
{
    if (should_gather && connection->gathering_ms == 0) {
        connection->gathering_ms = now_of(connection);
        TAILQ_INSERT_TAIL(&connection->all->gathering, connection, gathering_link);
    } else if (!should_gather && connection->gathering_ms != 0) {
        connection->gathering_ms = 0;
        TAILQ_REMOVE(&connection->all->gathering, connection, gathering_link);
    }
}

static bool has_gathered_too_long(const struct connection *connection)
{
    return connection->gathering_ms != 0 &&
           now_of(connection) - connection->gathering_ms >= GATHERING_MS;
}

static void destroy(struct connection *connection)
{
    set_gathering(connection, false);
    set_queued(connection, false);
    close_socket(connection);
    TAILQ_REMOVE(&connection->all->list, connection, link);
    connection->all->counters.open--;
    if (connection->protocol->on_close != NULL)
        connection->protocol->on_close(connection);
    pipeline_destroy(&connection->pipeline);
    free(connection);
}

static void watch(struct event *event, bool *is_watching, bool should_watch)
{
    if (should_watch && !*is_watching)
        event_add(event, NULL);
    else if (!should_watch && *is_watching)
        event_del(event);
    *is_watching = should_watch;
}

/* After a long read, the next makes room for just what has arrived. */
static size_t read_size(const struct connection *connection)
{
    if (connection->needs_password)
        return PREAUTH_COMMAND_BYTES_MAX;
    size_t waiting = connection->is_flooding ? transport_waiting_bytes(&connection->transport) : 0;
    return MIN(MAX(waiting + 1, READ_BYTES_MIN), READ_BYTES_MAX);
}

/* Returns true when more may be waiting. */
static bool read_and_run(struct connection *connection)
{
    struct pipeline *pipeline = &connection->pipeline;
    size_t wanted = read_size(connection);
    if (pipelines_are_over_budget(pipeline->all) && pipeline->all->exempt != pipeline)
        wanted = READ_BYTES_TIGHT;
    else if (pipeline->exemption ==
             EXEMPTION_ENDING) /* it will keep what follows its last command */
        wanted = MIN(wanted, pipelines_share(pipeline->all));
    if (!pipeline_may_grow(pipeline, wanted)) {
        pipeline_touch(pipeline);
        return false;
    }
    struct buffer *intake = pipeline_intake(pipeline);
    ssize_t length = transport_read(&connection->transport, buffer_reserve(intake, wanted), wanted);
    pipelines_tick(pipeline->all);
    if (length > 0) {
        buffer_commit(intake, (size_t)length);
        connection->progress_ms = now_of(connection);
        connection->is_flooding = (size_t)length >= READ_BYTES_MIN;
    } else if (length == 0) {
        connection->has_hung_up = true;
    } else if (errno != EAGAIN && errno != EINTR) {
        close_socket(connection);
    }
    if (connection->is_unauthenticated)
        review_auth(connection);
    pipeline_run(pipeline);
    return length == (ssize_t)wanted;
}

/* A large request is finished, and its reply written, before the next client's is begun, so that
 * they use the same memory in turn. Fresh pages cost far more than the request itself. */
static void on_readable(evutil_socket_t descriptor, short what, void *context)
{
    struct connection *connection = context;
    struct pipeline *pipeline = &connection->pipeline;
    (void)descriptor, (void)what;
    for (unsigned reads = 1; read_and_run(connection) && reads < READS_MAX; reads++) {
        if (!pipeline->is_starved || connection->transport.descriptor < 0 ||
            buffer_length(&pipeline->input) < READ_BYTES_MIN / 2)
            break;
    }
    if (pipeline->input.capacity + pipeline->output.capacity >= PROMPT_BYTES &&
        pipeline_is_idle(pipeline) && !pipeline->is_held)
        pipeline_end_turn(pipeline);
}

static void on_writable(evutil_socket_t descriptor, short what, void *context)
{
    struct connection *connection = context;
    (void)descriptor, (void)what;
    watch(connection->writable, &connection->is_writing, false);
    pipeline_touch(&connection->pipeline);
    if (transport_must_write_to_read(&connection->transport))
        read_and_run(connection);
}

static void write_output(struct connection *connection)
{
    struct buffer *output = &connection->pipeline.output;
    struct slice bytes = buffer_slice(output);
    connection->pipeline.output_started_us = 0;
    if (connection->transport.descriptor >= 0 && !connection->is_writing && bytes.length > 0) {
        ssize_t length = transport_write(&connection->transport, bytes);
        if (length > 0) {
            buffer_consume(output, (size_t)length);
            connection->keeps_place = false;
            connection->progress_ms = now_of(connection);
        }
        if (length < 0 && errno != EAGAIN && errno != EINTR)
            close_socket(connection);
        else
            watch(connection->writable, &connection->is_writing, buffer_length(output) > 0);
    }
    if (connection->transport.descriptor < 0)
        buffer_clear(output);
    buffer_trim(output);
}

void connection_close(struct connection *connection)
{
    close_socket(connection);
    pipeline_wake(&connection->pipeline);
}

static void close_with_warning(struct connection *connection, const char *why)
{
    log_line(LOG_WARNING, "closed a client connection that held %s: %s",
             size_text(pipeline_bytes(&connection->pipeline)).text, why);
    connection_close(connection);
}

/* Ends the exemption once the pipeline holds next to nothing, or has answered the last command
 * that it was allowed. */
static void review_exemption(struct pipeline *pipeline)
{
    bool is_draining = pipeline->exemption == EXEMPTION_DRAINING;
    bool has_answered = pipeline_is_idle(pipeline) && buffer_length(&pipeline->output) == 0;
    if (pipeline_bytes(pipeline) >= READ_BYTES_TIGHT && !(is_draining && has_answered))
        return;
    pipeline->all->exempt = NULL;
    pipeline->exemption = EXEMPTION_OPEN;
    if (is_draining)
        pipeline_wake(pipeline);
}

static void on_turn(struct pipeline *pipeline)
{
    struct connection *connection = CONTAINER_OF(pipeline, struct connection, pipeline);
    bool was_backed_up = pipeline_is_backed_up(pipeline);
    set_gathering(connection, pipeline_is_mid_batch(pipeline) &&
                                  buffer_length(&pipeline->output) < GATHERED_BYTES_MAX &&
                                  !has_gathered_too_long(connection));
    if (connection->gathering_ms == 0)
        write_output(connection);
    if (was_backed_up && !pipeline_is_backed_up(pipeline))
        pipeline_wake(pipeline);
    if (pipeline->all->exempt == pipeline)
        review_exemption(pipeline);
    if (pipeline->is_held &&
        pipeline_bytes(pipeline) + pipeline->denied_bytes <= pipelines_share(pipeline->all))
        resume(connection);
    set_queued(connection, pipeline->is_held);

    bool is_spent = pipeline->has_ended || (connection->has_hung_up && pipeline->is_starved);
    if (is_spent && pipeline_is_idle(pipeline) && buffer_length(&pipeline->output) == 0) {
        destroy(connection);
    } else if (connection->is_unauthenticated && pipeline_bytes(pipeline) > PREAUTH_BYTES_MAX) {
        connection_close(connection);
    } else if (connection->transport.descriptor >= 0 && connection->is_writing &&
               buffer_length(&pipeline->spill) + buffer_length(&pipeline->input) >
                   connection->all->bytes_max) {
        close_with_warning(connection, "it sends without reading its replies");
    } else if (connection->transport.descriptor >= 0) {
        /* Some clients read nothing until they have sent everything, so a full socket is no reason
         * to stop reading. Being busy is. */
        bool can_use_input = pipeline->is_starved || connection->is_writing;
        watch(connection->readable, &connection->is_reading,
              can_use_input && !is_spent && !connection->has_hung_up && !pipeline->is_held);
        if (connection->is_reading && transport_has_kept_input(&connection->transport))
            event_active(connection->readable, EV_READ, 0);
        if (transport_must_write_to_read(&connection->transport))
            watch(connection->writable, &connection->is_writing, true);
    }
}

void connection_open(struct connections *all, struct service service, int descriptor)
{
    const struct protocol *protocol = service.protocol;
    if (all->counters.open >= all->counters.limit ||
        !descriptors_admit(all->descriptors, descriptor, CONNECTION_CLIENT)) {
        all->counters.refused++;
        if (all->credentials->tls == NULL)
            send(descriptor, protocol->refusal, strlen(protocol->refusal),
                 MSG_NOSIGNAL | MSG_DONTWAIT);
        transport_close(&(struct transport){descriptor});
        return;
    }
    struct connection *connection = must_calloc(1, protocol->connection_bytes);
    pipeline_init(&connection->pipeline, all->pipelines,
                  (struct pipeline_hooks){protocol->parse, on_turn});
    connection->all = all;
    connection->protocol = protocol;
    connection->id = ++all->counters.accepted;
    connection->opened_ms = connection->progress_ms = now_of(connection);
    connection->transport = transport_open(descriptor, all->credentials->tls);
    connection_log_out(connection);
    connection->readable =
        event_new(all->base, descriptor, EV_READ | EV_PERSIST, on_readable, connection);
    connection->writable =
        event_new(all->base, descriptor, EV_WRITE | EV_PERSIST, on_writable, connection);
    if (connection->readable == NULL || connection->writable == NULL)
        out_of_memory(protocol->connection_bytes);
    TAILQ_INSERT_TAIL(&all->list, connection, link);
    all->counters.open++;
    protocol->on_open(connection, service.context);
    watch(connection->readable, &connection->is_reading, true);
}

static void resume_queued(struct connections *all)
{
    struct connection *first = TAILQ_FIRST(&all->queue);
    if (first == NULL)
        return;
    if (all->pipelines->exempt == NULL) {
        all->pipelines->exempt = &first->pipeline;
        first->keeps_place = false;
        resume(first);
    }
    /* Only those that there is room for: the rest would be held again, in every turn. */
    for (size_t room = pipelines_room(all->pipelines);
         (first = TAILQ_FIRST(&all->queue)) != NULL;) {
        size_t bytes = MAX(first->pipeline.denied_bytes, READ_BYTES_MIN);
        if (bytes > room)
            return;
        room -= bytes;
        first->keeps_place = true;
        resume(first);
    }
}

uint64_t connections_resume(struct connections *all)
{
    struct connection *first;
    resume_queued(all);
    while ((first = TAILQ_FIRST(&all->gathering)) != NULL && has_gathered_too_long(first))
        pipeline_end_turn(&first->pipeline);
    return first != NULL ? first->gathering_ms + GATHERING_MS - now_of(first) : UINT64_MAX;
}

/* Stalled clients get the exemption one after another, so an honest one behind them waits for
 * the sum of their timeouts. Each that is closed therefore halves the timeout for the next. */
static void close_if_stalled(struct connection *connection)
{
    struct connections *all = connection->all;
    struct stalls *stalls = connection->is_writing ? &all->not_reading : &all->not_sending;
    uint64_t now_ms = now_of(connection);
    if (now_ms - stalls->last_ms > STALLED_MS)
        stalls->count = 0;
    uint64_t patience_ms = STALLED_MS >> MIN(stalls->count, STALL_HALVINGS_MAX);
    if (now_ms - connection->progress_ms <= patience_ms)
        return;
    *stalls = (struct stalls){stalls->count + 1, now_ms};
    close_with_warning(connection, connection->is_writing
                                       ? "it is not reading, and memory is short"
                                       : "its request stays unfinished, and memory is short");
}

void connections_cron(struct connections *all)
{
    struct connection *connection;
    while ((connection = TAILQ_FIRST(&all->unauthenticated)) != NULL &&
           now_of(connection) - connection->unauthenticated_ms > AUTH_TIMEOUT_MS)
        connection_close(connection);
    bool has_queue = !TAILQ_EMPTY(&all->queue);
    if (!has_queue && !pipelines_are_over_budget(all->pipelines))
        return;
    TAILQ_FOREACH (connection, &all->list, link) {
        struct pipeline *pipeline = &connection->pipeline;
        bool is_exempt = all->pipelines->exempt == pipeline;
        if (is_exempt && has_queue && pipeline->exemption == EXEMPTION_OPEN)
            pipeline->exemption = EXEMPTION_ENDING;
        bool is_in_the_way = is_exempt || pipeline_bytes(pipeline) >= STALLED_BYTES_MIN;
        bool is_its_move =
            connection->is_writing || (connection->is_reading && pipeline_is_idle(pipeline));
        if (!is_its_move)
            connection->progress_ms = now_of(connection);
        else if (connection->transport.descriptor >= 0 && is_in_the_way)
            close_if_stalled(connection);
    }
}

void connections_close_all(struct connections *all)
{
    for (struct connection *each = TAILQ_FIRST(&all->list), *next; each != NULL; each = next) {
        next = TAILQ_NEXT(each, link);
        write_output(each);
        destroy(each);
    }
}
