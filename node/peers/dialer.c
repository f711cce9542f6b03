#include "node/peers/dialer.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>
#include <zmq.h>

#include "cluster/ring.h"
#include "common/alloc.h"
#include "common/hash.h"
#include "common/sockets.h"
#include "node/peers/monitor.h"
#include "node/peers/resolver.h"

enum {
    BUCKETS = 256,
    LINES_MAX = MEMBERS_MAX + 256,
    IDLE_ROUNDS = 30,
    UNANSWERED_ROUNDS = 2, /* the dead are called in turn, and must not each keep sockets open */
    RECONNECT_MS = 50,
    RECONNECT_MS_MAX = 500,
    GOSSIP_QUEUE = 64,
    DATA_QUEUE = 4096,   /* the stream's window limits its bytes */
    HANDSHAKE_MS = 3000, /* the other end may have been reset, and then nothing else ends it */
    KNOCK_TIMEOUT_S = 1,
    /* A dying process may close our connection a moment before its listening socket. */
    KNOCKS_AFTER_DROP = 3,
    KNOCK_GAP_US = 30000,
    REDIAL_LINGER_MS = 200, /* for those of a name's addresses that did take the secret */
};

/* Everything open to one address. */
struct line {
    LIST_ENTRY(line) link;
    struct dialer *dialer;
    char *text;
    struct address address;
    uint64_t ips_hash; /* of those that the sockets are connected to */
    size_t ip_count;
    void *sockets[CHANNEL_COUNT];
    struct monitor *monitors[CHANNEL_COUNT];
    size_t attempt; /* picks the secret */
    struct rebuffs rebuffs;
    bool has_connected;
    bool must_redial;
    bool has_complained;
    struct event *knock; /* a connection under way, or the pause before the next */
    unsigned knocks_left;
    unsigned idle_rounds;
};

struct dialer {
    struct event_base *base;
    void *zmq_context;
    const struct secrets *secrets;
    struct resolver *resolver;
    LIST_HEAD(, line) buckets[BUCKETS];
    size_t line_count;
    struct dialer_observer observer;
};

struct dialer *dialer_new(struct event_base *base, void *zmq_context, const struct secrets *secrets,
                          struct dialer_observer observer)
{
    struct dialer *dialer = must_calloc(1, sizeof *dialer);
    dialer->base = base;
    dialer->zmq_context = zmq_context;
    dialer->secrets = secrets;
    dialer->resolver = resolver_new(base);
    dialer->observer = observer;
    return dialer;
}

static void end_knock(struct line *line)
{
    if (line->knock == NULL)
        return;
    int descriptor = event_get_fd(line->knock);
    event_free(line->knock);
    line->knock = NULL;
    if (descriptor >= 0)
        close(descriptor);
}

static void close_sockets(struct line *line, int linger_ms)
{
    line->attempt += line->must_redial;
    line->has_connected = line->must_redial = false;
    for (int channel = 0; channel < CHANNEL_COUNT; channel++) {
        if (line->sockets[channel] == NULL)
            continue;
        monitor_free(line->monitors[channel]);
        socket_set(line->sockets[channel], ZMQ_LINGER, linger_ms);
        zmq_close(line->sockets[channel]);
        line->sockets[channel] = NULL;
    }
}

static void free_line(struct line *line, int linger_ms)
{
    close_sockets(line, linger_ms);
    end_knock(line);
    LIST_REMOVE(line, link);
    line->dialer->line_count--;
    free(line->text);
    free(line);
}

void dialer_free(struct dialer *dialer, int linger_ms)
{
    for (size_t i = 0; i < BUCKETS; i++) {
        for (struct line *line = LIST_FIRST(&dialer->buckets[i]), *next; line != NULL;
             line = next) {
            next = LIST_NEXT(line, link);
            free_line(line, linger_ms);
        }
    }
    resolver_free(dialer->resolver);
    free(dialer);
}

