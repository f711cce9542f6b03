/* Hearing of a ZeroMQ socket's connection events in the event loop. */
#ifndef HEARSAY_NODE_PEERS_MONITOR_H
#define HEARSAY_NODE_PEERS_MONITOR_H

#include <event2/event.h>

struct monitor;

typedef void monitor_callback(void *context, unsigned zmq_event, uint32_t value);

/* Returns NULL when the process is out of descriptors. Free it before closing `socket`. */
struct monitor *monitor_new(struct event_base *base, void *zmq_context, void *socket,
                            int zmq_events, monitor_callback *callback, void *context);
void monitor_free(struct monitor *monitor);

/* An event for a ZeroMQ socket's descriptor. It fires on edges only: read until nothing is left. */
struct event *socket_watch(struct event_base *base, void *socket, event_callback_fn callback,
                           void *context);

#endif
