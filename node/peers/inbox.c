#include "node/peers/inbox.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#include <zmq.h>

#include "common/address.h"
#include "common/alloc.h"
#include "common/log.h"
#include "common/sockets.h"
#include "node/peers/monitor.h"
#include "node/peers/zap.h"

enum {
    DRAIN_PACKETS = 256,
    DRAIN_BYTES = 128 << 10,
    RECEIVE_QUEUE = 256, /* for each connection */
    REPLY_QUEUE = 16,
    HANDSHAKE_MS = 10000,
};

struct inbox {
    struct inbox_options options;
    struct ip_text ip;
    struct event_base *base;
    void *zmq_context;
    int listener;
    struct zap *zap;
    void *socket;
    struct event *event;
    struct monitor *monitor;
    bool may_have_more;
    uint32_t just_accepted; /* the descriptor, if that was the last event */
    uint64_t complained_ms;
    uint64_t refused_ms;
};

static void complain_of_garbage(struct inbox *inbox, const char *what)
{
    if (log_is_due(&inbox->complained_ms))
        log_line(LOG_WARNING,
                 "ignored %s on port %u, which is for Hearsay nodes and the hearsay CLI only", what,
                 inbox->options.port);
}

static void complain_of_handshake(struct inbox *inbox, uint32_t error)
{
    bool is_mismatch = error == ZMQ_PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH;
    if (is_mismatch || error == ZMQ_PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC)
        inbox->options.on_auth_failure(inbox->options.context,
                                       "a caller's secret differs; check \"secret_file\"");
    if (is_mismatch && inbox->options.secrets->count == 0)
        complain_of_garbage(inbox, "a connection with a secret, or with a bad ZeroMQ handshake");
    else if (!is_mismatch && error != ZMQ_PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC)
        complain_of_garbage(inbox, "a connection with a bad ZeroMQ handshake");
    else if (log_is_due(&inbox->refused_ms))
        log_line(LOG_WARNING, "refused a node or CLI that has %s secret",
                 is_mismatch ? "no" : "another");
}

/* The descriptor is ZeroMQ's, which may have closed it since; so it is checked to be on this port.
 */
static void turn_away(const struct inbox *inbox, int descriptor)
{
    struct sockaddr_in6 own = {0}; /* an IPv4 address has its port in the same place */
    struct sockaddr_storage peer;
    if (getsockname(descriptor, (struct sockaddr *)&own, &(socklen_t){sizeof own}) == 0 &&
        getpeername(descriptor, (struct sockaddr *)&peer, &(socklen_t){sizeof peer}) == 0 &&
        ntohs(own.sin6_port) == inbox->options.port)
        shutdown(descriptor, SHUT_RDWR);
}

/* ZeroMQ has no event for what is not its protocol at all: it just hangs up. Every other
 * connection, a bare TCP probe too, has an event about its handshake between being accepted and
 * ending. */
static void on_connection_event(void *context, unsigned zmq_event, uint32_t value)
{
    struct inbox *inbox = context;
    struct descriptors *descriptors = inbox->options.descriptors;
    if (zmq_event == ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL)
        complain_of_handshake(inbox, value);
    else if (zmq_event == ZMQ_EVENT_HANDSHAKE_FAILED_AUTH)
        complain_of_handshake(inbox, ZMQ_PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC);
    else if (zmq_event == ZMQ_EVENT_DISCONNECTED && inbox->just_accepted == value)
        complain_of_garbage(inbox, "a connection that does not speak ZeroMQ");
    else if (zmq_event == ZMQ_EVENT_ACCEPT_FAILED && (value == EMFILE || value == ENFILE))
        descriptors_run_out(descriptors);
    else if (zmq_event == ZMQ_EVENT_ACCEPTED &&
             !descriptors_admit(descriptors, (int)value, CONNECTION_PEER))
        turn_away(inbox, (int)value);
    inbox->just_accepted = zmq_event == ZMQ_EVENT_ACCEPTED ? value : 0;
}

static void on_readable(evutil_socket_t descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    ((struct inbox *)context)->may_have_more = true;
}

static void close_router(struct inbox *inbox, int linger_ms)
{
    if (inbox->socket == NULL)
        return;
    monitor_free(inbox->monitor);
    event_free(inbox->event);
    socket_set(inbox->socket, ZMQ_LINGER, linger_ms);
    zmq_close(inbox->socket);
}

