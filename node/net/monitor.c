#include "node/net/monitor.h"

#include <stdio.h>
#include <stdlib.h>
#include <zmq.h>

#include "common/alloc.h"
#include "common/sockets.h"

struct monitor {
    void *watched;
    void *pair;
    struct event *event;
    monitor_callback *callback;
    void *context;
};

struct event *socket_watch(struct event_base *base, void *socket, event_callback_fn callback,
                           void *context)
{
    int descriptor = -1;
    zmq_getsockopt(socket, ZMQ_FD, &descriptor, &(size_t){sizeof descriptor});
    struct event *event = event_new(base, descriptor, EV_READ | EV_PERSIST, callback, context);
    if (event == NULL || event_add(event, NULL) != 0)
        out_of_memory(sizeof descriptor);
    event_active(event, EV_READ, 0);
    return event;
}

/* An event is two frames: its number and a value, then the endpoint. */
static void on_readable(evutil_socket_t descriptor, short what, void *context)
{
    struct monitor *monitor = context;
    (void)descriptor, (void)what;
    struct __attribute__((packed)) {
        uint16_t number;
        uint32_t value;
    } event;
    while (zmq_recv(monitor->pair, &event, sizeof event, ZMQ_DONTWAIT) >= 0) {
        zmq_recv(monitor->pair, NULL, 0, ZMQ_DONTWAIT);
        monitor->callback(monitor->context, event.number, event.value);
    }
}

struct monitor *monitor_new(struct event_base *base, void *zmq_context, void *socket,
                            int zmq_events, monitor_callback *callback, void *context)
{
    static unsigned long count;
    char endpoint[48];
    snprintf(endpoint, sizeof endpoint, "inproc://monitor-%lu", count++);
    void *pair = socket_open(zmq_context, ZMQ_PAIR, 1024);
    if (pair == NULL)
        return NULL;
    /* ZeroMQ's one I/O thread would block on a full queue. */
    socket_set(pair, ZMQ_RCVHWM, 0);
    if (zmq_socket_monitor(socket, endpoint, zmq_events) != 0 || zmq_connect(pair, endpoint) != 0) {
        zmq_socket_monitor(socket, NULL, 0);
        zmq_close(pair);
        return NULL;
    }
    struct monitor *monitor = must_malloc(sizeof *monitor);
    *monitor = (struct monitor){socket, pair, socket_watch(base, pair, on_readable, monitor),
                                callback, context};
    return monitor;
}

void monitor_free(struct monitor *monitor)
{
    if (monitor == NULL)
        return;
    zmq_socket_monitor(monitor->watched, NULL, 0);
    event_free(monitor->event);
    zmq_close(monitor->pair);
    free(monitor);
}
