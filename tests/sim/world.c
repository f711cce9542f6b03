#include "tests/sim/world.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/hash.h"
#include "common/random.h"
#include "tests/sim/redis_host.h"

#define EPOCH_MS INT64_C(1700000000000)

enum {
    PART_BITS = 7,
    COARSE_UNUSED = UINT32_MAX >> PART_BITS,
    SEGMENT_BYTES = 4096,
    MAX_VALUE = 1 << 20,
};

static uint32_t fine_position(struct slice key)
{
    return (uint32_t)hash_xxh3(hash_tag(key), 0);
}

static uint32_t coarse_position(struct slice key)
{
    return fine_position(key) & ~(uint32_t)COARSE_UNUSED;
}

static uint32_t point_position(struct slice name, uint32_t number)
{
    return (uint32_t)hash_xxh3(name, number);
}

const struct ring_hash coarse_hash = {"coarse", coarse_position, point_position, COARSE_UNUSED, 16};
const struct ring_hash fine_hash = {"fine", fine_position, point_position, 0, 16};

void world_note(struct world *world, const char *format, ...)
{
    size_t start = buffer_length(&world->log);
    va_list arguments;
    va_start(arguments, format);
    buffer_printf(&world->log, "%8.3f ", (double)world->agenda.now_ms / 1000);
    buffer_vprintf(&world->log, format, arguments);
    buffer_add_text(&world->log, "\n");
    va_end(arguments);
    if (world->options.is_verbose)
        fputs(buffer_text(&world->log) + start, stdout);
}

void world_fail(struct world *world, const char *format, ...)
{
    if (world_has_failed(world))
        return;
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&world->failure, format, arguments);
    va_end(arguments);
    world_note(world, "FAILED: %s", buffer_text(&world->failure));
}

static uint64_t clock_of(const struct sim_node *node)
{
    return (uint64_t)(EPOCH_MS + node->skew_ms) + node->world->agenda.now_ms;
}

static void take_turn(void *context, void *data);

static void schedule_turn(struct sim_node *node, uint64_t wait_ms)
{
    struct world *world = node->world;
    /* A turn takes time now and then, so that several packets can fall into one. */
    uint64_t at_ms = world->agenda.now_ms + MAX(wait_ms, random_below(&world->random, 3) / 2);
    if (at_ms >= node->turn_ms)
        return;
    node->turn_ms = at_ms;
    agenda_add(&world->agenda, at_ms, take_turn, node, NULL);
}

struct cluster *node_rouse(struct sim_node *node)
{
    keyspace_advance(&node->keyspace, clock_of(node));
    schedule_turn(node, 0);
    return node->keyspace.cluster;
}

static void check_one_server(struct sim_node *node)
{
    struct arcs_pool pool = {0};
    struct arcs served = cluster_served_arcs(node->keyspace.cluster);
    for (const struct sim_node *other = node->world->nodes; other < node->world->nodes + HOSTS_MAX;
         other++) {
        if (other != node && node_is_up(other) && !other->is_outsider &&
            !arcs_empty(arcs_both(&pool, served, cluster_served_arcs(other->keyspace.cluster))))
            world_fail(node->world, "%s and %s serve the same position", node->name, other->name);
    }
    arcs_pool_drain(&pool);
}

static void take_turn(void *context, void *data)
{
    struct sim_node *node = context;
    (void)data;
    if (node->state != HOST_RUNNING || node->turn_ms != node->world->agenda.now_ms)
        return;
    node->turn_ms = UINT64_MAX;
    struct cluster *cluster = node->keyspace.cluster;
    keyspace_advance(&node->keyspace, clock_of(node));
    node->is_leaving |= membership_failure(cluster_membership(cluster)) != NULL;
    if (node->is_leaving)
        cluster_leave(cluster);
    node->is_stopping |= cluster_is_drained(cluster);
    coordinator_turn(node->coordinator);
    if (node->is_stopping && !coordinator_is_busy(node->coordinator))
        cluster_depart(cluster);
    bool has_work = store_maintain(node->keyspace.store);
    uint64_t wait_ms = cluster_turn(cluster);
    wait_ms = MIN(wait_ms, coordinator_wait_ms(node->coordinator));
    if (node->world->expects_one_server && !node->is_outsider)
        check_one_server(node);
    if (cluster_has_left(cluster))
        world_crash(node->world, node->host, HOST_EMPTY);
    else
        schedule_turn(node, has_work ? MIN(wait_ms, 1) : wait_ms);
}

static void receive(struct sim_node *node, struct datagram *datagram)
{
    struct slice bytes = {datagram->bytes, datagram->length};
    struct packet packet;
    if (node->state == HOST_RUNNING && packet_read(bytes, &packet))
        cluster_receive(node_rouse(node), &packet, bytes);
    free(datagram);
}

static void deliver(void *context, struct datagram *datagram)
{
    struct sim_node *node = &((struct world *)context)->nodes[datagram->to];
    if (node->state == HOST_PAUSED || node->unread.count > 0)
        datagram_push(&node->unread, datagram);
    else
        receive(node, datagram);
}