static struct line *find_line(struct dialer *dialer, const char *text, bool creates)
{
    size_t bucket = hash_xxh3(slice_of(text), 0) % BUCKETS;
    struct line *line = LIST_FIRST(&dialer->buckets[bucket]);
    while (line != NULL && strcmp(line->text, text) != 0)
        line = LIST_NEXT(line, link);
    struct address address;
    if (line != NULL || !creates || dialer->line_count == LINES_MAX ||
        address_parse(text, &address) != NULL)
        return line;
    line = must_malloc(sizeof *line);
    *line = (struct line){.dialer = dialer, .text = must_strdup(text), .address = address};
    LIST_INSERT_HEAD(&dialer->buckets[bucket], line, link);
    dialer->line_count++;
    return line;
}

static const struct host_ips *ips_of(const struct line *line)
{
    return resolver_lookup(line->dialer->resolver, line->address.host);
}

static void knock(struct line *line);

static void on_knock_event(evutil_socket_t descriptor, short what, void *context)
{
    struct line *line = context;
    const struct dialer_observer *observer = &line->dialer->observer;
    int error = what & EV_WRITE ? tcp_outcome(descriptor) : ETIMEDOUT;
    end_knock(line);
    if (error == 0)
        observer->on_knock(observer->context, line->text, true);
    if (descriptor < 0) {
        knock(line);
    } else if (error == ECONNREFUSED) {
        line->knocks_left = 0;
        observer->on_knock(observer->context, line->text, false);
    } else if (line->knocks_left > 0) {
        line->knocks_left--;
        line->knock = evtimer_new(line->dialer->base, on_knock_event, line);
        evtimer_add(line->knock, (&(struct timeval){0, KNOCK_GAP_US}));
    }
}

/* ZeroMQ does not tell a refusal from a timeout, so this is a plain TCP connection. */
static void knock(struct line *line)
{
    const struct host_ips *ips = ips_of(line);
    if (line->knock != NULL || ips->count == 0)
        return;
    int descriptor = tcp_start_connecting(ips->at[0].text, line->address.port);
    if (descriptor < 0)
        return;
    line->knock = event_new(line->dialer->base, descriptor, EV_WRITE, on_knock_event, line);
    event_add(line->knock, &(struct timeval){KNOCK_TIMEOUT_S, 0});
}

void dialer_knock(struct dialer *dialer, const char *address)
{
    struct line *line = find_line(dialer, address, true);
    if (line != NULL)
        knock(line);
}

/* ZeroMQ would try the same secret again, and after some failures would not try at all. */
static void note_handshake(struct line *line, unsigned zmq_event, uint32_t value)
{
    const struct secrets *secrets = line->dialer->secrets;
    line->has_connected |= zmq_event == ZMQ_EVENT_HANDSHAKE_SUCCEEDED;
    if (!rebuffs_note(&line->rebuffs, zmq_event, value)) {
        line->has_complained &= zmq_event != ZMQ_EVENT_HANDSHAKE_SUCCEEDED || line->ip_count > 1;
        return;
    }
    line->must_redial |= secrets->count > 1 || zmq_event != ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL;
    if (!rebuffs_are_convincing(&line->rebuffs, secrets))
        return;
    struct buffer why = {0};
    buffer_printf(&why, "%s does not let this node in: %s; check \"secret_file\"", line->text,
                  rebuffs_explain(&line->rebuffs, secrets));
    if (!line->has_complained)
        log_line(LOG_ERROR, "%s", buffer_text(&why));
    line->has_complained = true;
    line->dialer->observer.on_shut_out(line->dialer->observer.context, buffer_text(&why));
    buffer_free(&why);
}

static void on_socket_event(void *context, unsigned zmq_event, uint32_t value)
{
    struct line *line = context;
    note_handshake(line, zmq_event, value);
    if (zmq_event != ZMQ_EVENT_DISCONNECTED)
        return;
    line->knocks_left = KNOCKS_AFTER_DROP;
    knock(line);
}

static uint64_t hash_ips(const struct host_ips *ips)
{
    return hash_xxh3((struct slice){(const char *)ips->at, ips->count * sizeof *ips->at}, 0);
}

