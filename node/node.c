/* Putting a node together, and taking it apart. loop.c runs it. */
#include "node/node.h"

#include <errno.h>
#include <sys/random.h>
#include <zmq.h>

#include "common/address.h"
#include "common/alloc.h"
#include "common/timing.h"
#include "common/units.h"
#include "node/dispatch.h"
#include "node/memcached/session.h"

enum {
    LINGER_MS = 300, /* for the last packets to go out */
    SOCKETS_PER_PEER = 8,
    BUFFERS_DIVISOR = 8,
    BUFFERS_EXTRA_BYTES = 1 << 20,
};

static void host_send(void *context, const char *address, enum channel channel, struct slice head,
                      struct slice body)
{
    dialer_send(((struct node *)context)->dialer, address, channel, head, body);
}

static bool host_send_on_link(void *context, unsigned id, uint64_t boot, struct slice head,
                              struct slice body)
{
    struct links *links = ((struct node *)context)->links;
    return links != NULL && links_send(links, id, boot, head, body);
}

static void host_test_connect(void *context, const char *address)
{
    dialer_test_connect(((struct node *)context)->dialer, address);
}

static void host_hang_up(void *context, const char *address)
{
    dialer_hang_up(((struct node *)context)->dialer, address);
}

static void host_write_log(void *context, enum log_level level, const char *text)
{
    events_add(&((struct node *)context)->events, level, text);
}

static void host_resolve_seed(void *context, const char *address, struct buffer *addresses)
{
    dialer_resolve(((struct node *)context)->dialer, address, addresses);
}

static void update_clock(void *context)
{
    pipelines_tick(&((struct node *)context)->pipelines);
}

/* The cluster, with its clock brought up to date. */
static struct cluster *cluster_now(void *context)
{
    update_clock(context);
    return ((struct node *)context)->keyspace.cluster;
}

static void on_test_result(void *context, const char *address, bool is_listening)
{
    (is_listening ? cluster_connected : cluster_refused)(cluster_now(context), address);
}

static void on_auth_failure(void *context, const char *why)
{
    membership_turned_away(cluster_membership(cluster_now(context)), why);
}

static void on_caller_auth_failure(void *context, const char *why)
{
    membership_missed_call(cluster_membership(cluster_now(context)), why);
}

static void prepare_for_packet(struct node *node)
{
    update_clock(node);
    ceiling_make_room(&node->ceiling, 0);
}

static void on_peer_packet(void *context, const struct packet *packet, struct slice bytes)
{
    struct node *node = context;
    prepare_for_packet(node);
    cluster_receive(node->keyspace.cluster, packet, bytes);
}

/* Only at the ZeroMQ port can the CLI be answered. */
static void on_packet(void *context, struct slice sender, const struct packet *packet,
                      struct slice bytes)
{
    struct node *node = context;
    if (packet->kind != PACKET_REQUESTS) {
        on_peer_packet(node, packet, bytes);
        return;
    }
    prepare_for_packet(node);
    control_receive(&node->control, sender, packet);
}

static uint64_t random_seed(void)
{
    uint64_t seed = 0;
    while (getrandom(&seed, sizeof seed, 0) != sizeof seed || seed == 0)
        continue;
    return seed;
}

static void open_keyspace(struct node *node)
{
    const struct settings *s = node->settings;
    struct store_options store = {.limit_bytes = s->memory,
                                  .headroom_bytes =
                                      ceiling_headroom(s->memory, s->eviction == EVICTION_ON),
                                  .evicts = s->eviction == EVICTION_ON,
                                  .evicts_expiring = s->eviction == EVICTION_VOLATILE,
                                  .seed = random_seed()};
    struct cluster_options cluster = {
        .identity = {.cluster = s->cluster,
                     .name = s->name,
                     .address = s->address,
                     .zone = s->zone,
                     .weight = (uint32_t)s->weight,
                     .boot = random_seed(),
                     .ring = {ring_hash_named(s->hash), (uint32_t)s->points, (uint32_t)s->copies},
                     .seeds = (const char *const *)s->join.at,
                     .seed_count = s->join.count,
                     .ports = {(uint16_t)s->published.redis_port,
                               (uint16_t)s->published.memcached_port}},
        .host = {node, host_send, host_test_connect, host_hang_up, host_write_log,
                 host_resolve_seed, host_send_on_link},
        .waits_for_replicas = strcmp(s->ack, "all") == 0,
        .min_members = s->min_members,
        .memory_bytes = s->memory,
        .execute = dispatch_execute,
        .execute_context = node,
    };
    keyspace_open(&node->keyspace, store, cluster, s->max_value, steady_ms());
    node->coordinator = coordinator_new(&node->keyspace);
}