static void host_send(void *context, const char *address, enum channel channel, struct slice head,
                      struct slice body)
{
    struct sim_node *node = context;
    network_send(&node->world->network, node->host, network_host(address), channel, head, body);
}

static void finish_test_connect(void *context, void *data)
{
    struct sim_node *node = context;
    size_t target = *(size_t *)data;
    free(data);
    if (node->state != HOST_RUNNING)
        return;
    const struct network *network = &node->world->network;
    bool connects = network_connects(network, node->host, target);
    if (network_rejects(network, node->host, target) ||
        (connects && node->world->nodes[target].state == HOST_EMPTY))
        cluster_refused(node_rouse(node), network_address(target).text);
    else if (connects && node_is_up(&node->world->nodes[target]))
        cluster_connected(node_rouse(node), network_address(target).text);
}

void node_test_connect(void *context, const char *address)
{
    struct world *world = ((struct sim_node *)context)->world;
    size_t *target = must_malloc(sizeof *target);
    *target = network_host(address);
    agenda_add(&world->agenda,
               world->agenda.now_ms + 2 * (uint64_t)world->network.weather.delay_ms + 1,
               finish_test_connect, context, target);
}

static void host_hang_up(void *context, const char *address)
{
    struct sim_node *node = context;
    network_hang_up(&node->world->network, node->host, network_host(address));
}

static void host_write_log(void *context, enum log_level level, const char *text)
{
    struct sim_node *node = context;
    node->world->has_warned_of_drops |=
        level == LOG_WARNING && strstr(text, "memory") != NULL && strstr(text, "weight") != NULL;
    node->world->deaths_declared +=
        strstr(text, " is dead") != NULL && strstr(text, " is gone") == NULL;
    world_note(node->world, "  %s: %s", node->name, text);
}

/* Only for a replay, since there are many. */
static void trace_lock(const struct sim_node *node, const struct request *request,
                       const struct result *result)
{
    static const char *const verbs[] = {"lock", "decide", "apply", "unlock", "check"};
    size_t verb = (size_t)request->code - OP_LOCK;
    if (node->world->options.is_verbose && verb < COUNT_OF(verbs))
        printf("%8.3f     %s: %s %08x for %" PRIx64 ", round %u: status %u\n",
               (double)node->world->agenda.now_ms / 1000, node->name, verbs[verb],
               request->key.position, request->version, request->flags, result->status);
}

static void execute(void *context, const struct request *request, struct result *result)
{
    struct sim_node *node = context;
    struct world *world = node->world;
    if (world->observe != NULL)
        world->observe(world->observer, node, request, NULL);
    if (request_is_transactional(request))
        redis_host_execute(world->redis, &node->keyspace, request, result);
    else if (request->code == OP_CHECK_TRANSACTION)
        result->status = (uint8_t)coordinator_check(node->coordinator, request->version);
    else
        keyspace_execute(&node->keyspace, request, result);
    trace_lock(node, request, result);
    if (world->observe != NULL)
        world->observe(world->observer, node, request, result);
}

struct world *world_new(struct world_options options)
{
    struct world *world = must_calloc(1, sizeof *world);
    world->options = options;
    world->random = mix64(options.seed);
    world->network = (struct network){.agenda = &world->agenda,
                                      .random = random_next(&world->random),
                                      .weather = options.weather,
                                      .deliver = deliver,
                                      .context = world};
    world->redis = redis_host_new();
    network_init(&world->network, HOSTS_MAX);
    return world;
}

void world_free(struct world *world)
{
    for (size_t host = 0; host < HOSTS_MAX; host++)
        world_crash(world, host, HOST_SILENT);
    agenda_free(&world->agenda);
    network_destroy(&world->network);
    redis_host_free(world->redis);
    buffer_free(&world->log);
    buffer_free(&world->failure);
    buffer_free(&world->value);
    free(world);
}

static struct identity identify(struct sim_node *node, const struct node_spec *spec)
{
    snprintf(node->name, sizeof node->name, "node%zu", node->host);
    if (spec->name != NULL)
        snprintf(node->name, sizeof node->name, "%s", spec->name);
    snprintf(node->zone, sizeof node->zone, "zone%u", spec->zone);
    node->address = network_address(node->host);
    node->boot = random_next(&node->world->random) | 1;
    size_t seed_count = 0;
    for (size_t host = 0; host < HOSTS_MAX; host++) {
        node->seeds[host] = network_address(host);
        if (spec->seeds >> host & 1)
            node->seed_texts[seed_count++] = node->seeds[host].text;
    }
    struct ring_options ring = node->world->options.ring;
    ring.copies = spec->copies != 0 ? spec->copies : ring.copies;
    ring.points = spec->points != 0 ? spec->points : ring.points;
    return (struct identity){.cluster = spec->cluster != NULL ? spec->cluster : "hearsay",
                             .name = node->name,
                             .address = node->address.text,
                             .zone = node->zone,
                             .weight = spec->weight != 0 ? spec->weight : WEIGHT_NORMAL,
                             .boot = node->boot,
                             .ring = ring,
                             .seeds = node->seed_texts,
                             .seed_count = seed_count};
}