/* Gossip goes to every address of a name, since a member that has moved may be at any. */
static void *open_socket(struct line *line, enum channel channel)
{
    struct dialer *dialer = line->dialer;
    const struct host_ips *ips = ips_of(line);
    void *socket = ips->count > 0 ? socket_open(dialer->zmq_context, ZMQ_DEALER, 1024) : NULL;
    if (socket == NULL)
        return NULL;
    if (hash_ips(ips) != line->ips_hash)
        close_sockets(line, 0);
    line->ips_hash = hash_ips(ips);
    line->ip_count = ips->count;
    socket_set(socket, ZMQ_RECONNECT_IVL, RECONNECT_MS);
    socket_set(socket, ZMQ_RECONNECT_IVL_MAX, RECONNECT_MS_MAX);
    socket_set(socket, ZMQ_SNDHWM, channel == CHANNEL_DATA ? DATA_QUEUE : GOSSIP_QUEUE);
    socket_set(socket, ZMQ_RCVHWM, 1);
    socket_set(socket, ZMQ_HANDSHAKE_IVL, HANDSHAKE_MS);
    secrets_present(dialer->secrets, line->attempt, socket);
    int events = rebuff_events | (channel == CHANNEL_DATA ? ZMQ_EVENT_DISCONNECTED : 0);
    line->monitors[channel] =
        monitor_new(dialer->base, dialer->zmq_context, socket, events, on_socket_event, line);
    for (size_t i = 0; i < (channel == CHANNEL_DATA ? 1 : ips->count); i++)
        socket_connect(socket, ips->at[i].text, line->address.port);
    return line->sockets[channel] = socket;
}

void dialer_send(struct dialer *dialer, const char *address, enum channel channel,
                 struct slice head, struct slice body)
{
    struct line *line = find_line(dialer, address, true);
    if (line == NULL)
        return;
    line->idle_rounds = 0;
    if (line->must_redial)
        close_sockets(line, line->ip_count > 1 ? REDIAL_LINGER_MS : 0);
    void *socket =
        line->sockets[channel] != NULL ? line->sockets[channel] : open_socket(line, channel);
    /* A DEALER takes its connections in turn. */
    for (size_t i = 0; socket != NULL && i < (channel == CHANNEL_DATA ? 1 : line->ip_count); i++)
        socket_send(socket, head, body);
}

/* The line stays until it is idle, since this may be called from one of its own callbacks. */
void dialer_hang_up(struct dialer *dialer, const char *address)
{
    struct line *line = find_line(dialer, address, false);
    if (line != NULL)
        close_sockets(line, 0);
}

void dialer_resolve(struct dialer *dialer, const char *address, struct buffer *addresses)
{
    struct address parsed;
    if (address_parse(address, &parsed) != NULL || host_is_numeric(parsed.host))
        return;
    const struct host_ips *ips = resolver_lookup(dialer->resolver, parsed.host);
    for (size_t i = 0; i < ips->count; i++) {
        struct address_text each = address_format(ips->at[i].text, parsed.port);
        buffer_append(addresses, each.text, strlen(each.text) + 1);
    }
}

void dialer_maintain(struct dialer *dialer)
{
    for (size_t i = 0; i < BUCKETS; i++) {
        for (struct line *line = LIST_FIRST(&dialer->buckets[i]), *next; line != NULL;
             line = next) {
            next = LIST_NEXT(line, link);
            bool is_gossip_only = line->sockets[CHANNEL_DATA] == NULL;
            if (++line->idle_rounds > IDLE_ROUNDS && is_gossip_only)
                free_line(line, 0);
            else if ((line->idle_rounds > UNANSWERED_ROUNDS && is_gossip_only &&
                      !line->has_connected) ||
                     (!host_is_numeric(line->address.host) &&
                      hash_ips(ips_of(line)) != line->ips_hash))
                close_sockets(line, 0);
        }
    }
}

void dialer_redial(struct dialer *dialer)
{
    for (size_t i = 0; i < BUCKETS; i++) {
        struct line *line;
        LIST_FOREACH(line, &dialer->buckets[i], link)
        {
            close_sockets(line, 0);
            line->attempt = 0;
        }
    }
}
