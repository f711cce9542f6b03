/* Faults on the links between whole sets of hosts. */
#include "tests/sim/world.h"

void world_cut(struct world *world, uint32_t from, uint32_t to, bool keeps_packets)
{
    world_note(world, "links from hosts %#x to hosts %#x are cut", from, to);
    for (size_t i = 0; i < (size_t)HOSTS_MAX * HOSTS_MAX; i++) {
        if ((from >> i / HOSTS_MAX & 1) && (to >> i % HOSTS_MAX & 1))
            network_cut(&world->network, i / HOSTS_MAX, i % HOSTS_MAX, keeps_packets);
    }
}

static bool is_between(size_t from, size_t to, uint32_t some, uint32_t others)
{
    return (some >> from & others >> to & 1) || (others >> from & some >> to & 1);
}

void world_reject(struct world *world, uint32_t some, uint32_t others)
{
    world_note(world, "connections between hosts %#x and hosts %#x are refused", some, others);
    for (size_t from = 0; from < HOSTS_MAX; from++) {
        for (size_t to = 0; to < HOSTS_MAX; to++) {
            if (!is_between(from, to, some, others))
                continue;
            network_cut(&world->network, from, to, false);
            network_reject(&world->network, from, to);
            if (world->nodes[from].state == HOST_RUNNING && node_is_up(&world->nodes[to]))
                node_test_connect(&world->nodes[from], network_address(to).text);
        }
    }
}

void world_impair(struct world *world, uint32_t some, uint32_t others, struct impairment impairment)
{
    world_note(world,
               "links between hosts %#x and hosts %#x delay gossip by %u ms and data by %u ms, and "
               "limit packets to %u bytes",
               some, others, impairment.delay_ms[CHANNEL_GOSSIP], impairment.delay_ms[CHANNEL_DATA],
               impairment.packet_bytes_max);
    for (size_t i = 0; i < (size_t)HOSTS_MAX * HOSTS_MAX; i++) {
        if (is_between(i / HOSTS_MAX, i % HOSTS_MAX, some, others))
            network_impair(&world->network, i / HOSTS_MAX, i % HOSTS_MAX, impairment);
    }
}
