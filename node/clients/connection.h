/* A client port and its TCP connections, each feeding a pipeline. */
#ifndef HEARSAY_NODE_CLIENTS_CONNECTION_H
#define HEARSAY_NODE_CLIENTS_CONNECTION_H

#include <event2/event.h>

#include "common/address.h"
#include "node/clients/excerpt.h"
#include "node/clients/pipeline.h"
#include "node/clients/slowlog.h"
#include "node/limits/descriptors.h"
#include "node/limits/pace.h"
#include "node/settings/credentials.h"
#include "node/sockets/transport.h"

enum {
    PREAUTH_COMMAND_BYTES_MAX = 2048,
    /* The first replies to a batch wait this long for the rest, so that one write takes them all.
     */
    GATHERING_MS = 5,
};

struct connection {
    struct pipeline pipeline;
    struct connections *all;
    const struct protocol *protocol;
    uint64_t id; /* rises in the order of arrival, and is no other member's */
    uint64_t opened_ms;
    struct transport transport; /* may be closed, while its last steps finish */
    bool needs_password;        /* until then, its protocol runs no command on the cache */
    /* It needs the password, or has a TLS handshake to finish. Until then it gets little memory
     * and AUTH_TIMEOUT_MS, so that anyone who can reach the port cannot crowd out real clients. */
    bool is_unauthenticated;
    bool has_had_more_time;      /* because its handshake was still waiting for its turn */
    uint64_t unauthenticated_ms; /* since when it has been unauthenticated */
    TAILQ_ENTRY(connection) auth_link;
    struct event *readable;
    struct event *writable;
    struct job reading;
    bool is_reading;
    bool is_writing; /* the socket is full */
    bool has_hung_up;
    bool is_flooding; /* its last read was a long one */
    /* When it last sent or took any bytes, or was last seen waiting for us. A stall counts from
     * then. */
    uint64_t progress_ms;
    TAILQ_ENTRY(connection) link;
    TAILQ_ENTRY(connection) queue_link;
    bool is_queued;
    /* It was resumed from the front of the queue, and has had no reply or exemption since. If it
     * is held again it returns to the front, or a large request could be overtaken for ever. */
    bool keeps_place;
    /* Since when its replies have waited for the rest of their batch, or 0. */
    uint64_t gathering_ms;
    TAILQ_ENTRY(connection) gathering_link;
    struct socket_memory kernel; /* as last measured */
    size_t unsent_bytes_max;
    bool is_watched; /* `kernel` may be out of date */
    TAILQ_ENTRY(connection) watch_link;
};

struct protocol {
    size_t connection_bytes; /* of its own struct, which starts with a struct connection */
    const char *refusal;     /* the reply when there are too many clients */
    enum parse_outcome (*parse)(struct pipeline *pipeline);
    void (*on_open)(struct connection *connection, void *context); /* the service's */
    void (*on_close)(struct connection *connection);               /* optional */
    /* Reads a call's text, or the start of it. */
    void (*excerpt)(struct slice text, struct excerpt *excerpt);
    struct slice (*name_of)(struct connection *connection); /* optional */
};

/* Whoever is to hear of every client's commands as they are parsed. */
struct onlooker {
    void (*on_command)(void *context, const struct connection *client, unsigned database,
                       struct slice text); /* or NULL */
    void *context;
};

/* What a port offers: a protocol, and the state that all its connections share. */
struct service {
    const struct protocol *protocol;
    void *context;
};

/* Connections closed in quick succession for one kind of stall. */
struct stalls {
    unsigned count;
    uint64_t last_ms;
};

/* What all the client ports share. */
struct connections {
    struct event_base *base;
    struct pipelines *pipelines;
    struct credentials *credentials;
    struct descriptors *descriptors;
    size_t bytes_max; /* of one command */

    TAILQ_HEAD(, connection) list;
    struct client_counters counters;
    TAILQ_HEAD(, connection) unauthenticated; /* oldest first */
    TAILQ_HEAD(, connection) queue;           /* those that the budget holds back, oldest first */
    TAILQ_HEAD(, connection) gathering;       /* oldest first */
    TAILQ_HEAD(, connection) watched;         /* the longest unmeasured first */
    size_t watched_count;
    size_t socket_bytes; /* what the kernel holds for them all */
    struct time_slice requests;
    struct time_slice handshakes; /* apart, so that a storm of them holds up no client that is in */
    struct stalls not_reading;
    struct stalls not_sending;
    struct slowlog slowlog;
    struct onlooker onlooker;
    struct call_tally memcached_tally; /* of all its commands together */
};

void connections_init(struct connections *all);

/* Takes over a connected socket, or refuses it. */
void connection_open(struct connections *all, struct service service, int descriptor);

/* Returns whether the password is right. A wrong one changes nothing. */
bool connection_log_in(struct connection *connection, struct slice password);
void connection_log_out(struct connection *connection);

/* A web page can make a browser send a request to any port, with commands in its body. */
bool is_http_request_line(const struct slice *words, size_t count);

/* Closes its socket now, and frees it once its steps have finished. */
void connection_close(struct connection *connection);

/* The same, once the socket has taken what it will of the output so far. */
void connection_close_after_output(struct connection *connection);

/* Of the other end or of ours, or "?:0" once the socket is closed. */
struct address_text connection_address(const struct connection *connection, bool is_local);

/* As excerpt_pack(), for the text of one of its calls. */
size_t connection_quote(const struct connection *connection, struct slice text, size_t words_max,
                        size_t bytes_max, struct buffer *out);

/* For protocols: tells the onlooker of a command, if there is one. */
static inline void connection_announce(const struct connection *connection, unsigned database,
                                       struct slice text)
{
    const struct onlooker *onlooker = &connection->all->onlooker;
    if (onlooker->on_command != NULL)
        onlooker->on_command(onlooker->context, connection, database, text);
}

/* Whether that member could have given out the id. */
bool connection_id_is_of(uint64_t id, const struct member *member);

/* Resumes those that the budget held back, and writes replies that have waited long enough. Call it
 * on every turn, and again within the milliseconds that it returns. */
uint64_t connections_resume(struct connections *all);

/* Reads from those that had to wait, and returns whether some still do. Call it in every turn. */
bool connections_catch_up(struct connections *all);

/* Once the cluster has finished their steps. */
void connections_close_all(struct connections *all);

static inline uint64_t connection_now_ms(const struct connection *connection)
{
    return cluster_now_ms(connection->all->pipelines->keyspace->cluster);
}

/* watchdog.c */

/* Call it every CRON_MS. It measures what the kernel holds for the connections, and closes those
 * that have not authenticated in time, those whose host has vanished, and those that keep the node
 * short of memory by not reading or not finishing a request. It also starts to end the exemption
 * from the budget when others are waiting for it. */
void connections_cron(struct connections *all);

/* Call the first when the kernel may have come to hold something for it, and the second when its
 * socket is closed. */
void watchdog_watch(struct connection *connection);
void watchdog_forget(struct connection *connection);

/* Asks the kernel now what it holds for the connection. This may close the socket. */
void watchdog_measure(struct connection *connection);

/* Call it before writing so many bytes. The kernel may take a long reply whole while all the
 * sockets hold little; otherwise most of it stays in our buffers, where the budget counts it. */
void watchdog_allow_unsent(struct connection *connection, size_t bytes);

/* Closes it with a warning, and drops what it has yet to be sent. */
void watchdog_expel(struct connection *connection, const char *why);

#endif
