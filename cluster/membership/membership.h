/* Who is in the cluster: SWIM gossip with the Lifeguard refinements.
 *
 * A member is one run of one process, known by a random boot id. A restarted node is a new member
 * with an old name, so no rumour about the old run can touch it. */
#ifndef HEARSAY_CLUSTER_MEMBERSHIP_MEMBERSHIP_H
#define HEARSAY_CLUSTER_MEMBERSHIP_MEMBERSHIP_H

#include "cluster/host/clock.h"
#include "cluster/host/host.h"
#include "cluster/ring/ring.h"
#include "common/wire.h"

enum {
    NAME_BYTES_MAX = 261, /* any address fits, as the default name */
    SEEDS_MAX = 64,
};

/* The numbers of these two are on the wire. */
enum liveness {
    MEMBER_ALIVE,
    MEMBER_SUSPECT,
    MEMBER_DEAD,
    MEMBER_LEFT,
};

enum phase {
    PHASE_JOINING,
    PHASE_STEADY,
    PHASE_LEAVING,
};

/* What a member can do beyond the first wire format. The bits are on the wire. */
enum feature {
    FEATURE_PROBES = 1 << 0, /* it answers PROBE, and withdraws when it is told that it is sick */
    /* It answers any write, even one that changes nothing, only after the earlier ones at its
     * position have reached their replicas. */
    FEATURE_ORDERED_ACKS = 1 << 1,
    FEATURE_GAPS = 1 << 2,         /* it announces the arcs that it starts without a current copy */
    FEATURE_PIECES = 1 << 3,       /* it takes a RESULT in PIECE records */
    FEATURE_VOUCHING = 1 << 4,     /* it takes DELEGATE, VOUCH and ANNOUNCE */
    FEATURE_LARGE_VALUES = 1 << 5, /* it takes STAGE, STAGED, and a PATCH that renames */
    FEATURE_RECENT_ITEMS =
        1 << 6,                /* it keeps sets, sorted sets and lists, and has their operations */
    FEATURE_MESSAGES = 1 << 7, /* it takes the records of cluster/messaging, and OP_TRACK */
    FEATURES_ALL = (1 << 8) - 1,
};

/* Besides the one in its address; 0 for a port that is off. */
struct member_ports {
    uint16_t redis; /* these two are for clients that know the ring */
    uint16_t memcached;
    uint16_t link;
};

struct member {
    char *name;
    char *address;
    char *zone;
    uint64_t boot;
    uint64_t started_ms;
    uint64_t incarnation; /* raised by the member alone, to outrank what was said of it */
    uint32_t revision;    /* raised with each change to its place on the ring */
    uint32_t weight;
    uint32_t features;
    enum liveness liveness;
    enum phase phase;
    struct member_ports ports;
    member_id id;
    bool refuses;       /* its address refused our last connection */
    bool has_withdrawn; /* it is dead because one of us two is sick */
    bool has_ended;     /* it is dead, and by more than silence */
    uint64_t since_ms;  /* when `liveness` last changed */
};

enum member_event {
    EVENT_JOINED,
    EVENT_CHANGED, /* weight or phase */
    EVENT_SUSPECTED,
    EVENT_REFUTED,
    EVENT_DIED,
    EVENT_LEFT,
    EVENT_RETURNED, /* from the dead, as the same run */
    EVENT_FORGOTTEN,
};

struct identity {
    const char *cluster;
    const char *name;
    const char *address;
    const char *zone;
    uint32_t weight;
    uint64_t boot; /* random, and not 0 */
    struct ring_options ring;
    const char *const *seeds;
    size_t seed_count;
    struct member_ports ports;
    size_t min_members;
};

struct membership_observer {
    void *context;
    void (*on_member)(void *context, const struct member *member, enum member_event event);
    void (*on_flush)(void *context, unsigned database, uint64_t version);
};

struct membership;

/* `host`, `clock` and the strings of `identity` must outlive it. */
struct membership *membership_new(const struct identity *identity, const struct host *host,
                                  struct clock *clock, struct membership_observer observer);
void membership_free(struct membership *self);

/* Takes any packet from a node, as read from `bytes`. Returns true when it is part of a stream to
 * this node, which is left to the caller. */
bool membership_receive(struct membership *self, const struct packet *packet, struct slice bytes);

/* Runs what is due, and returns when it is next to be called. */
uint64_t membership_tick(struct membership *self);

/* Nothing listens at `address`, or something does. */
void membership_refused(struct membership *self, const char *address);
void membership_connected(struct membership *self, const char *address);

/* A node that this one dialled will not talk to it, for this reason. */
void membership_turned_away(struct membership *self, const char *why);

/* Somebody dialled this node and could not be understood. It may be the cluster that it is from. */
void membership_missed_call(struct membership *self, const char *why);

/* Bytes that were sent to `member` so long ago have not been acknowledged. Call it every
 * LAG_INTERVAL_MS for each live member. */
