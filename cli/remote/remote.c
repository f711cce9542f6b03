#include "cli/remote/remote.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>
#include <zmq.h>

#include "cli/input/view.h"
#include "cli/local/home.h"
#include "common/alloc.h"
#include "common/log.h"
#include "common/sockets.h"
#include "common/text.h"
#include "common/timing.h"

enum {
    CALL_MS = 12000, /* the node's own deadline comes first, and says why */
    STATUS_MS = 3000,
    ROAMING_MS = 1000,
    LIVENESS_CHECK_MS = 200,
    /* Enough to keep every node busy, and fewer replies than a node queues for one client. */
    BULK_IN_FLIGHT_MAX = 8 * CONTROL_BATCH_MAX,
};

__attribute__((format(printf, 2, 3))) static bool fail(struct remote *remote, const char *format,
                                                       ...)
{
    va_list arguments;
    va_start(arguments, format);
    buffer_clear(&remote->error);
    buffer_vprintf(&remote->error, format, arguments);
    va_end(arguments);
    return false;
}

enum exit_status remote_complain(struct remote *remote)
{
    complain("%s", buffer_text(&remote->error));
    return EXIT_FAILED;
}

bool remote_init(struct remote *remote, const char *node, const char *secret_file)
{
    const char *source = node != NULL ? "-n" : "HEARSAY_NODE";
    if (node == NULL && (node = getenv(source)) != NULL && *node == '\0')
        node = NULL;
    *remote = (struct remote){0};
    const char *why = node != NULL ? address_parse(node, &remote->address) : NULL;
    if (why != NULL) {
        complain("%s cannot be \"%s\": %s", source, text_mask(node).text, why);
        return false;
    }
    char *local = secret_file == NULL ? home_secret_file(node) : NULL;
    secret_file = secret_file != NULL ? secret_file : local;
    bool is_read =
        secret_file == NULL || secrets_read("the secret file", secret_file, &remote->secrets);
    free(local);
    if (!is_read)
        return false;
    remote->context = zmq_ctx_new();
    remote->candidates = node != NULL ? json_pack("[s]", node) : home_live_addresses();
    if (json_array_size(remote->candidates) == 0)
        json_array_append_new(remote->candidates, json_string("127.0.0.1"));
    return true;
}

static void disconnect(struct remote *remote)
{
    if (remote->monitor != NULL)
        socket_monitor_close(remote->monitor, remote->socket);
    if (remote->socket != NULL)
        zmq_close(remote->socket);
    json_decref(remote->view);
    remote->socket = remote->monitor = remote->view = NULL;
}

void remote_close(struct remote *remote)
{
    disconnect(remote);
    zmq_ctx_term(remote->context);
    json_decref(remote->candidates);
    buffer_free(&remote->error);
    buffer_free(&remote->reply);
}

int tcp_probe(const char *ip, unsigned port, uint64_t timeout_ms)
{
    int descriptor = tcp_start_connecting(ip, port);
    if (descriptor < 0)
        return errno;
    int error = ETIMEDOUT;
    if (poll(&(struct pollfd){descriptor, POLLOUT, 0}, 1, (int)timeout_ms) == 1)
        error = tcp_outcome(descriptor);
    close(descriptor);
    return error;
}

static struct address_text name_of(const struct remote *remote)
{
    return address_format(remote->address.host, remote->address.port);
}

/* Returns false for anything but the answer to a packet from `first_token` on. */
static bool receive(struct remote *remote, uint64_t first_token, struct packet *packet)
{
    zmq_msg_t frame;
    zmq_msg_init(&frame);
    buffer_clear(&remote->reply);
    if (zmq_msg_recv(&frame, remote->socket, ZMQ_DONTWAIT) >= 0)
        buffer_append(&remote->reply, zmq_msg_data(&frame), zmq_msg_size(&frame));
    zmq_msg_close(&frame);
    return packet_read(buffer_slice(&remote->reply), packet) && packet->kind == PACKET_RESULTS &&
           ((packet->token >= first_token && packet->token <= remote->token) ||
            packet->version != WIRE_VERSION);
}

/* Returns whether the first handshake has failed. ZeroMQ repeats a later one by itself. */
static bool has_failed_handshake(struct remote *remote)
{
    struct socket_event event;
    bool has_failed = false;
    while (socket_monitor_read(remote->monitor, &event))
        has_failed |= auth_failures_note(&remote->failures, event.number, event.value);
    return has_failed && remote->view == NULL;
}

