/* The cluster's parts, lowest first. Only the files beside this one see them all. */
#ifndef HEARSAY_CLUSTER_PARTS_H
#define HEARSAY_CLUSTER_PARTS_H

#include "cluster/cluster.h"
#include "cluster/messaging/messaging.h"
#include "cluster/routing/routing.h"

struct cluster {
    struct host host;
    struct store *store;
    struct clock clock;
    struct turn_events events;
    struct arcs_pool pool; /* drained each turn */

    struct membership *membership;
    struct streams *streams;
    struct replication *replication;
    struct ownership *ownership;
    struct routing *routing;
    struct messaging *messaging;

    uint64_t membership_ms; /* when its tick is next due */
    uint64_t maintenance_ms;
    uint64_t late_flush; /* the last that we heard of only after making a later write */
    bool has_said_farewell;

    /* isolation.c */
    uint64_t silenced[MEMBERS_MAX]; /* by id: when it was given up for its silence, or 0 */
    uint64_t cut_off;
    uint32_t copies;
    bool has_silenced;
};

/* isolation.c */

void isolation_on_member(struct cluster *cluster, const struct member *member,
                         enum member_event event);
void isolation_review(struct cluster *cluster);

/* peers.c */

void peers_on_member(void *context, const struct member *member, enum member_event event);
void peers_receive(struct cluster *cluster, const struct packet *packet);

/* Returns when it is next to be called. */
uint64_t peers_transmit(struct cluster *cluster);
void peers_dismiss_all(struct cluster *cluster);

#endif
