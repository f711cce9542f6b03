#include "node/clients/connection.h"

#include <errno.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "common/alloc.h"

enum {
    READ_BYTES_MIN = 16 << 10,
    READ_BYTES_MAX = (1 << 20) + READ_BYTES_MIN,
    READ_BYTES_TIGHT = 1024, /* when over the budget */
    READS_MAX = 5,
    FIRST_ID_BITS = 52,
    LIKELY_ID_BITS = 40,
    PREAUTH_BYTES_MAX = 4 * PREAUTH_COMMAND_BYTES_MAX,
    GATHERED_BYTES_MAX = 16 << 10,
    PROMPT_BYTES = 64 << 10,
    MEASURED_WRITE_BYTES = 16 << 10, /* many of these would add up before the next cron */
    ANSWERED_RATIO_MAX =
        4, /* of `answered_bytes` to the output, so that it fades as that is read */
};

void connections_init(struct connections *all)
{
    TAILQ_INIT(&all->list);
    TAILQ_INIT(&all->queue);
    TAILQ_INIT(&all->gathering);
    TAILQ_INIT(&all->watched);
    time_slice_init(&all->requests);
    time_slice_init(&all->handshakes);
    TAILQ_INIT(&all->unauthenticated);
}

static void review_auth(struct connection *connection)
{
    bool is_unauthenticated =
        connection->transport.descriptor >= 0 &&
        (connection->needs_password || !transport_is_established(&connection->transport));
    if (is_unauthenticated && !connection->is_unauthenticated) {
        connection->unauthenticated_ms = connection_now_ms(connection);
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

struct address_text connection_address(const struct connection *connection, bool is_local)
{
    struct sockaddr_in6 address = {0}; /* an IPv4 one fits, with its port in the same place */
    struct sockaddr *any = (struct sockaddr *)&address;
    socklen_t length = sizeof address;
    if ((is_local ? getsockname(connection->transport.descriptor, any, &length)
                  : getpeername(connection->transport.descriptor, any, &length)) != 0)
        return (struct address_text){"?:0"};
    return address_format(ip_from_sockaddr(any).text, ntohs(address.sin6_port));
}

size_t connection_quote(const struct connection *connection, struct slice text, size_t words_max,
                        size_t bytes_max, struct buffer *out)
{
    struct excerpt excerpt = {0};
    connection->protocol->excerpt(text, &excerpt);
    return excerpt_pack(&excerpt, words_max, bytes_max, out);
}

static void close_socket(struct connection *connection)
{
    if (connection->transport.descriptor < 0)
        return;
    job_cancel(&connection->reading);
    watchdog_forget(connection);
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
        connection->gathering_ms = connection_now_ms(connection);
        TAILQ_INSERT_TAIL(&connection->all->gathering, connection, gathering_link);
    } else if (!should_gather && connection->gathering_ms != 0) {
        connection->gathering_ms = 0;
        TAILQ_REMOVE(&connection->all->gathering, connection, gathering_link);
    }
}

static bool has_gathered_too_long(const struct connection *connection)
{
    return connection->gathering_ms != 0 &&
           connection_now_ms(connection) - connection->gathering_ms >= GATHERING_MS;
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
        connection->all->counters.received_bytes += (size_t)length;
        connection->progress_ms = connection_now_ms(connection);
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
static void read_requests(struct job *job)
{
    struct connection *connection = CONTAINER_OF(job, struct connection, reading);
    struct pipeline *pipeline = &connection->pipeline;
    for (unsigned reads = 1; read_and_run(connection) && reads < READS_MAX; reads++) {
        if (!pipeline->is_starved || connection->transport.descriptor < 0 ||
            buffer_length(&pipeline->input) < READ_BYTES_MIN / 2)
            break;
    }
    if (pipeline->input.capacity + pipeline->output.capacity >= PROMPT_BYTES &&
        pipeline_is_idle(pipeline) && !pipeline->is_held)
        pipeline_end_turn(pipeline);
}

static void offer_to_read(struct connection *connection)
{
    struct connections *all = connection->all;
    watchdog_watch(connection);
    time_slice_offer(transport_is_established(&connection->transport) ? &all->requests
                                                                      : &all->handshakes,
                     &connection->reading);
}

static void on_readable(evutil_socket_t descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    offer_to_read(context);
}

bool connections_catch_up(struct connections *all)
{
    bool has_handshakes = time_slice_end_turn(&all->handshakes);
    return time_slice_end_turn(&all->requests) || has_handshakes;
}

static void on_writable(evutil_socket_t descriptor, short what, void *context)
{
    struct connection *connection = context;
    (void)descriptor, (void)what;
    watch(connection->writable, &connection->is_writing, false);
    pipeline_touch(&connection->pipeline);
    if (transport_must_write_to_read(&connection->transport))
        offer_to_read(connection);
}

static void write_output(struct connection *connection)
{
    struct buffer *output = &connection->pipeline.output;
    struct slice bytes = buffer_slice(output);
    connection->pipeline.output_started_us = 0;
    if (connection->transport.descriptor >= 0 && !connection->is_writing && bytes.length > 0) {
        watchdog_allow_unsent(connection, bytes.length);
        ssize_t length = transport_write(&connection->transport, bytes);
        if (length > 0) {
            buffer_consume(output, (size_t)length);
            connection->all->counters.sent_bytes += (size_t)length;
            watchdog_watch(connection);
            connection->keeps_place = false;
            connection->progress_ms = connection_now_ms(connection);
        }
        if (length < 0 && errno != EAGAIN && errno != EINTR)
            close_socket(connection);
        else
            watch(connection->writable, &connection->is_writing, buffer_length(output) > 0);
        if (length >= MEASURED_WRITE_BYTES)
            watchdog_measure(connection);
    }
    if (connection->transport.descriptor < 0)
        buffer_clear(output);
    buffer_trim(output);
    connection->pipeline.answered_bytes =
        MIN(connection->pipeline.answered_bytes, ANSWERED_RATIO_MAX * buffer_length(output));
}

void connection_close(struct connection *connection)
{
    close_socket(connection);
    pipeline_wake(&connection->pipeline);
}

void connection_close_after_output(struct connection *connection)
{
    write_output(connection);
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

/* What piles up while a client sends and does not read: its commands, or their replies where those
 * are shorter. */
static size_t unread_backlog(const struct pipeline *pipeline)
{
    return buffer_length(&pipeline->spill) + buffer_length(&pipeline->input) +
           MIN(buffer_length(&pipeline->output), pipeline->answered_bytes);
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
               unread_backlog(pipeline) > pipeline->all->budget_bytes) {
        watchdog_expel(connection, "it sends without reading its replies");
    } else if (connection->transport.descriptor >= 0) {
        /* Some clients read nothing until they have sent everything, so a full socket is no reason
         * to stop reading. Being busy is. */
        bool waits_to_be_read =
            connection->is_writing &&
            (pipeline_is_backed_up(pipeline) || pipeline->exemption == EXEMPTION_DRAINING);
        bool can_use_input = pipeline->is_starved || waits_to_be_read;
        watch(connection->readable, &connection->is_reading,
              can_use_input && !is_spent && !connection->has_hung_up && !pipeline->is_held);
        if (!connection->is_reading && transport_is_established(&connection->transport))
            job_cancel(&connection->reading);
        if (connection->is_reading && transport_has_kept_input(&connection->transport))
            event_active(connection->readable, EV_READ, 0);
        if (transport_must_write_to_read(&connection->transport))
            watch(connection->writable, &connection->is_writing, true);
    }
}

/* Ids count up from a random place, so that one given by another node, or by this one before a
 * restart, names nobody here. They stay below 2^53, which JavaScript and Lua hold exactly. */
static uint64_t first_id(const struct member *member)
{
    return member->boot >> (64 - FIRST_ID_BITS);
}

bool connection_id_is_of(uint64_t id, const struct member *member)
{
    return (id - first_id(member)) >> LIKELY_ID_BITS == 0;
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
    connection->id =
        first_id(membership_local(cluster_membership(all->pipelines->keyspace->cluster))) +
        ++all->counters.accepted;
    connection->opened_ms = connection->progress_ms = connection_now_ms(connection);
    connection->transport = transport_open(descriptor, all->credentials->tls);
    watchdog_allow_unsent(connection, 0);
    connection->reading.run = read_requests;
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
    return first != NULL ? first->gathering_ms + GATHERING_MS - connection_now_ms(first)
                         : UINT64_MAX;
}

void connections_close_all(struct connections *all)
{
    for (struct connection *each = TAILQ_FIRST(&all->list), *next; each != NULL; each = next) {
        next = TAILQ_NEXT(each, link);
        write_output(each);
        destroy(each);
    }
    slowlog_clear(&all->slowlog);
}