static bool await_reply(struct remote *remote, uint64_t first_token, uint64_t timeout_ms,
                        struct packet *packet)
{
    for (uint64_t deadline_ms = steady_ms() + timeout_ms; steady_ms() < deadline_ms;) {
        zmq_pollitem_t items[] = {{.socket = remote->socket, .events = ZMQ_POLLIN},
                                  {.socket = remote->monitor, .events = ZMQ_POLLIN}};
        int ready = zmq_poll(items, COUNT_OF(items), LIVENESS_CHECK_MS);
        if (items[1].revents != 0 && has_failed_handshake(remote))
            return fail(remote, "%s does not let this program in: %s; check --secret-file",
                        name_of(remote).text,
                        auth_failures_explain(&remote->failures, &remote->secrets));
        if (ready > 0 && receive(remote, first_token, packet))
            return packet->version == WIRE_VERSION ||
                   fail(remote, "%s speaks wire version %llu, and this program %d",
                        name_of(remote).text, (unsigned long long)packet->version, WIRE_VERSION);
        if (ready < 0)
            return fail(remote, "interrupted");
        if (ready == 0 &&
            tcp_probe(remote->ip.text, remote->address.port, LIVENESS_CHECK_MS) == ECONNREFUSED)
            return fail(remote, "%s went away before it answered; the request may have run",
                        name_of(remote).text);
    }
    return fail(remote, "no answer from %s within %.3g s%s", name_of(remote).text,
                (double)timeout_ms / 1000,
                remote->view != NULL ? "" : "; it is stopped, or this is not a node's \"port\"");
}

bool remote_await(struct remote *remote, struct packet *answer)
{
    return await_reply(remote, 1, CALL_MS, answer);
}

bool remote_read_results(struct remote *remote, const struct packet *answer, size_t count,
                         struct result *results)
{
    struct reader records = reader_of(answer->body);
    for (size_t i = 0; i < count; i++) {
        struct reader fields;
        uint64_t id;
        if (!read_record_of(&records, RECORD_RESULT, &fields) ||
            !result_read(&fields, &id, &results[i]))
            return fail(remote, "%s sent a malformed answer", name_of(remote).text);
        if (id == CONTROL_BATCH_ID)
            return fail(remote, "%s", status_text(results[i].status));
    }
    return true;
}

static bool check_results(struct remote *remote, const struct result *results, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (status_is_failure(results[i].status))
            return fail(remote, "%s", status_text(results[i].status));
    }
    return true;
}

uint64_t remote_send(struct remote *remote, struct slice requests)
{
    struct buffer head = {0};
    packet_write_header(&head, &(struct packet){.kind = PACKET_REQUESTS, .token = ++remote->token});
    socket_send(remote->socket, buffer_slice(&head), requests);
    buffer_free(&head);
    return remote->token;
}

static void send_requests(struct remote *remote, const struct request *requests, size_t count)
{
    struct buffer out = {0};
    for (size_t i = 0; i < count; i++)
        request_write(&out, i, &requests[i]);
    remote_send(remote, buffer_slice(&out));
    buffer_free(&out);
}

static bool exchange(struct remote *remote, const struct request *requests, size_t count,
                     struct result *results, uint64_t timeout_ms)
{
    struct packet packet = {0};
    send_requests(remote, requests, count);
    return await_reply(remote, remote->token, timeout_ms, &packet) &&
           remote_read_results(remote, &packet, count, results);
}

bool remote_try(struct remote *remote, const struct request *requests, size_t count,
                struct result *results)
{
    return exchange(remote, requests, count, results, CALL_MS);
}

bool remote_call(struct remote *remote, const struct request *requests, size_t count,
                 struct result *results)
{
    return remote_try(remote, requests, count, results) && check_results(remote, results, count);
}

bool remote_call_many(struct remote *remote, const struct bulk *bulk)
{
    static struct request requests[CONTROL_BATCH_MAX];
    static struct result results[CONTROL_BATCH_MAX];
    uint64_t first_token = remote->token + 1;
    for (uint64_t sent = 0, answered = 0; answered < bulk->total;) {
        while (sent < bulk->total && sent - answered < BULK_IN_FLIGHT_MAX) {
            size_t count = MIN(CONTROL_BATCH_MAX, bulk->total - sent);
            for (size_t i = 0; i < count; i++)
                requests[i] = bulk->make(bulk->context, sent++);
            send_requests(remote, requests, count);
        }
        struct packet packet = {0};
        if (!await_reply(remote, first_token, CALL_MS, &packet))
            return false;
        uint64_t first = (packet.token - first_token) * CONTROL_BATCH_MAX;
        size_t count = MIN(CONTROL_BATCH_MAX, bulk->total - first);
        if (!remote_read_results(remote, &packet, count, results) ||
            !check_results(remote, results, count))
            return false;
        for (size_t i = 0; bulk->take != NULL && i < count; i++)
            bulk->take(bulk->context, first + i, &results[i]);
        answered += count;
    }
    return true;
}

