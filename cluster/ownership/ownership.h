/* Who serves what.
 *
 * The ring says who should own a position. Who serves it is a separate fact: a right that one
 * member has at a time, and that moves towards the ring's owner by handover. Each ring owner is the
 * arbiter of its own arcs, and fills a vacancy or settles a rivalry there.
 *
 * This part decides, and has replication act. It keeps no list of steps to come: each plan
 * compares the copies as they are with the ring, so overlapping changes need no cases of their own.
 */
#ifndef HEARSAY_CLUSTER_OWNERSHIP_OWNERSHIP_H
#define HEARSAY_CLUSTER_OWNERSHIP_OWNERSHIP_H

#include "cluster/replication/replication.h"

struct ownership_options {
    const struct host *host;
    const struct clock *clock;
    struct turn_events *events;
    struct arcs_pool *pool;
    struct store *store;
    struct membership *membership;
    struct streams *streams;
    struct replication *replication;
    struct ring_options ring;
    size_t min_members;
    bool waits_for_replicas;
};

struct ownership;

struct ownership *ownership_new(struct ownership_options options);
void ownership_free(struct ownership *self);

/* ---- For the turn ---- */

/* Call these after the streams have added or removed the peer. */
void ownership_add_peer(struct ownership *self, struct peer *peer, bool is_returning);
void ownership_remove_peer(struct ownership *self, const struct peer *peer);
void ownership_forget_peer(struct ownership *self, member_id id);

/* Why a stream was dropped. */
enum loss {
    LOSS_DEPARTED,    /* its member is dead or has left */
    LOSS_BROKEN,      /* we dropped it, though the member is alive */
    LOSS_WRITTEN_OFF, /* the member dropped it, and may have replaced us */
};

void ownership_reset_peer(struct ownership *self, const struct peer *peer, enum loss loss);

/* Call after any change to a member. */
void ownership_on_members_changed(struct ownership *self);

/* Takes a REPORT, APPOINT or GRANT. Returns false for one that makes no sense. */
bool ownership_on_record(struct ownership *self, struct peer *peer, unsigned type,
                         struct reader *fields);

/* The version up to which what the peer offers and we lack is certain never to have been
 * acknowledged, outside gaps; or 0. */
uint64_t ownership_overruled(const struct ownership *self, const struct peer *peer);

/* Call whenever the time or the membership has moved on, before another request runs. */
void ownership_review_lease(struct ownership *self);

/* This node may have been replaced. It runs no request until it knows that it has not. */
void ownership_fence(struct ownership *self);

/* Builds the ring a step further, and plans if that is due. Returns true while there is more. */
bool ownership_step(struct ownership *self);

/* Call it several times a second. */
void ownership_maintain(struct ownership *self);

struct ownership_status {
    uint64_t view;
    bool is_settled; /* it holds just what it should, in a view that every member shares */
    bool is_serving; /* none of its arcs is holding requests back */
    uint64_t short_positions;
    size_t short_arcs;
};

struct ownership_status ownership_status(const struct ownership *self);

/* As cluster_unreadiness(). */
const char *ownership_unreadiness(const struct ownership *self);
bool ownership_has_quorum(const struct ownership *self);
bool ownership_is_on_ring(const struct ownership *self, const struct member *member);

/* ---- For routing and messaging ---- */

/* Whether every live member has reported in this node's view. */
bool ownership_is_agreed(const struct ownership *self);

/* It may be outdated for a few turns after a change of members. */
const struct ring *ownership_ring(const struct ownership *self);

/* Who we think serves a position that we do not; NO_MEMBER when we cannot tell. */
member_id ownership_locate(const struct ownership *self, uint32_t position);

/* Whether this node has its lease and a place in the cluster, at this very moment. */
bool ownership_may_serve(const struct ownership *self);

/* Whether it may run requests on what it serves: it had those at the last review, and is not
 * fenced. */
bool ownership_is_active(const struct ownership *self);

/* The failure that every request on keys now gets at this node, or STATUS_OK. */
enum status ownership_refusal(const struct ownership *self);

/* Whether it is leaving, and has handed everything over or has nobody to hand it to. */
bool ownership_is_drained(const struct ownership *self);

/* Call once, as the node goes. */
void ownership_warn_of_loss(const struct ownership *self);

#endif
