#include "node/peers/dialer.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>
#include <zmq.h>

#include "cluster/ring/ring.h"
#include "common/alloc.h"
#include "common/hash.h"
#include "common/sockets.h"
#include "node/peers/monitor.h"
#include "node/peers/resolver.h"

enum {
    BUCKETS = 256,
    ENDPOINTS_MAX = MEMBERS_MAX + 256,
    MEMBER_IPS_MAX = 32, /* that are dialled, of a name that stands for one member */
    IDLE_ROUNDS = 30,
    UNANSWERED_ROUNDS = 2, /* the dead are called in turn, and must not each keep sockets open */
    RECONNECT_MS = 50,
    RECONNECT_MS_MAX = 500,
    GOSSIP_QUEUE = 64,
    DATA_QUEUE = 4096,   /* the stream's window limits its bytes */
    HANDSHAKE_MS = 3000, /* the other end may have been reset, and then nothing else ends it */
    TEST_TIMEOUT_S = 1,
    /* A dying process may close our connection a moment before its listening socket. */
    TESTS_AFTER_DROP = 3,
    TEST_GAP_US = 30000,
    QUIET_LINK_ROUNDS = 2,
    /* A connection to an address that has no member may have been led to a stranger, by a proxy or
     * a translation that lasts for as long as the connection is used. */
    MEMBERLESS_ROUNDS = 10,
    REDIAL_LINGER_MS = 200, /* for those of a name's addresses that did take the secret */
};

/* Everything open to one address. */
struct endpoint {
    LIST_ENTRY(endpoint) chain;
    struct dialer *dialer;
    char *text;
    struct address address;
    uint64_t ips_hash; /* of those that the sockets are connected to */
    size_t ip_count;
    void *sockets[CHANNEL_COUNT];
    struct monitor *monitors[CHANNEL_COUNT];
    struct link *link;
    unsigned linked_rounds;
    size_t attempt; /* picks the secret */
    struct auth_failures failures;
    bool has_connected;
    bool must_redial;
    /* A connection has ended, and none has been made since. ZeroMQ may not be trying: it gives up
     * without a word when the other end has answered in another protocol. */
    bool is_dropped[CHANNEL_COUNT];
    unsigned memberless_rounds; /* since the sockets were opened */
    bool has_complained;
    struct event *test; /* a test connection under way, or the pause before the next */
    unsigned tests_left;
    unsigned idle_rounds;
};

