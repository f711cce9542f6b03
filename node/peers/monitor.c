#include "node/peers/monitor.h"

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

static void on_readable(evutil_socket_t descriptor, short what, void *context)
{
    struct monitor *monitor = context;
    (void)descriptor, (void)what;
    struct socket_event event;
    while (socket_monitor_read(monitor->pair, &event))
        monitor->callback(monitor->context, event.number, event.value);
}

struct monitor *monitor_new(struct event_base *base, void *zmq_context, void *socket,
                            int zmq_events, monitor_callback *callback, void *context)
{
    void *pair = socket_monitor_open(zmq_context, socket, zmq_events);
    if (pair == NULL)
        return NULL;
    struct monitor *monitor = must_malloc(sizeof *monitor);
    *monitor = (struct monitor){socket, pair, socket_watch(base, pair, on_readable, monitor),
                                callback, context};
    return monitor;
}

void monitor_free(struct monitor *monitor)
{
    if (monitor == NULL)
        return;
    event_free(monitor->event);
    socket_monitor_close(monitor->pair, monitor->watched);
    free(monitor);
}
