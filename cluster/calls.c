/* The calls of cluster.h that one part answers by itself. */
#include "cluster/parts.h"

bool cluster_submit(struct cluster *cluster, struct op *op, struct result *result)
{
    return routing_submit(cluster->routing, op, result);
}

void cluster_ask(struct cluster *cluster, struct op *op, const struct member *member,
                 uint64_t delay_ms, uint64_t timeout_ms)
{
    routing_ask(cluster->routing, op, member, delay_ms, timeout_ms);
}

struct messaging *cluster_messaging(const struct cluster *cluster)
{
    return cluster->messaging;
}

bool cluster_has_followers(const struct cluster *cluster, uint32_t position)
{
    return replication_range_at(cluster->replication, position)->follower_count > 0;
}

uint64_t cluster_next_version(struct cluster *cluster)
{
    return clock_next(&cluster->clock);
}

void cluster_replicate(struct cluster *cluster, const struct entry *entry)
{
    replication_write(cluster->replication, entry, NULL);
}

void cluster_replicate_patch(struct cluster *cluster, const struct patch *patch)
{
    replication_write(cluster->replication, &patch->entry, patch);
}

void cluster_evicted(struct cluster *cluster, const struct key *key, uint64_t version)
{
    replication_evicted(cluster->replication, key, version);
}

void cluster_count_eviction(struct cluster *cluster, uint32_t position)
{
    replication_count_eviction(cluster->replication, position);
}

void cluster_found_hot(struct cluster *cluster, const struct key *key)
{
    replication_found_hot(cluster->replication, key);
}

enum status cluster_check_room(struct cluster *cluster, const struct request *request)
{
    const struct range *range = replication_range_at(cluster->replication, request->key.position);
    return replication_check_room(cluster->replication, range, request);
}

bool cluster_was_late_to_flush(const struct cluster *cluster, uint64_t version)
{
    return cluster->late_flush >= version;
}

void cluster_leave(struct cluster *cluster)
{
    membership_set_phase(cluster->membership, PHASE_LEAVING);
}

bool cluster_is_drained(const struct cluster *cluster)
{
    return ownership_is_drained(cluster->ownership);
}

void cluster_depart(struct cluster *cluster)
{
    routing_close(cluster->routing);
}

bool cluster_has_left(const struct cluster *cluster)
{
    return membership_local(cluster->membership)->liveness == MEMBER_LEFT;
}

struct membership *cluster_membership(const struct cluster *cluster)
{
    return cluster->membership;
}

const struct ring *cluster_ring(const struct cluster *cluster)
{
    return ownership_ring(cluster->ownership);
}

uint64_t cluster_now_ms(const struct cluster *cluster)
{
    return cluster->clock.now_ms;
}

uint64_t cluster_clock(const struct cluster *cluster)
{
    return clock_read(&cluster->clock);
}

bool cluster_is_on_ring(const struct cluster *cluster, const struct member *member)
{
    return ownership_is_on_ring(cluster->ownership, member);
}

bool cluster_expect(const struct cluster *cluster, uint32_t position)
{
    routing_warm(cluster->routing, position);
    return replication_may_serve(cluster->replication, position);
}

struct arcs cluster_served_arcs(const struct cluster *cluster)
{
    return replication_holdings(cluster->replication)->served;
}

const char *cluster_unreadiness(const struct cluster *cluster)
{
    return ownership_unreadiness(cluster->ownership);
}

enum status cluster_refusal(const struct cluster *cluster)
{
    return ownership_refusal(cluster->ownership);
}

struct cluster_status cluster_status(const struct cluster *cluster)
{
    struct ownership_status status = ownership_status(cluster->ownership);
    struct replication_counts counts = replication_counts(cluster->replication);
    return (struct cluster_status){.view = status.view,
                                   .is_ready = cluster_unreadiness(cluster) == NULL,
                                   .is_settled = status.is_settled,
                                   .is_serving = status.is_serving,
                                   .has_quorum = ownership_has_quorum(cluster->ownership),
                                   .forwarded = routing_forwarded(cluster->routing),
                                   .keys_sent = counts.keys_sent,
                                   .keys_received = counts.keys_received,
                                   .dropped_copies = counts.dropped_copies,
                                   .short_positions = status.short_positions,
                                   .short_arcs = status.short_arcs};
}

bool cluster_transfer_to(const struct cluster *cluster, const struct member *member,
                         struct transfer *transfer)
{
    const struct peer *peer = streams_find(cluster->streams, member->id);
    if (peer == NULL)
        return false;
    *transfer = replication_transfer_to(cluster->replication, peer);
    return transfer->positions != 0;
}
