/* ZeroMQ sockets, set up the one way that nodes and the CLI both need. */
#ifndef HEARSAY_COMMON_SOCKETS_H
#define HEARSAY_COMMON_SOCKETS_H

#include <stdint.h>

#include "common/slice.h"

/* A socket that never blocks the process's exit and accepts frames up to `frame_bytes_max`.
 * Returns NULL, with errno set, when the process is out of descriptors. */
void *socket_open(void *context, int type, size_t frame_bytes_max);

void socket_set(void *socket, int option, int value);

/* `ip` is numeric, since ZeroMQ would look a name up on its only I/O thread. */
bool socket_connect(void *socket, const char *ip, unsigned port);
bool socket_bind(void *socket, const char *ip, unsigned port);

/* Sends `head` and `body` as one frame. Returns false instead of waiting when the queue is full. */
bool socket_send(void *socket, struct slice head, struct slice body);

struct __attribute__((packed)) socket_event {
    uint16_t number;
    uint32_t value;
};

/* A socket on which to hear of `socket`'s connections, or NULL when out of descriptors. Close it
 * before `socket`. */
void *socket_monitor_open(void *context, void *socket, int zmq_events);
void socket_monitor_close(void *monitor, void *socket);

/* Returns false instead of waiting. */
bool socket_monitor_read(void *monitor, struct socket_event *event);

#endif