static void open_clients(struct node *node)
{
    const struct settings *s = node->settings;
    size_t budget = s->memory / BUFFERS_DIVISOR + BUFFERS_EXTRA_BYTES;
    ceiling_init(
        &node->ceiling, node->keyspace.store,
        (struct ceiling_options){s->memory, budget, s->max_value, s->eviction == EVICTION_ON});
    node->pipelines = (struct pipelines){.keyspace = &node->keyspace,
                                         .ceiling = &node->ceiling,
                                         .key_position = ring_hash_named(s->hash)->key_position,
                                         .budget_bytes = budget,
                                         .slowlog_us = s->slowlog_us,
                                         .submit_keyless = dispatch_keyless,
                                         .context = node};
    pipelines_init(&node->pipelines);
    node->connections = (struct connections){
        .base = node->base,
        .pipelines = &node->pipelines,
        .credentials = s->credentials,
        .descriptors = &node->descriptors,
        .counters.limit =
            MIN(s->max_clients, descriptors_share(&node->descriptors, CONNECTION_CLIENT)),
        .bytes_max = budget};
    connections_init(&node->connections);
    node->control.pipelines = &node->pipelines;
}

static void open_reports(struct node *node, uint64_t started_ms)
{
    node->sources = (struct status_sources){.settings = node->settings,
                                            .keyspace = &node->keyspace,
                                            .ceiling = &node->ceiling,
                                            .requests = &node->pipelines.counters,
                                            .clients = &node->connections.counters,
                                            .timings = &node->pipelines.timings,
                                            .events = &node->events,
                                            .is_draining = &node->is_draining,
                                            .started_ms = started_ms};
}

static bool cannot_listen(const struct node *node, const char *setting, uint64_t port)
{
    const char *advice = errno == EADDRINUSE
                             ? "; stop what is using it (another node takes four ports), or change"
                             : "; check \"bind\" and";
    complain("cannot listen on %s: %s%s \"%s\"",
             address_format(node->settings->bind, (unsigned)port).text, zmq_strerror(errno), advice,
             setting);
    return false;
}

static void on_client(void *context, int descriptor)
{
    const struct client_port *port = context;
    connection_open(port->connections, port->service, descriptor);
}

static bool open_client_ports(struct node *node, const char *ip)
{
    const struct settings *s = node->settings;
    struct client_port *ports = node->client_ports;
    ports[0] = (struct client_port){"Redis",
                                    "redis_port",
                                    redis_service(node->redis),
                                    (unsigned)s->redis_port,
                                    (unsigned)s->published.redis_port,
                                    &node->connections};
    ports[1] = (struct client_port){"memcached",
                                    "memcached_port",
                                    memcached_service(s),
                                    (unsigned)s->memcached_port,
                                    (unsigned)s->published.memcached_port,
                                    &node->connections};
    for (struct client_port *port = ports; port < ports + CLIENT_PORT_COUNT; port++) {
        if (port->number == 0)
            continue;
        port->listener = listener_new((struct listener_options){node->base, &node->descriptors, ip,
                                                                port->number, on_client, port});
        if (port->listener == NULL)
            return cannot_listen(node, port->setting, port->number);
    }
    return true;
}

void node_stop_listening(struct node *node)
{
    for (size_t i = 0; i < CLIENT_PORT_COUNT; i++) {
        listener_free(node->client_ports[i].listener);
        node->client_ports[i].listener = NULL;
    }
}

static bool open_http(struct node *node, const char *ip)
{
    const struct settings *s = node->settings;
    struct http_options options = {
        .base = node->base,
        .descriptors = &node->descriptors,
        .ip = ip,
        .port = (unsigned)s->http_port,
        .published = address_format(s->published.host, (unsigned)s->published.http_port),
        .routes = {s->credentials, &node->sources, update_clock, node}};
    node->http = http_new(&options);
    if (node->http != NULL)
        node->sources.dashboard_url = http_address(node->http);
    else if (s->is_http_port_given)
        return cannot_listen(node, "http_port", s->http_port);
    else
        log_line(LOG_WARNING, "going on without HTTP: cannot listen on %s: %s; set \"http_port\"",
                 address_format(s->bind, (unsigned)s->http_port).text, strerror(errno));
    return true;
}

static bool open_links(struct node *node, const char *ip)
{
    const struct settings *s = node->settings;
    struct membership *membership = cluster_membership(node->keyspace.cluster);
    node->links = links_new(&(struct links_options){node->base, &node->descriptors, node->dialer,
                                                    membership, &s->credentials->secrets, ip,
                                                    (unsigned)s->link_port, on_peer_packet, node});
    if (node->links == NULL)
        return cannot_listen(node, "link_port", s->link_port);
    membership_set_link_port(membership, s->link_port != 0 ? (uint16_t)s->published.link_port
                                                           : links_port(node->links));
    node->sources.is_linked = links_states(node->links);
    return true;
}

