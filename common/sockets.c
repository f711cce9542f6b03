#include "common/sockets.h"

#include <stdio.h>
#include <zmq.h>

#include "common/address.h"

enum {
    CONNECT_TIMEOUT_MS = 1500,
    /* Left alone, TCP backs off for minutes on a broken path, and a healed one would stay idle. */
    RETRANSMIT_MAX_MS = 3000,
    KEEPALIVE_S = 10,
};

void socket_set(void *socket, int option, int value)
{
    zmq_setsockopt(socket, option, &value, sizeof value);
}

void *socket_open(void *context, int type, size_t frame_bytes_max)
{
    void *socket = zmq_socket(context, type);
    if (socket == NULL)
        return NULL;
    int64_t limit = (int64_t)frame_bytes_max;
    zmq_setsockopt(socket, ZMQ_MAXMSGSIZE, &limit, sizeof limit);
    socket_set(socket, ZMQ_LINGER, 0);
    socket_set(socket, ZMQ_CONNECT_TIMEOUT, CONNECT_TIMEOUT_MS);
    socket_set(socket, ZMQ_TCP_MAXRT, RETRANSMIT_MAX_MS);
    socket_set(socket, ZMQ_TCP_KEEPALIVE, 1);
    socket_set(socket, ZMQ_TCP_KEEPALIVE_IDLE, KEEPALIVE_S);
    socket_set(socket, ZMQ_TCP_KEEPALIVE_INTVL, KEEPALIVE_S);
    return socket;
}

static bool attach(int (*how)(void *, const char *), void *socket, const char *ip, unsigned port)
{
    char endpoint[ADDRESS_BYTES_MAX + sizeof "tcp://"];
    snprintf(endpoint, sizeof endpoint, "tcp://%s", address_format(ip, port).text);
    socket_set(socket, ZMQ_IPV6, strchr(ip, ':') != NULL);
    return how(socket, endpoint) == 0;
}

bool socket_connect(void *socket, const char *ip, unsigned port)
{
    return attach(zmq_connect, socket, ip, port);
}

bool socket_bind(void *socket, const char *ip, unsigned port)
{
    return attach(zmq_bind, socket, ip, port);
}

bool socket_send(void *socket, struct slice head, struct slice body)
{
    zmq_msg_t frame;
    if (zmq_msg_init_size(&frame, head.length + body.length) != 0)
        return false;
    char *data = zmq_msg_data(&frame);
    memcpy(data, head.data, head.length);
    if (body.length > 0)
        memcpy(data + head.length, body.data, body.length);
    if (zmq_msg_send(&frame, socket, ZMQ_DONTWAIT) >= 0)
        return true;
    zmq_msg_close(&frame);
    return false;
}

void *socket_monitor_open(void *context, void *socket, int zmq_events)
{
    static unsigned long count;
    char endpoint[48];
    snprintf(endpoint, sizeof endpoint, "inproc://monitor-%lu", count++);
    void *monitor = socket_open(context, ZMQ_PAIR, 1024);
    if (monitor == NULL)
        return NULL;
    /* ZeroMQ's one I/O thread would block on a full queue. */
    socket_set(monitor, ZMQ_RCVHWM, 0);
    if (zmq_socket_monitor(socket, endpoint, zmq_events) == 0 &&
        zmq_connect(monitor, endpoint) == 0)
        return monitor;
    socket_monitor_close(monitor, socket);
    return NULL;
}

void socket_monitor_close(void *monitor, void *socket)
{
    zmq_socket_monitor(socket, NULL, 0);
    zmq_close(monitor);
}

/* An event is two frames: its number and a value, then the endpoint. */
bool socket_monitor_read(void *monitor, struct socket_event *event)
{
    if (zmq_recv(monitor, event, sizeof *event, ZMQ_DONTWAIT) < 0)
        return false;
    zmq_recv(monitor, NULL, 0, ZMQ_DONTWAIT);
    return true;
}
