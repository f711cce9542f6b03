/* Putting the parts together, and the turn: what they do by themselves, and in what order. */
#include "cluster/parts.h"

#include <stdlib.h>

#include "common/alloc.h"

enum {
    MAINTENANCE_MS = LAG_INTERVAL_MS,
    SLOW_TURN_MS = 300,
    /* Well short of the time in which silence can get a member declared dead. */
    STALL_MS = 1500,
};

static void on_flush(void *context, unsigned database, uint64_t version)
{
    struct cluster *cluster = context;
    store_flush(cluster->store, database, version);
    messaging_on_flush(cluster->messaging, database);
    if (cluster->clock.issued > version)
        cluster->late_flush = MAX(cluster->late_flush, version);
    /* Gossip would get there too, but perhaps after an arc that we hand over. */
    FOR_EACH_PEER (peer, cluster->streams)
        membership_write_flush(&peer->stream.out, database, version);
}

struct cluster *cluster_new(const struct cluster_options *options, uint64_t now_ms)
{
    struct cluster *c = must_malloc(sizeof *c);
    *c = (struct cluster){.host = options->host, .store = options->store, .clock.now_ms = now_ms};
    struct identity identity = options->identity;
    identity.min_members = options->min_members;
    c->copies = identity.ring.copies;
    c->membership = membership_new(&identity, &c->host, &c->clock,
                                   (struct membership_observer){c, peers_on_member, on_flush});
    c->streams = streams_new(c->membership, &c->host, &c->clock, options->memory_bytes,
                             options->window_bytes);
    c->replication = replication_new((struct replication_options){
        &c->host, &c->clock, &c->events, &c->pool, c->store, c->streams,
        membership_local(c->membership), options->memory_bytes, options->waits_for_replicas});
    c->ownership = ownership_new((struct ownership_options){
        &c->host, &c->clock, &c->events, &c->pool, c->store, c->membership, c->streams,
        c->replication, identity.ring, options->min_members, options->waits_for_replicas});
    c->routing = routing_new((struct routing_options){
        &c->clock, &c->events, c->store, c->membership, c->streams, c->replication, c->ownership,
        options->execute, options->execute_context});
    c->messaging = messaging_new(
        (struct messaging_options){&c->clock, &c->pool, c->store, c->membership, c->streams,
                                   c->replication, c->ownership, options->memory_bytes});
    return c;
}

void cluster_abort(struct cluster *cluster)
{
    routing_abort(cluster->routing);
    messaging_abort(cluster->messaging);
}

void cluster_free(struct cluster *cluster)
{
    cluster_abort(cluster);
    peers_dismiss_all(cluster);
    messaging_free(cluster->messaging);
    routing_free(cluster->routing);
    ownership_free(cluster->ownership);
    replication_free(cluster->replication);
    streams_free(cluster->streams);
    membership_free(cluster->membership);
    arcs_pool_drain(&cluster->pool);
    free(cluster);
}

void cluster_advance(struct cluster *cluster, uint64_t now_ms)
{
    uint64_t gap_ms = now_ms - cluster->clock.now_ms;
    if (gap_ms == 0)
        return;
    cluster->clock.now_ms = now_ms;
    membership_run_due_flushes(cluster->membership);
    ownership_review_lease(cluster->ownership);
    if (gap_ms < SLOW_TURN_MS)
        return;
    membership_stalled(cluster->membership, gap_ms);
    if (gap_ms >= STALL_MS && streams_count(cluster->streams) > 0) {
        host_log(&cluster->host, LOG_WARNING,
                 "this node was held up for %.1f s; checking that it still serves its arcs",
                 (double)gap_ms / 1000);
        ownership_fence(cluster->ownership);
        messaging_on_stall(cluster->messaging);
    }
}

void cluster_receive(struct cluster *cluster, const struct packet *packet, struct slice bytes)
{
    if (membership_receive(cluster->membership, packet, bytes)) {
        peers_receive(cluster, packet);
    } else {
        cluster->membership_ms = 0;
        membership_run_due_flushes(cluster->membership);
    }
    ownership_review_lease(cluster->ownership);
}

void cluster_refused(struct cluster *cluster, const char *address)
{
    membership_refused(cluster->membership, address);
    cluster->membership_ms = 0;
    ownership_review_lease(cluster->ownership);
}

void cluster_connected(struct cluster *cluster, const char *address)
{
    membership_connected(cluster->membership, address);
}

static void maintain(struct cluster *cluster)
{
    cluster->maintenance_ms = cluster->clock.now_ms + MAINTENANCE_MS;
    cluster->membership_ms = 0;
    if (store_has_recent_items(cluster->store))
        membership_require(cluster->membership, FEATURE_RECENT_ITEMS);
    routing_maintain(cluster->routing);
    messaging_maintain(cluster->messaging);
    ownership_maintain(cluster->ownership);
    replication_trim(cluster->replication);
    streams_maintain(cluster->streams);
}

/* The others will retry whatever we leave unanswered, so every answer must reach them first. */
static void depart(struct cluster *cluster)
{
    if (cluster_has_left(cluster) || !routing_is_idle(cluster->routing) ||
        !messaging_wind_up(cluster->messaging))
        return;
    if (!cluster->has_said_farewell) {
        ownership_warn_of_loss(cluster->ownership);
        streams_raise_fences(cluster->streams, RECORD_FAREWELL);
        cluster->has_said_farewell = cluster->events.needs_plan = true;
    }
    if (streams_are_fences_passed(cluster->streams))
        membership_announce_left(cluster->membership);
}

uint64_t cluster_turn(struct cluster *cluster)
{
    uint64_t now_ms = cluster->clock.now_ms;
    if (now_ms >= cluster->maintenance_ms)
        maintain(cluster);
    if (now_ms >= cluster->membership_ms || cluster->events.needs_plan)
        cluster->membership_ms = membership_tick(cluster->membership);
    ownership_review_lease(cluster->ownership);
    replication_tell_room(cluster->replication);

    bool is_busy = ownership_step(cluster->ownership);
    isolation_review(cluster);
    is_busy |= replication_step(cluster->replication);
    uint64_t next_ms = routing_step(cluster->routing);
    is_busy |= messaging_step(cluster->messaging);
    if (routing_is_closed(cluster->routing))
        depart(cluster);
    uint64_t streams_ms = peers_transmit(cluster);
    arcs_pool_drain(&cluster->pool);

    next_ms = MIN(MIN(next_ms, streams_ms), MIN(cluster->membership_ms, cluster->maintenance_ms));
    return is_busy || cluster->events.needs_plan || next_ms <= now_ms ? 0 : next_ms - now_ms;
}