void world_start(struct world *world, size_t host, struct node_spec spec)
{
    const struct world_options *options = &world->options;
    struct sim_node *node = &world->nodes[host];
    *node = (struct sim_node){.world = world,
                              .host = host,
                              .state = HOST_RUNNING,
                              .skew_ms = spec.skew_ms,
                              .memory_bytes = spec.memory_bytes,
                              .is_outsider = spec.is_outsider,
                              .turn_ms = UINT64_MAX};
    size_t limit_bytes = spec.memory_bytes != 0 ? spec.memory_bytes : options->memory_bytes;
    struct store_options store = {.limit_bytes = limit_bytes != 0 ? limit_bytes : 1 << 30,
                                  .evicts = !options->refuses_when_full,
                                  .evicts_expiring = options->evicts_expiring,
                                  .seed = random_next(&world->random),
                                  .headroom_bytes = limit_bytes / 16,
                                  .part_bits = PART_BITS,
                                  .segment_bytes = SEGMENT_BYTES};
    struct cluster_options cluster = {
        .identity = identify(node, &spec),
        .host = {node, host_send, node_test_connect, host_hang_up, host_write_log},
        .waits_for_replicas = !options->acks_at_owner,
        .min_members = MAX(spec.min_members, options->min_members),
        .memory_bytes = spec.memory_bytes,
        .window_bytes = options->window_bytes,
        .execute = execute,
        .execute_context = node};
    world_note(world, "%s starts on host%zu", node->name, host);
    keyspace_open(&node->keyspace, store, cluster, spec.max_value != 0 ? spec.max_value : MAX_VALUE,
                  clock_of(node));
    node->coordinator = coordinator_new(&node->keyspace);
    struct audience audience = world->audience;
    audience.context = node;
    messaging_set_audience(node->keyspace.messaging, audience);
    schedule_turn(node, 0);
}

void world_crash(struct world *world, size_t host, enum host_state leaves)
{
    struct sim_node *node = &world->nodes[host];
    if (!node_is_up(node))
        return;
    world_note(world, "%s ends%s", node->name, leaves == HOST_SILENT ? " in silence" : "");
    node->state = leaves;
    coordinator_free(node->coordinator);
    keyspace_close(&node->keyspace);
    datagram_drop_all(&node->unread);
    for (size_t other = 0; other < HOSTS_MAX; other++) {
        network_hang_up(&world->network, host, other);
        if (leaves == HOST_EMPTY && world->nodes[other].state == HOST_RUNNING)
            node_test_connect(&world->nodes[other], node->address.text);
    }
}

void world_leave(struct world *world, size_t host)
{
    world_note(world, "%s is told to leave", world->nodes[host].name);
    world->nodes[host].is_leaving = true;
    schedule_turn(&world->nodes[host], 0);
}

void world_set_weight(struct world *world, size_t host, uint32_t weight)
{
    world_note(world, "%s gets weight %u", world->nodes[host].name, weight);
    membership_set_weight(cluster_membership(node_rouse(&world->nodes[host])), weight);
}

void world_pause(struct world *world, size_t host)
{
    world_note(world, "%s is paused", world->nodes[host].name);
    world->nodes[host].state = HOST_PAUSED;
    world->nodes[host].paused_ms = world->agenda.now_ms;
}

/* What has piled up is read a little later than a client's first request may come. */
static void read_unread(void *context, void *data)
{
    struct sim_node *node = context;
    (void)data;
    while (node->state == HOST_RUNNING && node->unread.count > 0)
        receive(node, datagram_pop(&node->unread));
}

void world_resume(struct world *world, size_t host)
{
    struct sim_node *node = &world->nodes[host];
    if (node->state != HOST_PAUSED)
        return;
    world_note(world, "%s is resumed", node->name);
    node->state = HOST_RUNNING;
    node->turn_ms = UINT64_MAX;
    schedule_turn(node, 0);
    agenda_add(&world->agenda, world->agenda.now_ms + random_below(&world->random, 20), read_unread,
               node, NULL);
}

uint32_t world_members(const struct world *world)
{
    uint32_t hosts = world_up_hosts(world);
    for (size_t host = 0; host < HOSTS_MAX; host++)
        hosts &= ~((uint32_t)world->nodes[host].is_outsider << host);
    return hosts;
}

uint32_t world_up_hosts(const struct world *world)
{
    uint32_t hosts = 0;
    for (size_t host = 0; host < HOSTS_MAX; host++)
        hosts |= (uint32_t)node_is_up(&world->nodes[host]) << host;
    return hosts;
}

void world_run(struct world *world, uint64_t ms)
{
    for (uint64_t until_ms = world->agenda.now_ms + ms; agenda_step(&world->agenda, until_ms);)
        continue;
}