static bool open_ports(struct node *node)
{
    const struct settings *s = node->settings;
    struct ip_text ip;
    const char *why = host_resolve(s->bind, &ip);
    if (why != NULL) {
        complain("cannot look up \"bind\" (%s): %s", s->bind, why);
        return false;
    }
    node->control.inbox = node->inbox =
        inbox_new(node->base, node->zmq_context,
                  &(struct inbox_options){
                      ip.text, (unsigned)s->port, PACKET_BYTES_MAX + s->max_value, on_packet, node,
                      &s->credentials->secrets, &node->descriptors, on_caller_auth_failure});
    if (node->inbox == NULL)
        return cannot_listen(node, "port", s->port);
    /* The links' port comes last, since any free one could be one of the others. */
    return open_client_ports(node, ip.text) && (s->http_port == 0 || open_http(node, ip.text)) &&
           (!s->has_links || open_links(node, ip.text));
}

static struct event_base *new_event_base(void)
{
    struct event_config *config = event_config_new();
    event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV);
    struct event_base *base = event_base_new_with_config(config);
    event_config_free(config);
    if (base == NULL)
        out_of_memory(0);
    return base;
}

bool node_open(struct node *node, const struct settings *settings)
{
    *node =
        (struct node){.settings = settings, .base = new_event_base(), .zmq_context = zmq_ctx_new()};
    zmq_ctx_set(node->zmq_context, ZMQ_MAX_SOCKETS, MEMBERS_MAX * SOCKETS_PER_PEER);
    descriptors_init(&node->descriptors);
    node->dialer = dialer_new(node->base, node->zmq_context, &settings->credentials->secrets,
                              (struct dialer_observer){node, on_test_result, on_auth_failure});
    uint64_t started_ms = steady_ms();
    open_keyspace(node);
    open_clients(node);
    open_reports(node, started_ms);
    node->redis = redis_new(settings, &node->connections, started_ms);
    redis_open_pushes(node->redis);
    if (!open_ports(node))
        return false;
    log_line(LOG_INFO, "%s of cluster \"%s\" is up at %s, with %s of memory", settings->name,
             settings->cluster, settings->address, exact_size_text(settings->memory).text);
    for (size_t i = 0; i < CLIENT_PORT_COUNT; i++) {
        struct client_port port = node->client_ports[i];
        if (port.number != 0)
            log_line(LOG_INFO, "%s clients: %s", port.title,
                     address_format(settings->published.host, port.published).text);
    }
    if (node->http != NULL)
        log_line(LOG_INFO, "dashboard: %s", http_address(node->http));
    return true;
}

void node_reload(struct node *node)
{
    struct credentials *credentials = node->settings->credentials;
    const struct secrets *secrets = &credentials->secrets;
    struct secrets before = *secrets;
    if (secrets->count == 0 && !credentials->has_password && credentials->tls == NULL) {
        log_line(LOG_INFO, "there is no secret, password or certificate to reload; other settings "
                           "change only at a restart");
        return;
    }
    if (credentials_load(credentials, node->settings) != NULL) {
        log_line(LOG_ERROR, "not reloaded: the secret, password and certificate stay as they were");
        return;
    }
    /* Connections are dropped only if one of them may rest on a secret that has gone or moved. */
    if (secrets->count < before.count ||
        memcmp(secrets->at, before.at, before.count * sizeof *before.at) != 0) {
        if (!inbox_reopen(node->inbox)) {
            log_line(LOG_ERROR, "the secret stays as it was: %s", strerror(errno));
            credentials->secrets = before;
            return;
        }
        if (node->links != NULL)
            links_drop_all(node->links);
        dialer_redial(node->dialer);
    }
    log_line(LOG_INFO, "reloaded the credentials, with %zu secret%s", secrets->count,
             secrets->count == 1 ? "" : "s");
}

void node_close(struct node *node)
{
    node_stop_listening(node);
    coordinator_free(node->coordinator);
    http_free(node->http);
    connections_close_all(&node->connections);
    control_close_all(&node->control);
    pipelines_destroy(&node->pipelines);
    keyspace_close(&node->keyspace);
    if (node->links != NULL)
        links_free(node->links);
    dialer_free(node->dialer, LINGER_MS);
    if (node->inbox != NULL)
        inbox_free(node->inbox, LINGER_MS);
    while (zmq_ctx_term(node->zmq_context) != 0 && errno == EINTR)
        continue;
    event_base_free(node->base);
    descriptors_destroy(&node->descriptors);
    events_free(&node->events);
    ceiling_destroy(&node->ceiling);
    redis_free(node->redis);
    buffer_free(&node->answer);
}