/* ZeroMQ gets a copy of the listening socket, which so outlasts it. */
bool inbox_reopen(struct inbox *inbox)
{
    void *socket = socket_open(inbox->zmq_context, ZMQ_ROUTER, inbox->options.packet_bytes_max);
    if (socket == NULL)
        return false;
    int listener = fcntl(inbox->listener, F_DUPFD_CLOEXEC, 0);
    struct monitor *monitor = monitor_new(inbox->base, inbox->zmq_context, socket, ZMQ_EVENT_ALL,
                                          on_connection_event, inbox);
    socket_set(socket, ZMQ_USE_FD, listener);
    socket_set(socket, ZMQ_RCVHWM, RECEIVE_QUEUE);
    socket_set(socket, ZMQ_SNDHWM, REPLY_QUEUE);
    socket_set(socket, ZMQ_HANDSHAKE_IVL, HANDSHAKE_MS);
    /* With a domain, ZeroMQ no longer takes stray text for its oldest, unmarked protocol. */
    zmq_setsockopt(socket, ZMQ_ZAP_DOMAIN, "hearsay", strlen("hearsay"));
    secrets_guard(inbox->options.secrets, socket);
    if (listener < 0 || monitor == NULL ||
        !socket_bind(socket, inbox->ip.text, inbox->options.port)) {
        monitor_free(monitor);
        zmq_close(socket);
        if (listener >= 0)
            close(listener);
        errno = EMFILE;
        return false;
    }
    close_router(inbox, 0);
    inbox->socket = socket;
    inbox->monitor = monitor;
    inbox->event = socket_watch(inbox->base, socket, on_readable, inbox);
    return true;
}

struct inbox *inbox_new(struct event_base *base, void *zmq_context,
                        const struct inbox_options *options)
{
    int listener = tcp_listen(options->ip, options->port);
    if (listener < 0)
        return NULL;
    struct inbox *inbox = must_malloc(sizeof *inbox);
    *inbox = (struct inbox){*options, .base = base, .zmq_context = zmq_context, listener};
    snprintf(inbox->ip.text, sizeof inbox->ip.text, "%s", options->ip);
    if ((options->secrets->count == 0 ||
         (inbox->zap = zap_new(base, zmq_context, options->secrets)) != NULL) &&
        inbox_reopen(inbox))
        return inbox;
    inbox_free(inbox, 0);
    errno = EMFILE;
    return NULL;
}

void inbox_free(struct inbox *inbox, int linger_ms)
{
    close(inbox->listener);
    close_router(inbox, linger_ms);
    zap_free(inbox->zap);
    free(inbox);
}

static struct slice bytes_of(zmq_msg_t *frame)
{
    return (struct slice){zmq_msg_data(frame), zmq_msg_size(frame)};
}

void inbox_drain(struct inbox *inbox)
{
    if (!inbox->may_have_more)
        return;
    zmq_msg_t sender;
    zmq_msg_t frame;
    zmq_msg_init(&sender);
    zmq_msg_init(&frame);
    for (size_t count = 0, bytes = 0; count < DRAIN_PACKETS && bytes < DRAIN_BYTES; count++) {
        if (zmq_msg_recv(&sender, inbox->socket, ZMQ_DONTWAIT) < 0) {
            inbox->may_have_more = errno == EINTR;
            break;
        }
        size_t frames = 0;
        while (zmq_msg_more(frames == 0 ? &sender : &frame) &&
               zmq_msg_recv(&frame, inbox->socket, ZMQ_DONTWAIT) >= 0)
            frames++;
        struct packet packet;
        bytes += zmq_msg_size(&frame);
        if (frames == 1 && packet_read(bytes_of(&frame), &packet))
            inbox->options.on_packet(inbox->options.context, bytes_of(&sender), &packet,
                                     bytes_of(&frame));
        else
            complain_of_garbage(inbox, "a malformed packet");
    }
    zmq_msg_close(&sender);
    zmq_msg_close(&frame);
}

bool inbox_may_have_more(const struct inbox *inbox)
{
    return inbox->may_have_more;
}

void inbox_reply(struct inbox *inbox, struct slice sender, struct slice head, struct slice body)
{
    if (zmq_send(inbox->socket, sender.data, sender.length, ZMQ_SNDMORE | ZMQ_DONTWAIT) >= 0 &&
        !socket_send(inbox->socket, head, body))
        zmq_send(inbox->socket, "", 0, ZMQ_DONTWAIT);
    /* A send can swallow the edge that announced something to read. */
    inbox->may_have_more = true;
}