enum {
    LAG_INTERVAL_MS = 100,
    /* Requests that take this long to arrive are refused, so it is a lag too, unless it is only the
     * queue behind a large value. */
    LATE_MS = 500,
};
struct lag {
    uint64_t ms;
    uint64_t moved_bytes; /* in both directions, meanwhile */
    bool is_moving;       /* some of ours have been acknowledged lately */
};
void membership_note_lag(struct membership *self, const struct member *member, struct lag lag);

/* If the way to that member lags while the ways to most are quick, one of those. Otherwise NULL. */
const struct member *membership_find_detour(const struct membership *self,
                                            const struct member *member);

/* This process was held up, so the silence of others means nothing and ours may have. */
void membership_stalled(struct membership *self, uint64_t lost_ms);

/* The member has finished leaving, so if it vanishes without a last word, it did not die. */
void membership_expect_departure(struct membership *self, const struct member *member);

/* Compares member lists with `member` soon. */
void membership_compare(struct membership *self, const struct member *member);

/* What a member that has not yet heard of us needs, to ride on our first packet to it. */
void membership_write_introduction(struct membership *self, struct buffer *out);
void membership_read_introduction(struct membership *self, uint64_t from, struct slice records);

/* A header from this node, for any kind of packet. */
void membership_write_header(const struct membership *self, struct buffer *out,
                             struct packet packet);

/* Changes to this node, which gossip then spreads. */
void membership_set_phase(struct membership *self, enum phase phase);
void membership_set_weight(struct membership *self, uint32_t weight);
void membership_announce_left(struct membership *self);

/* The latest flush of each database rides on all gossip, so that it reaches those who were away. */
void membership_flush(struct membership *self, unsigned database, uint64_t version);
uint64_t membership_last_flush(const struct membership *self, unsigned database);
void membership_write_flush(struct buffer *out, unsigned database, uint64_t version);
bool membership_read_flush(struct membership *self, struct reader *fields);

/* Call it before the first tick. */
void membership_set_link_port(struct membership *self, uint16_t port);

/* Database 0 is to be flushed at the version `due`, unless a later plan comes first. One that is
 * due at 0 calls the earlier ones off. */
void membership_plan_flush(struct membership *self, uint64_t asked, uint64_t due);

/* A flush at a version that is moments away. It is forgotten if too many are. */
void membership_expect_flush(struct membership *self, unsigned database, uint64_t version);

/* Carries out those two kinds when they are due. Call it whenever the cluster clock has moved, so
 * that no write gets a later version than a flush that is still to come. */
void membership_run_due_flushes(struct membership *self);

/* A live member that lacks the feature, or NULL. */
const struct member *membership_lacking(const struct membership *self, enum feature feature);

/* Whether a member of an older release has died in the last minutes, and may yet come back. */
bool membership_awaits_older(const struct membership *self);

/* For the next few seconds, no member without the feature is let in. Returns false, and does
 * nothing, if one is in already. */
bool membership_require(struct membership *self, enum feature feature);

const struct member *membership_local(const struct membership *self);
const struct member *membership_find(const struct membership *self, uint64_t boot);

/* Every id is below the limit; an unused one gives NULL. */
size_t membership_id_limit(const struct membership *self);
const struct member *membership_at(const struct membership *self, member_id id);

/* A member to pass packets to `target` on, or NULL. */
const struct member *membership_pick_relay(struct membership *self, const struct member *target);

size_t membership_live_count(const struct membership *self);

/* Equal on two nodes when they know the same live members, with the same places on the ring. */
uint64_t membership_view(const struct membership *self);

/* Whether another member has the better claim to this one's name: a live one over a dead one, the
 * older of two live ones, the newer of two dead ones. */
bool membership_is_superseded(const struct membership *self, const struct member *member);

/* Whether the node has found its cluster, or has waited long enough to serve without it. */
bool membership_is_open(const struct membership *self);

/* Whether its cluster refuses it, or it has withdrawn as sick. It then serves nothing. */
bool membership_is_turned_away(const struct membership *self);
bool membership_is_sick(const struct membership *self);

/* Why the node cannot be sure that it is in its cluster, or NULL when it can. */
const char *membership_unreadiness(const struct membership *self);

/* Whether `min_members` - 1 others have promised not to declare this node dead just yet. With a
 * majority for `min_members`, nobody can then have taken over its arcs. */
bool membership_has_lease(struct membership *self);

/* Whether a dead member may be serving beyond a partition. */
bool membership_has_absentees(const struct membership *self);

/* The same, or a seed that we have never met may be. */
bool membership_may_be_split(const struct membership *self);

/* Why this node cannot stay in the cluster, or NULL. */
const char *membership_failure(const struct membership *self);

static inline bool member_is_live(const struct member *member)
{
    return member->liveness <= MEMBER_SUSPECT;
}

/* "joining", "alive", "suspect", "leaving", "dead" or "left". */
const char *member_state_name(const struct member *member);

#endif
