#include "tests/sim/scale.h"

#include <stdlib.h>
#include <time.h>

#include "common/alloc.h"
#include "common/random.h"
#include "node/ops/keyspace.h"
#include "tests/sim/network.h"

#define EPOCH_MS UINT64_C(1700000000000)

enum {
    CONVERGE_LIMIT_MS = 120000,
    REST_MS = 20000,
    LOSSY_MS = 60000,
};

struct gossiper {
    struct crowd *crowd;
    struct membership *membership; /* NULL unless it is running */
    struct keyspace *whole;        /* for the one that is a whole node, whose membership that is */
    struct host host;
    struct clock clock;
    struct host_address address;
    uint64_t tick_ms;
    bool refuses;
};

struct crowd {
    struct agenda agenda;
    struct network network;
    struct gossiper *gossipers;
    size_t count;
    size_t running;
    uint64_t random;
    struct scale_report report;
};

static void tick(void *context, void *data);

static struct membership *rouse(struct gossiper *gossiper, uint64_t wait_ms)
{
    struct agenda *agenda = &gossiper->crowd->agenda;
    gossiper->clock.now_ms = EPOCH_MS + agenda->now_ms;
    if (gossiper->whole != NULL)
        keyspace_advance(gossiper->whole, gossiper->clock.now_ms);
    if (agenda->now_ms + wait_ms < gossiper->tick_ms) {
        gossiper->tick_ms = agenda->now_ms + wait_ms;
        agenda_add(agenda, gossiper->tick_ms, tick, gossiper, NULL);
    }
    return gossiper->membership;
}

static double cpu_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

static uint64_t time_turn(struct gossiper *gossiper)
{
    double start_ms = cpu_ms();
    uint64_t wait_ms = cluster_turn(gossiper->whole->cluster);
    double took_ms = cpu_ms() - start_ms;
    gossiper->crowd->report.longest_turn_ms = MAX(gossiper->crowd->report.longest_turn_ms, took_ms);
    return gossiper->clock.now_ms + wait_ms;
}

static void tick(void *context, void *data)
{
    struct gossiper *gossiper = context;
    (void)data;
    if (gossiper->membership == NULL || gossiper->tick_ms != gossiper->crowd->agenda.now_ms)
        return;
    struct membership *membership = rouse(gossiper, 0);
    uint64_t next_ms = gossiper->whole != NULL ? time_turn(gossiper) : membership_tick(membership);
    gossiper->tick_ms = UINT64_MAX;
    rouse(gossiper, MAX(next_ms, gossiper->clock.now_ms + 1) - gossiper->clock.now_ms);
}

static void deliver(void *context, struct datagram *datagram)
{
    struct gossiper *gossiper = &((struct crowd *)context)->gossipers[datagram->to];
    struct slice bytes = {datagram->bytes, datagram->length};
    struct packet packet;
    if (gossiper->membership != NULL && packet_read(bytes, &packet))
        membership_receive(rouse(gossiper, 1), &packet, bytes);
    free(datagram);
}

static void host_send(void *context, const char *address, enum channel channel, struct slice head,
                      struct slice body)
{
    struct gossiper *gossiper = context;
    network_send(&gossiper->crowd->network, (size_t)(gossiper - gossiper->crowd->gossipers),
                 network_host(address), channel, head, body);
}

static void hear_refusal(void *context, void *address)
{
    struct gossiper *gossiper = context;
    if (gossiper->membership != NULL)
        membership_refused(rouse(gossiper, 1), address);
    free(address);
}

static void host_test_connect(void *context, const char *address)
{
    struct crowd *crowd = ((struct gossiper *)context)->crowd;
    if (crowd->gossipers[network_host(address)].refuses)
        agenda_add(&crowd->agenda, crowd->agenda.now_ms + 2, hear_refusal, context,
                   must_strdup(address));
}

static void ignore_address(void *context, const char *address)
{
    (void)context, (void)address;
}

static void ignore_log(void *context, enum log_level level, const char *text)
{
    (void)context, (void)level, (void)text;
}

static void on_member(void *context, const struct member *member, enum member_event event)
{
    struct crowd *crowd = context;
    crowd->report.false_deaths +=
        event == EVENT_DIED && crowd->gossipers[network_host(member->address)].membership != NULL;
}

