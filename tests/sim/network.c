#include "tests/sim/network.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/random.h"

enum {
    RETRANSMIT_MS = 200,
    RESET_MS = 3000, /* for which TCP tries to send a packet */
    KEPT_MAX = 256,
};

struct link {
    uint64_t clear_ms[CHANNEL_COUNT]; /* when the last packet sent arrives */
    struct datagram_queue kept;
    struct impairment impairment;
    uint64_t reset_ms[CHANNEL_COUNT]; /* until when a packet that is too long blocks it */
    bool is_cut;
    bool rejects;
    bool keeps_packets;
};

void datagram_push(struct datagram_queue *queue, struct datagram *datagram)
{
    datagram->next = NULL;
    *(queue->count++ == 0 ? &queue->first : &queue->last->next) = datagram;
    queue->last = datagram;
}

struct datagram *datagram_pop(struct datagram_queue *queue)
{
    struct datagram *datagram = queue->first;
    if (datagram != NULL) {
        queue->first = datagram->next;
        queue->count--;
    }
    return datagram;
}

void datagram_drop_all(struct datagram_queue *queue)
{
    while (queue->first != NULL)
        free(datagram_pop(queue));
}

static struct link *link_of(const struct network *network, size_t from, size_t to)
{
    return &network->links[from * network->host_count + to];
}

void network_init(struct network *network, size_t host_count)
{
    network->host_count = host_count;
    network->links = must_calloc(host_count * host_count, sizeof *network->links);
}

void network_destroy(struct network *network)
{
    for (size_t i = 0; i < network->host_count * network->host_count; i++)
        datagram_drop_all(&network->links[i].kept);
    free(network->links);
}

struct host_address network_address(size_t host)
{
    struct host_address address;
    snprintf(address.text, sizeof address.text, "host%u:7400", (unsigned)host);
    return address;
}

size_t network_host(const char *address)
{
    return strtoul(address + strlen("host"), NULL, 10);
}

static void arrive(void *context, void *datagram)
{
    struct network *network = context;
    network->deliver(network->context, datagram);
}

static bool happens(struct network *network, uint32_t permille)
{
    return permille > 0 && random_below(&network->random, 1000) < permille;
}

static bool is_blocked(struct network *network, struct link *link, const struct datagram *datagram)
{
    uint64_t *reset_ms = &link->reset_ms[datagram->channel];
    uint32_t bytes_max = link->impairment.packet_bytes_max;
    if (network->agenda->now_ms >= *reset_ms && bytes_max != 0 && datagram->length > bytes_max) {
        *reset_ms = network->agenda->now_ms + RESET_MS;
        network->impaired_packets++;
    }
    return network->agenda->now_ms < *reset_ms;
}

static void carry(struct network *network, struct datagram *datagram)
{
    const struct weather *weather = &network->weather;
    struct link *link = link_of(network, datagram->from, datagram->to);
    if (link->is_cut && link->keeps_packets && link->kept.count < KEPT_MAX) {
        datagram_push(&link->kept, datagram);
        return;
    }
    if (link->is_cut || is_blocked(network, link, datagram) ||
        happens(network, weather->loss_permille)) {
        free(datagram);
        return;
    }
    uint64_t at_ms =
        network->agenda->now_ms + random_below(&network->random, weather->delay_ms + 1);
    at_ms += link->impairment.delay_ms[datagram->channel];
    network->impaired_packets += link->impairment.delay_ms[datagram->channel] > 0;
    if (datagram->channel == CHANNEL_GOSSIP)
        at_ms += weather->gossip_delay_ms;
    if (happens(network, weather->stall_permille))
        at_ms += RETRANSMIT_MS;
    uint64_t *clear_ms = &link->clear_ms[datagram->channel];
    *clear_ms = MAX(*clear_ms, at_ms);
    agenda_add(network->agenda, *clear_ms, arrive, network, datagram);
}

void network_send(struct network *network, size_t from, size_t to, enum channel channel,
                  struct slice head, struct slice body)
{
    struct datagram *datagram = must_malloc(sizeof *datagram + head.length + body.length);
    *datagram = (struct datagram){NULL, from, to, channel, head.length + body.length};
    memcpy(datagram->bytes, head.data, head.length);
    memcpy(datagram->bytes + head.length, body.data, body.length);
    network->bytes[channel] += datagram->length;
    carry(network, datagram);
}

void network_cut(struct network *network, size_t from, size_t to, bool keeps_packets)
{
    struct link *link = link_of(network, from, to);
    link->is_cut = from != to;
    link->keeps_packets = keeps_packets;
}

void network_impair(struct network *network, size_t from, size_t to, struct impairment impairment)
{
    if (from != to)
        link_of(network, from, to)->impairment = impairment;
}

void network_reject(struct network *network, size_t from, size_t to)
{
    link_of(network, from, to)->rejects = from != to;
}

bool network_rejects(const struct network *network, size_t from, size_t to)
{
    return link_of(network, from, to)->rejects;
}

void network_mend(struct network *network, size_t from, size_t to)
{
    struct link *link = link_of(network, from, to);
    link->is_cut = link->rejects = false;
    link->impairment = (struct impairment){0};
    memset(link->reset_ms, 0, sizeof link->reset_ms);
    while (link->kept.count > 0)
        carry(network, datagram_pop(&link->kept));
}

void network_mend_all(struct network *network)
{
    for (size_t i = 0; i < network->host_count * network->host_count; i++)
        network_mend(network, i / network->host_count, i % network->host_count);
}

bool network_connects(const struct network *network, size_t a, size_t b)
{
    return !link_of(network, a, b)->is_cut && !link_of(network, b, a)->is_cut;
}

void network_hang_up(struct network *network, size_t from, size_t to)
{
    datagram_drop_all(&link_of(network, from, to)->kept);
}

void network_reroute(struct network *network, size_t from, size_t to, uint32_t lost_ms)
{
    struct link *link = link_of(network, from, to);
    link->clear_ms[CHANNEL_DATA] = 0;
    link->reset_ms[CHANNEL_DATA] =
        MAX(link->reset_ms[CHANNEL_DATA], network->agenda->now_ms + lost_ms);
}

void network_hold_data(struct network *network, size_t from, size_t to, uint32_t held_ms)
{
    uint64_t *clear_ms = &link_of(network, from, to)->clear_ms[CHANNEL_DATA];
    *clear_ms = MAX(*clear_ms, network->agenda->now_ms + held_ms);
}
