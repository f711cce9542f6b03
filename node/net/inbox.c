#include "node/net/inbox.h"

#include <errno.h>
#include <stdlib.h>
#include <zmq.h>

#include "common/alloc.h"
#include "common/log.h"
#include "common/sockets.h"
#include "common/timing.h"
#include "node/net/monitor.h"

enum {
    DRAIN_PACKETS = 256,
    DRAIN_BYTES = 128 << 10,
    RECEIVE_QUEUE = 256, /* for each connection */
    REPLY_QUEUE = 16,
    BACKLOG = 1024,
    COMPLAINT_GAP_MS = 10000,
};

struct inbox {
    struct inbox_options options;
    void *socket;
    struct event *event;
    struct monitor *monitor;
    bool may_have_more;
    uint32_t just_accepted; /* the descriptor, if that was the last event */
    uint64_t complained_ms;
};

static void complain_of_garbage(struct inbox *inbox, const char *what)
{
    if (steady_ms() - inbox->complained_ms < COMPLAINT_GAP_MS)
        return;
    inbox->complained_ms = steady_ms();
    log_line(LOG_WARNING,
             "ignored %s on port %u, which is for Hearsay nodes and the hearsay CLI only", what,
             inbox->options.port);
}

/* ZeroMQ has no event for what is not its protocol at all: it just hangs up. Every other
 * connection, a bare TCP probe too, has an event about its handshake between being accepted and
 * ending. */
static void on_connection_event(void *context, unsigned zmq_event, uint32_t value)
{
    struct inbox *inbox = context;
    if (zmq_event == ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL)
        complain_of_garbage(inbox, "a connection with a bad ZeroMQ handshake");
    else if (zmq_event == ZMQ_EVENT_DISCONNECTED && inbox->just_accepted == value)
        complain_of_garbage(inbox, "a connection that does not speak ZeroMQ");
    inbox->just_accepted = zmq_event == ZMQ_EVENT_ACCEPTED ? value : 0;
}

static void on_readable(evutil_socket_t descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    ((struct inbox *)context)->may_have_more = true;
}

struct inbox *inbox_new(struct event_base *base, void *zmq_context,
                        const struct inbox_options *options)
{
    void *socket = socket_open(zmq_context, ZMQ_ROUTER, options->packet_bytes_max);
    if (socket == NULL)
        return NULL;
    socket_set(socket, ZMQ_RCVHWM, RECEIVE_QUEUE);
    socket_set(socket, ZMQ_SNDHWM, REPLY_QUEUE);
    socket_set(socket, ZMQ_BACKLOG, BACKLOG);
    /* With a domain, ZeroMQ no longer takes stray text for its oldest, unmarked protocol. */
    zmq_setsockopt(socket, ZMQ_ZAP_DOMAIN, "hearsay", strlen("hearsay"));
    if (!socket_bind(socket, options->ip, options->port)) {
        int error = errno;
        zmq_close(socket);
        errno = error;
        return NULL;
    }
    struct inbox *inbox = must_calloc(1, sizeof *inbox);
    inbox->options = *options;
    inbox->socket = socket;
    inbox->event = socket_watch(base, socket, on_readable, inbox);
    inbox->monitor =
        monitor_new(base, zmq_context, socket, ZMQ_EVENT_ALL, on_connection_event, inbox);
    return inbox;
}

void inbox_free(struct inbox *inbox, int linger_ms)
{
    monitor_free(inbox->monitor);
    event_free(inbox->event);
    socket_set(inbox->socket, ZMQ_LINGER, linger_ms);
    zmq_close(inbox->socket);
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