static void start(void *context, void *data)
{
    static const char *const seeds[] = {"host0:7400", "host1:7400", "host2:7400"};
    struct gossiper *gossiper = context;
    struct crowd *crowd = gossiper->crowd;
    (void)data;
    gossiper->host =
        (struct host){gossiper, host_send, host_test_connect, ignore_address, ignore_log};
    gossiper->address = network_address((size_t)(gossiper - crowd->gossipers));
    gossiper->tick_ms = UINT64_MAX;
    rouse(gossiper, 0);
    struct identity identity = {
        "hearsay",      gossiper->address.text,          gossiper->address.text,     "zone",
        WEIGHT_NORMAL,  random_next(&crowd->random) | 1, {ring_hash_at(0), 1024, 2}, seeds,
        COUNT_OF(seeds)};
    if (gossiper == &crowd->gossipers[crowd->count - 1]) {
        gossiper->whole = must_malloc(sizeof *gossiper->whole);
        keyspace_open(gossiper->whole, (struct store_options){.limit_bytes = 1 << 20},
                      (struct cluster_options){.identity = identity, .host = gossiper->host}, 1024,
                      gossiper->clock.now_ms);
        gossiper->membership = cluster_membership(gossiper->whole->cluster);
        return;
    }
    gossiper->membership = membership_new(&identity, &gossiper->host, &gossiper->clock,
                                          (struct membership_observer){crowd, on_member, NULL});
}

static void stop(struct gossiper *gossiper, bool refuses)
{
    struct crowd *crowd = gossiper->crowd;
    if (gossiper->membership == NULL)
        return;
    if (gossiper->whole != NULL)
        keyspace_close(gossiper->whole);
    else
        membership_free(gossiper->membership);
    free(gossiper->whole);
    gossiper->whole = NULL;
    gossiper->membership = NULL;
    gossiper->refuses = refuses;
    crowd->running--;
    /* Every node has a data connection to every other, and sees it drop. */
    for (size_t i = 0; refuses && i < crowd->count; i++)
        host_test_connect(&crowd->gossipers[i], gossiper->address.text);
}

static void run(struct crowd *crowd, uint64_t ms)
{
    for (uint64_t until_ms = crowd->agenda.now_ms + ms; agenda_step(&crowd->agenda, until_ms);)
        continue;
}

static bool has_converged(const struct crowd *crowd)
{
    size_t agreeing = 0;
    for (size_t i = 0; i < crowd->count; i++) {
        const struct membership *membership = crowd->gossipers[i].membership;
        agreeing += membership != NULL && membership_live_count(membership) == crowd->running;
    }
    return agreeing == crowd->running;
}

static uint64_t converge(struct crowd *crowd)
{
    uint64_t start_ms = crowd->agenda.now_ms;
    while (!has_converged(crowd) && crowd->agenda.now_ms - start_ms < CONVERGE_LIMIT_MS)
        run(crowd, 10);
    crowd->report.has_converged &= has_converged(crowd);
    return crowd->agenda.now_ms - start_ms;
}

/* Until a second passes with no more than routine traffic. */
static void calm_down(struct crowd *crowd)
{
    uint64_t before = 0;
    for (int seconds = 0;
         seconds < 300 && crowd->network.bytes[CHANNEL_GOSSIP] - before > 1500 * crowd->running;
         seconds++) {
        before = crowd->network.bytes[CHANNEL_GOSSIP];
        run(crowd, 1000);
    }
}

struct scale_report scale_measure(size_t members, uint64_t seed)
{
    struct crowd crowd = {
        .count = members + 1, .running = members, .random = seed, .report.has_converged = true};
    struct scale_report *report = &crowd.report;
    crowd.gossipers = must_calloc(crowd.count, sizeof *crowd.gossipers);
    crowd.network = (struct network){.agenda = &crowd.agenda,
                                     .random = seed,
                                     .weather.delay_ms = 2,
                                     .deliver = deliver,
                                     .context = &crowd};
    network_init(&crowd.network, crowd.count);
    for (size_t i = 0; i < crowd.count; i++)
        crowd.gossipers[i].crowd = &crowd;
    for (size_t i = 0; i < members; i++)
        agenda_add(&crowd.agenda, random_below(&crowd.random, 1000), start, &crowd.gossipers[i],
                   NULL);
    report->boot_ms = converge(&crowd);
    calm_down(&crowd);

    uint64_t before = crowd.network.bytes[CHANNEL_GOSSIP];
    run(&crowd, REST_MS);
    report->bytes_per_second =
        (double)(crowd.network.bytes[CHANNEL_GOSSIP] - before) * 1000 / REST_MS / (double)members;

    crowd.running++;
    start(&crowd.gossipers[members], NULL);
    report->join_ms = converge(&crowd);
    run(&crowd, 2000);
    stop(&crowd.gossipers[members], true);
    report->kill_ms = converge(&crowd);
    stop(&crowd.gossipers[members - 1], false);
    report->silence_ms = converge(&crowd);
    crowd.network.weather.loss_permille = 50;
    run(&crowd, LOSSY_MS);

    for (size_t i = 0; i < crowd.count; i++)
        stop(&crowd.gossipers[i], false);
    agenda_free(&crowd.agenda);
    network_destroy(&crowd.network);
    free(crowd.gossipers);
    return *report;
}
