/* A network between numbered hosts that behaves as ZeroMQ over TCP does: each channel keeps its
 * order, a reconnection loses packets, and a cut link may deliver old ones long after. */
#ifndef HEARSAY_TESTS_SIM_NETWORK_H
#define HEARSAY_TESTS_SIM_NETWORK_H

#include "cluster/host/host.h"
#include "tests/sim/agenda.h"

struct datagram {
    struct datagram *next;
    size_t from;
    size_t to;
    enum channel channel;
    size_t length;
    char bytes[];
};

struct datagram_queue {
    struct datagram *first;
    struct datagram *last;
    size_t count;
};

void datagram_push(struct datagram_queue *queue, struct datagram *datagram);
struct datagram *datagram_pop(struct datagram_queue *queue);
void datagram_drop_all(struct datagram_queue *queue);

struct weather {
    uint32_t delay_ms;        /* the most, for an ordinary packet */
    uint32_t loss_permille;   /* lost outright */
    uint32_t stall_permille;  /* held up, with all behind it, as by a TCP retransmission */
    uint32_t gossip_delay_ms; /* added to all gossip */
};

/* What is wrong with one direction of a link that is not cut. All zeroes is healthy. */
struct impairment {
    /* A longer packet never gets through. As with TCP, it holds up its channel until the connection
     * is reset, and what was sent meanwhile is lost. */
    uint32_t packet_bytes_max;
    uint32_t delay_ms[CHANNEL_COUNT];
};

struct network {
    struct agenda *agenda;
    uint64_t random;
    struct weather weather;
    size_t host_count;
    struct link *links;
    uint64_t bytes[CHANNEL_COUNT];
    uint64_t impaired_packets; /* delayed or lost by an impairment */

    /* Takes over the datagram. */
    void (*deliver)(void *context, struct datagram *datagram);
    void *context;
};

void network_init(struct network *network, size_t host_count);
void network_destroy(struct network *network);

/* Hosts have the addresses "host0:7400", "host1:7400"... */
struct host_address {
    char text[24];
};

struct host_address network_address(size_t host);
size_t network_host(const char *address);

void network_send(struct network *network, size_t from, size_t to, enum channel channel,
                  struct slice head, struct slice body);

/* In one direction. What is sent meanwhile is lost, or else arrives when the link is mended. */
void network_cut(struct network *network, size_t from, size_t to, bool keeps_packets);
void network_impair(struct network *network, size_t from, size_t to, struct impairment impairment);

/* Has a cut link refuse connections, as a firewall may, where it would otherwise be silent. */
void network_reject(struct network *network, size_t from, size_t to);
bool network_rejects(const struct network *network, size_t from, size_t to);

/* Undoes all three. */
void network_mend(struct network *network, size_t from, size_t to);
void network_mend_all(struct network *network);
bool network_connects(const struct network *network, size_t a, size_t b);

/* Data goes another way from now on, as when a direct link fails or opens. What is sent for
 * `lost_ms` is lost, and what follows may overtake packets that are still on the old way. */
void network_reroute(struct network *network, size_t from, size_t to, uint32_t lost_ms);

/* Data that is sent from now on arrives no sooner than in `held_ms`. */
void network_hold_data(struct network *network, size_t from, size_t to, uint32_t held_ms);

/* Loses what a cut link is keeping. */
void network_hang_up(struct network *network, size_t from, size_t to);

#endif