struct dialer {
    struct event_base *base;
    void *zmq_context;
    const struct secrets *secrets;
    struct resolver *resolver;
    LIST_HEAD(, endpoint) buckets[BUCKETS];
    size_t endpoint_count;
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

static void end_test(struct endpoint *endpoint)
{
    if (endpoint->test == NULL)
        return;
    int descriptor = event_get_fd(endpoint->test);
    event_free(endpoint->test);
    endpoint->test = NULL;
    if (descriptor >= 0)
        close(descriptor);
}

static void stop_monitoring(struct endpoint *endpoint, enum channel channel)
{
    monitor_free(endpoint->monitors[channel]);
    endpoint->monitors[channel] = NULL;
}

static void close_socket(struct endpoint *endpoint, enum channel channel, int linger_ms)
{
    if (endpoint->sockets[channel] == NULL)
        return;
    stop_monitoring(endpoint, channel);
    socket_set(endpoint->sockets[channel], ZMQ_LINGER, linger_ms);
    zmq_close(endpoint->sockets[channel]);
    endpoint->sockets[channel] = NULL;
    endpoint->is_dropped[channel] = false;
}

static void close_sockets(struct endpoint *endpoint, int linger_ms)
{
    endpoint->attempt += endpoint->must_redial;
    endpoint->has_connected = endpoint->must_redial = false;
    endpoint->memberless_rounds = 0;
    close_socket(endpoint, CHANNEL_GOSSIP, linger_ms);
    close_socket(endpoint, CHANNEL_DATA, linger_ms);
}

static void free_endpoint(struct endpoint *endpoint, int linger_ms)
{
    close_sockets(endpoint, linger_ms);
    end_test(endpoint);
    LIST_REMOVE(endpoint, chain);
    endpoint->dialer->endpoint_count--;
    free(endpoint->text);
    free(endpoint);
}

void dialer_free(struct dialer *dialer, int linger_ms)
{
    for (size_t i = 0; i < BUCKETS; i++) {
        for (struct endpoint *endpoint = LIST_FIRST(&dialer->buckets[i]), *next; endpoint != NULL;
             endpoint = next) {
            next = LIST_NEXT(endpoint, chain);
            free_endpoint(endpoint, linger_ms);
        }
    }
    resolver_free(dialer->resolver);
    free(dialer);
}

static struct endpoint *find_endpoint(struct dialer *dialer, const char *text, bool creates)
{
    size_t bucket = hash_xxh3(slice_of(text), 0) % BUCKETS;
    struct endpoint *endpoint = LIST_FIRST(&dialer->buckets[bucket]);
    while (endpoint != NULL && strcmp(endpoint->text, text) != 0)
        endpoint = LIST_NEXT(endpoint, chain);
    struct address address;
    if (endpoint != NULL || !creates || dialer->endpoint_count == ENDPOINTS_MAX ||
        address_parse(text, &address) != NULL)
        return endpoint;
    endpoint = must_malloc(sizeof *endpoint);
    *endpoint = (struct endpoint){.dialer = dialer, .text = must_strdup(text), .address = address};
    LIST_INSERT_HEAD(&dialer->buckets[bucket], endpoint, chain);
    dialer->endpoint_count++;
    return endpoint;
}

static const struct host_ips *ips_of(const struct endpoint *endpoint)
{
    return resolver_lookup(endpoint->dialer->resolver, endpoint->address.host);
}

static void test_connect(struct endpoint *endpoint);

static void on_test_event(evutil_socket_t descriptor, short what, void *context)
{
    struct endpoint *endpoint = context;
    const struct dialer_observer *observer = &endpoint->dialer->observer;
    int error = what & EV_WRITE ? tcp_outcome(descriptor) : ETIMEDOUT;
    end_test(endpoint);
    if (error == 0)
        observer->on_test_result(observer->context, endpoint->text, true);
    if (descriptor < 0) {
        test_connect(endpoint);
    } else if (error == ECONNREFUSED) {
        endpoint->tests_left = 0;
        observer->on_test_result(observer->context, endpoint->text, false);
    } else if (endpoint->tests_left > 0) {
        endpoint->tests_left--;
        endpoint->test = evtimer_new(endpoint->dialer->base, on_test_event, endpoint);
        evtimer_add(endpoint->test, (&(struct timeval){0, TEST_GAP_US}));
    }
}

static int start_connecting(const struct endpoint *endpoint, unsigned port)
{
    const struct host_ips *ips = ips_of(endpoint);
    return ips->count > 0 ? tcp_start_connecting(ips->at[0].text, port) : -1;
}

int dialer_connect(struct dialer *dialer, const char *address, unsigned port)
{
    const struct endpoint *endpoint = find_endpoint(dialer, address, true);
    return endpoint != NULL ? start_connecting(endpoint, port) : -1;
}

/* ZeroMQ does not tell a refusal from a timeout, so this is a plain TCP connection. */
static void test_connect(struct endpoint *endpoint)
{
    if (endpoint->test != NULL)
        return;
    int descriptor = start_connecting(endpoint, endpoint->address.port);
    if (descriptor < 0)
        return;
    endpoint->test =
        event_new(endpoint->dialer->base, descriptor, EV_WRITE, on_test_event, endpoint);
    event_add(endpoint->test, &(struct timeval){TEST_TIMEOUT_S, 0});
}

void dialer_test_connect(struct dialer *dialer, const char *address)
{
    struct endpoint *endpoint = find_endpoint(dialer, address, true);
    if (endpoint != NULL)
        test_connect(endpoint);
}

/* ZeroMQ would try the same secret again, and after some failures would not try at all. */
static void note_handshake(struct endpoint *endpoint, unsigned zmq_event, uint32_t value)
{
    const struct secrets *secrets = endpoint->dialer->secrets;
    endpoint->has_connected |= zmq_event == ZMQ_EVENT_HANDSHAKE_SUCCEEDED;
    if (!auth_failures_note(&endpoint->failures, zmq_event, value)) {
        endpoint->has_complained &=
            zmq_event != ZMQ_EVENT_HANDSHAKE_SUCCEEDED || endpoint->ip_count > 1;
        return;
    }
    endpoint->must_redial |=
        secrets->count > 1 || zmq_event != ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL;
    if (!auth_failures_are_convincing(&endpoint->failures, secrets))
        return;
    struct buffer why = {0};
    buffer_printf(&why, "%s does not let this node in: %s; check \"secret_file\"", endpoint->text,
                  auth_failures_explain(&endpoint->failures, secrets));
    if (!endpoint->has_complained)
        log_line(LOG_ERROR, "%s", buffer_text(&why));
    endpoint->has_complained = true;
    endpoint->dialer->observer.on_auth_failure(endpoint->dialer->observer.context,
                                               buffer_text(&why));
    buffer_free(&why);
}

static void test_after_drop(struct endpoint *endpoint)
{
    endpoint->tests_left = TESTS_AFTER_DROP;
    test_connect(endpoint);
}

void dialer_link(struct dialer *dialer, const char *address, struct link *link)
{
    struct endpoint *endpoint = find_endpoint(dialer, address, true);
    if (endpoint == NULL)
        return;
    endpoint->link = link;
    endpoint->linked_rounds = 0;
}

void dialer_unlink(struct dialer *dialer, const char *address, const struct link *link)
{
    struct endpoint *endpoint = find_endpoint(dialer, address, false);
    if (endpoint == NULL || endpoint->link != link)
        return;
    endpoint->link = NULL;
    /* The peer may have changed its secret, and a failed handshake would go unseen. */
    if (endpoint->monitors[CHANNEL_GOSSIP] == NULL)
        close_sockets(endpoint, REDIAL_LINGER_MS);
    test_after_drop(endpoint);
}

/* A link that lasts tells of whatever happens to the peer, so what else would tell can go.
 * Returns true in the round in which it goes. */
static bool rely_on_link(struct endpoint *endpoint)
{
    if (++endpoint->linked_rounds < QUIET_LINK_ROUNDS)
        return false;
    close_socket(endpoint, CHANNEL_DATA, 0);
    if (endpoint->has_connected && !endpoint->must_redial && !endpoint->is_dropped[CHANNEL_GOSSIP])
        stop_monitoring(endpoint, CHANNEL_GOSSIP);
    return endpoint->linked_rounds == QUIET_LINK_ROUNDS;
}

static void note_event(struct endpoint *endpoint, enum channel channel, unsigned zmq_event,
                       uint32_t value)
{
    note_handshake(endpoint, zmq_event, value);
    if (zmq_event == ZMQ_EVENT_DISCONNECTED)
        endpoint->is_dropped[channel] = true;
    else if (zmq_event == ZMQ_EVENT_HANDSHAKE_SUCCEEDED &&
             (channel == CHANNEL_DATA || endpoint->ip_count == 1))
        endpoint->is_dropped[channel] = false;
}

static void on_gossip_event(void *context, unsigned zmq_event, uint32_t value)
{
    note_event(context, CHANNEL_GOSSIP, zmq_event, value);
}

static void on_data_event(void *context, unsigned zmq_event, uint32_t value)
{
    note_event(context, CHANNEL_DATA, zmq_event, value);
    if (zmq_event == ZMQ_EVENT_DISCONNECTED)
        test_after_drop(context);
}

static uint64_t hash_ips(const struct host_ips *ips)
{
    return hash_xxh3((struct slice){(const char *)ips->at, ips->count * sizeof *ips->at}, 0);
}

/* Gossip goes to every address of a name, since a member that has moved may be at any. */
static void *open_socket(struct endpoint *endpoint, enum channel channel)
{
    struct dialer *dialer = endpoint->dialer;
    const struct host_ips *ips = ips_of(endpoint);
    void *socket = ips->count > 0 ? socket_open(dialer->zmq_context, ZMQ_DEALER, 1024) : NULL;
    if (socket == NULL)
        return NULL;
    if (hash_ips(ips) != endpoint->ips_hash)
        close_sockets(endpoint, 0);
    endpoint->ips_hash = hash_ips(ips);
    endpoint->ip_count = MIN(ips->count, MEMBER_IPS_MAX);
    socket_set(socket, ZMQ_RECONNECT_IVL, RECONNECT_MS);
    socket_set(socket, ZMQ_RECONNECT_IVL_MAX, RECONNECT_MS_MAX);
    socket_set(socket, ZMQ_SNDHWM, channel == CHANNEL_DATA ? DATA_QUEUE : GOSSIP_QUEUE);
    socket_set(socket, ZMQ_RCVHWM, 1);
    socket_set(socket, ZMQ_HANDSHAKE_IVL, HANDSHAKE_MS);
    secrets_present(dialer->secrets, endpoint->attempt, socket);
    endpoint->monitors[channel] = monitor_new(
        dialer->base, dialer->zmq_context, socket, auth_failure_events | ZMQ_EVENT_DISCONNECTED,
        channel == CHANNEL_DATA ? on_data_event : on_gossip_event, endpoint);
    for (size_t i = 0; i < (channel == CHANNEL_DATA ? 1 : endpoint->ip_count); i++)
        socket_connect(socket, ips->at[i].text, endpoint->address.port);
    return endpoint->sockets[channel] = socket;
}

void dialer_send(struct dialer *dialer, const char *address, enum channel channel,
                 struct slice head, struct slice body)
{
    struct endpoint *endpoint = find_endpoint(dialer, address, true);
    if (endpoint == NULL)
        return;
    endpoint->idle_rounds = 0;
    if (channel == CHANNEL_DATA && endpoint->link != NULL) {
        link_send(endpoint->link, head, body);
        return;
    }
    if (endpoint->must_redial)
        close_sockets(endpoint, endpoint->ip_count > 1 ? REDIAL_LINGER_MS : 0);
    void *socket = endpoint->sockets[channel] != NULL ? endpoint->sockets[channel]
                                                      : open_socket(endpoint, channel);
    /* A DEALER takes its connections in turn. */
    for (size_t i = 0; socket != NULL && i < (channel == CHANNEL_DATA ? 1 : endpoint->ip_count);
         i++)
        socket_send(socket, head, body);
}

/* The endpoint stays until it is idle, since this may be called from one of its own callbacks. */
void dialer_hang_up(struct dialer *dialer, const char *address)
{
    struct endpoint *endpoint = find_endpoint(dialer, address, false);
    if (endpoint == NULL)
        return;
    close_sockets(endpoint, 0);
    if (endpoint->link != NULL)
        link_break(endpoint->link);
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

/* The next packet opens them afresh. */
static void close_doubtful_sockets(struct endpoint *endpoint, bool is_gossip_only)
{
    endpoint->memberless_rounds = is_gossip_only ? endpoint->memberless_rounds + 1 : 0;
    if (endpoint->memberless_rounds > MEMBERLESS_ROUNDS)
        close_sockets(endpoint, REDIAL_LINGER_MS);
    for (enum channel channel = 0; channel < CHANNEL_COUNT; channel++) {
        if (endpoint->is_dropped[channel])
            close_socket(endpoint, channel, endpoint->ip_count > 1 ? REDIAL_LINGER_MS : 0);
    }
}

bool dialer_maintain(struct dialer *dialer)
{
    bool has_shed = false;
    for (size_t i = 0; i < BUCKETS; i++) {
        for (struct endpoint *endpoint = LIST_FIRST(&dialer->buckets[i]), *next; endpoint != NULL;
             endpoint = next) {
            next = LIST_NEXT(endpoint, chain);
            if (endpoint->link != NULL)
                has_shed |= rely_on_link(endpoint);
            bool is_gossip_only = endpoint->sockets[CHANNEL_DATA] == NULL && endpoint->link == NULL;
            if (++endpoint->idle_rounds > IDLE_ROUNDS && is_gossip_only)
                free_endpoint(endpoint, 0);
            else if ((endpoint->idle_rounds > UNANSWERED_ROUNDS && is_gossip_only &&
                      !endpoint->has_connected) ||
                     (!host_is_numeric(endpoint->address.host) &&
                      hash_ips(ips_of(endpoint)) != endpoint->ips_hash))
                close_sockets(endpoint, 0);
            else
                close_doubtful_sockets(endpoint, is_gossip_only);
        }
    }
    return has_shed;
}

void dialer_redial(struct dialer *dialer)
{
    for (size_t i = 0; i < BUCKETS; i++) {
        struct endpoint *endpoint;
        LIST_FOREACH(endpoint, &dialer->buckets[i], chain)
        {
            close_sockets(endpoint, 0);
            endpoint->attempt = 0;
        }
    }
}