static json_t *ask_for_json(struct remote *remote, enum op_code code, uint64_t timeout_ms)
{
    struct result result = {0};
    if (!exchange(remote, &(struct request){.code = (uint8_t)code}, 1, &result, timeout_ms) ||
        !check_results(remote, &result, 1))
        return NULL;
    json_t *json = json_loadb(result.value.data, result.value.length, 0, NULL);
    if (view_is_sound(json))
        return json;
    json_decref(json);
    fail(remote, "%s sent a malformed answer", name_of(remote).text);
    return NULL;
}

static bool try_secret(struct remote *remote, const char *address, size_t attempt,
                       uint64_t timeout_ms)
{
    disconnect(remote);
    const char *why = address_parse(address, &remote->address);
    if (why != NULL || (why = host_resolve(remote->address.host, &remote->ip)) != NULL)
        return fail(remote, "cannot reach %s: %s", text_mask(address).text, why);
    int error = tcp_probe(remote->ip.text, remote->address.port, timeout_ms);
    if (error != 0)
        return fail(remote, "cannot reach %s: %s%s", name_of(remote).text, strerror(error),
                    error == ECONNREFUSED
                        ? " (is a node running? `hearsay up` starts a local cluster)"
                        : "");
    remote->socket = socket_open(remote->context, ZMQ_DEALER, (size_t)VALUE_BYTES_MAX * 2);
    if (remote->socket != NULL) {
        secrets_present(&remote->secrets, attempt, remote->socket);
        remote->monitor = socket_monitor_open(remote->context, remote->socket, auth_failure_events);
    }
    if (remote->monitor == NULL ||
        !socket_connect(remote->socket, remote->ip.text, remote->address.port))
        return fail(remote, "cannot reach %s: %s", address, zmq_strerror(errno));
    remote->view = ask_for_json(remote, OP_VIEW, timeout_ms);
    return remote->view != NULL;
}

static bool connect_to(struct remote *remote, const char *address, uint64_t timeout_ms)
{
    remote->failures = (struct auth_failures){0};
    remote->is_unauthorized = false;
    for (unsigned attempt = 0; !remote->is_unauthorized; attempt++) {
        if (try_secret(remote, address, attempt, timeout_ms))
            return true;
        if (remote->failures.count <= attempt)
            break;
        remote->is_unauthorized = auth_failures_are_convincing(&remote->failures, &remote->secrets);
    }
    return false;
}

static void demote_first_candidate(struct remote *remote)
{
    json_array_append(remote->candidates, json_array_get(remote->candidates, 0));
    json_array_remove(remote->candidates, 0);
}

bool remote_connect(struct remote *remote, uint64_t timeout_ms)
{
    for (size_t left = json_array_size(remote->candidates); left > 0; left--) {
        if (connect_to(remote, json_string_value(json_array_get(remote->candidates, 0)),
                       timeout_ms))
            return true;
        demote_first_candidate(remote);
    }
    return false;
}

enum exit_status remote_run(const struct invocation *invocation)
{
    struct remote remote;
    if (!remote_init(&remote, invocation->node, invocation->secret_file))
        return EXIT_USAGE;
    enum exit_status status = remote_connect(&remote, REMOTE_CONNECT_MS)
                                  ? invocation->command->work(&remote, invocation)
                                  : remote_complain(&remote);
    remote_close(&remote);
    return status;
}

json_t *remote_status(struct remote *remote)
{
    return ask_for_json(remote, OP_STATUS, STATUS_MS);
}

/* An error from an earlier candidate is cleared. */
bool remote_check_release(struct remote *remote, const char *command)
{
    buffer_clear(&remote->error);
    json_t *status = remote_status(remote);
    size_t i;
    json_t *member;
    json_array_foreach (view_members(status), i, member) {
        if (view_is_live(member) && view_flag(member, "answered") &&
            strverscmp(view_version(member), "0.3") < 0)
            fail(remote, "%s needs release 0.3 on every member; upgrade %s", command,
                 view_text(member, "name"));
    }
    json_decref(status);
    return buffer_length(&remote->error) == 0;
}

static void learn_candidates(struct remote *remote, const json_t *status)
{
    size_t i;
    json_t *member;
    json_array_foreach (view_members(status), i, member) {
        json_t *address = json_object_get(member, "address");
        size_t known = 0;
        while (known < json_array_size(remote->candidates) &&
               !json_equal(json_array_get(remote->candidates, known), address))
            known++;
        if (known == json_array_size(remote->candidates) && view_is_live(member))
            json_array_append(remote->candidates, address);
    }
}

json_t *remote_status_anywhere(struct remote *remote)
{
    if (remote->view == NULL &&
        !connect_to(remote, json_string_value(json_array_get(remote->candidates, 0)), ROAMING_MS)) {
        demote_first_candidate(remote);
        return NULL;
    }
    learn_candidates(remote, remote->view);
    json_t *status = ask_for_json(remote, OP_STATUS, ROAMING_MS);
    if (status != NULL) {
        learn_candidates(remote, status);
    } else {
        disconnect(remote);
        demote_first_candidate(remote);
    }
    return status;
}
