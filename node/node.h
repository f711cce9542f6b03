/* hearsayd's parts, and the loop that drives them on one thread.
 *
 * Only the files beside this one see the whole node. node.c hands each part what it needs, and
 * includes between the parts point down this list:
 *
 *   redis/  memcached/  http/   protocols: bytes to operations, and results to bytes
 *   clients/                    connections and their pipelines
 *   peers/  observe/            ZeroMQ, links and names; status, metrics, events and timings
 *   sockets/                    listening ports, and connections with or without TLS
 *   commit/                     transactions over several positions
 *   ops/  limits/               the operations; the memory ceiling and file descriptors
 *   store/  types/  settings/   items; the layouts of values; the table of settings
 */
#ifndef HEARSAY_NODE_NODE_H
#define HEARSAY_NODE_NODE_H

#include "node/clients/connection.h"
#include "node/clients/control.h"
#include "node/commit/coordinator.h"
#include "node/http/server.h"
#include "node/limits/ceiling.h"
#include "node/observe/events.h"
#include "node/peers/links.h"
#include "node/redis/redis.h"
#include "node/settings/settings.h"
#include "node/sockets/listener.h"

enum {
    CLIENT_PORT_COUNT = 2
};

struct client_port {
    const char *title;
    const char *setting;
    struct service service;
    unsigned number;
    unsigned published;
    struct connections *connections;
    struct listener *listener; /* NULL for a port that is off */
};

struct node {
    const struct settings *settings;
    struct event_base *base;
    void *zmq_context;
    struct inbox *inbox;
    struct dialer *dialer;
    struct links *links; /* NULL when they are off */
    struct client_port client_ports[CLIENT_PORT_COUNT];
    struct http *http;
    struct descriptors descriptors;
    struct keyspace keyspace;
    struct coordinator *coordinator;
    struct pipelines pipelines;
    struct connections connections;
    struct control control;
    struct events events;
    struct ceiling ceiling;
    struct redis_server *redis;
    struct status_sources sources;
    struct buffer answer; /* the last result's value, unless the keyspace made it */

    struct event *alarm;
    uint64_t alarm_ms; /* 0 when it is not set */
    uint64_t cron_ms;
    size_t link_socket_bytes; /* at the last cron */
    uint64_t cron_count;
    bool store_has_work;
    bool is_signalled;
    bool wants_to_leave;
    bool is_draining; /* from the start of `drain_ms` on, so that probes fail */
    uint64_t drained_ms;
    uint64_t stop_ms;
};

/* Opens the ports. Complains and returns false when it cannot. Call node_close() either way. */
bool node_open(struct node *node, const struct settings *settings);
void node_close(struct node *node);

/* Takes no more client connections. */
void node_stop_listening(struct node *node);

/* Reads the secret, the password and the certificate again. */
void node_reload(struct node *node);

/* Returns true once the node has left, and false if it had to give up. */
bool node_run(struct node *node);

#endif
