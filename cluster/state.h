/* The cluster's state. docs/architecture.md tells the story.
 *
 * The ring says who should own a position. Who serves it is a separate fact: a right that one
 * member has at a time, and that moves towards the ring's owner. The serving member streams the
 * position to its followers. A copy that nobody is feeding is an orphan, and is kept until it has
 * been offered to the serving member. */
#ifndef HEARSAY_CLUSTER_STATE_H
#define HEARSAY_CLUSTER_STATE_H

#include "cluster/cluster.h"
#include "cluster/streams/stream.h"
#include "common/alloc.h"

enum {
    LANE_BITS = 14,
    LANE_COUNT = 1 << LANE_BITS,
    /* A request that spent half this long on its way is refused, and its sender waits this long
     * before it sends a write elsewhere. So a delayed write cannot land on top of its own retry. */
    REQUEST_LEASE_MS = 1000,
    RECEIVE_BATCH = 32,
    REPAIRS_REMEMBERED = 16,
    GAPS_MAX = 8,
};

/* What a member has within the arcs that the report's reader owns on the ring. */
struct report {
    uint64_t view; /* 0 when there is none */
    uint64_t appointments_seen;
    uint64_t item_count;
    uint64_t last_heard; /* the latest write that it got from the last source that it lost */
    bool is_doubtful;
    bool was_excluded; /* as in struct standing */
    bool is_outvoted;  /* and it has acknowledged nothing that those who excluded it lack */
    bool is_stopped;   /* and it has run no request since */
    bool was_away;
    bool is_full;
    bool is_unrivalled; /* of the sender's own arcs */
    struct arcs serving;
    struct arcs whole_orphans;
    struct arcs partial_orphans;
};

/* Sending a set of arcs, a piece at a time. */
struct scan {
    struct arcs left;
    struct arc piece;
    uint32_t cursor;
    bool piece_has_items;
};

/* A member's memory, as it last told us. */
struct room {
    uint64_t memory_bytes; /* 0 until it has */
    uint64_t value_bytes_max;
    uint64_t free_bytes; /* given only by one that may not evict */
    bool evicts;
    bool has_spare; /* it is far from evicting anything */
    bool drops_copies;
};

/* A write that a follower may yet decline. Its position is held until that is known. */
struct tentative {
    struct commit *commit; /* NULL for none */
    uint64_t until;        /* the stream offset after it */
    uint64_t version;      /* of its last item */
    uint32_t position;
};

/* A member as our follower. Every set lies within what we serve. */
struct feed {
    struct arcs wanted;     /* by the ring, it should hold these */
    struct arcs owed;       /* by the ring, it should serve these */
    struct arcs following;  /* it gets every write */
    struct arcs asked;      /* it is still to offer what it had */
    struct arcs blocking;   /* and requests wait for that */
    struct arcs sent;       /* it has been sent everything */
    struct arcs confirmed;  /* and has said so */
    struct arcs parked;     /* it holds these unchanged while we hand them over */
    struct buffer recalled; /* struct arcs: each UNFOLLOW that it has yet to answer */
    struct scan scan;
    uint64_t parked_until;   /* the stream offsets to be acknowledged before a handover, */
    uint64_t merged_until;   /* and before the copy that a merge came from is let go */
    struct buffer waiters;   /* struct waiter: writes waiting for its acknowledgement */
    struct buffer offered;   /* uint64_t: hashes of the keys in the piece that it is offering */
    uint64_t repaired_until; /* and before any waiting write is, once it has lacked an item */
    size_t group_mark;       /* of the open GROUP record */
    struct tentative tentative;
    uint64_t repairs[REPAIRS_REMEMBERED]; /* the versions last sent whole, by key hash */
    uint32_t repaired_keys[REPAIRS_REMEMBERED];
    struct transfer transfer;
    uint64_t transfer_started_ms;
};

/* A member that we follow. */
struct source {
    struct arcs following;
    struct arcs complete;
    struct arcs put_off; /* it has asked, but we serve, follow another or are purging */
    struct arcs urgent;  /* it holds requests until our offer of these is in */
    struct scan offer;
    struct arcs declined;   /* we had no room for an item that it is handing off in these */
    struct arcs incomplete; /* and it has finished them, so we are to ask for them again */
    size_t lacking_bytes;   /* when we have this much room */
    uint64_t latest;        /* the highest version that it has sent us */
};

/* The requests between us and a member. */
struct exchange {
    struct buffer flights; /* struct flight: ours, from `first_id` on */
    uint64_t first_id;
    uint64_t requests_end;  /* the stream offset after our last */
    uint64_t sent_ms;       /* when any part of one last went out */
    bool is_late;           /* the packet being read took too long to arrive */
    bool is_closed;         /* it has answered all that it ran, and will run no more */
    uint8_t *refused_lanes; /* a bit for each lane in which we refused its last; may be NULL */
};

struct peer {
    const struct member *member;
    struct stream stream;
    struct clock_offset offset;
    struct exchange exchange;
    struct feed feed;
    struct source source;
    struct report report;
    struct room room;
    bool knows_our_room;
    uint64_t dismissed_ms;
    bool shares_history; /* we hold nothing from a time when it was of another ring */
    bool was_outlasted;  /* it has come back, and we ran requests while we held it dead */
    uint64_t agreed_ms;
    uint64_t report_sent; /* a checksum */
    uint64_t appointments_sent;
    uint64_t appointments_seen;
    struct arcs its_orphans; /* our orphans in its arcs */
    uint64_t fence;          /* a stream offset to be acknowledged, on waking or departing */
    bool was_congested;
    bool is_put_off; /* we are not taking its bytes, for want of room */
};

/* The ring for the current member list, and our part of it. */
struct layout {
    struct ring *ring; /* may be outdated while `view` is 0 */
    uint64_t view;
    struct arcs own;
    struct arcs hold; /* with `own` */

    uint64_t next_view;
    struct ring *next_ring;
    struct arcs next_own;
    struct arcs next_hold;
    uint64_t next_position;
    bool is_outdated;
};

/* What serving a position involves. */
struct duty {
    uint32_t last;
    uint32_t first_follower;
    uint16_t follower_count;
    bool is_served;
    bool is_held;
    bool is_handing;
};

/* The sets that the request path needs, flattened for a look-up in constant time. */
struct duties {
    struct duty *at;
    struct peer **followers;
    uint32_t *index;
    bool is_outdated;
};

/* Positions that share their top bits. Requests in a lane keep their order. */
struct lane {
    uint32_t in_flight;
    uint32_t waiting;
    uint16_t pass;   /* the last in which one of its requests had to go on waiting */
    member_id to;    /* where those in flight went */
    member_id hint;  /* who serves it if not the ring's owner, plus one; or 0 */
    bool is_refused; /* one in flight was, so the rest will be */
};

struct routing {
    struct lane *lanes;
    TAILQ_HEAD(, op) ops; /* in progress, oldest first */
    size_t op_count;
    size_t in_lanes; /* waiting or in flight */
    uint64_t retry_ms;
    uint16_t pass;
};

/* A write that has run, and whose result waits for its replicas. */
struct commit {
    struct result result;
    struct buffer value;
    struct op *op;        /* if it is ours, and has not timed out */
    uint64_t origin_boot; /* if it was forwarded */
    member_id origin;
    uint64_t epoch;
    uint64_t id;
    unsigned waits;
    bool is_in_doubt;
    uint8_t declined; /* the failure, if a follower could not store it */
    struct commit *next_free;
};

struct serving {
    bool is_executing;
    bool is_grouping;
    bool may_grow;
    size_t grown_bytes; /* by the running operation, in all and in its largest value */
    size_t largest_bytes;
    size_t tentative_count;
    struct commit *current;
    struct commit *free_commits;
    size_t free_count;
    size_t commit_count;
};

/* Arcs that were started without a current copy, so that an absent member may hold acknowledged
 * writes up to `version` which their serving member lacks. */
struct gap {
    uint64_t version;
    struct arcs arcs;
};

/* How this node's copies stand against those of members that it has been apart from. The flags last
 * until it has next settled. */
struct standing {
    uint64_t active_ms;        /* when it could last run requests */
    bool was_excluded;         /* others may have carried on without it */
    bool has_diverged;         /* it may have acknowledged writes that they lack */
    bool has_unshared_death;   /* it has stopped waiting for a member that others may hold alive */
    struct gap gaps[GAPS_MAX]; /* oldest first */
    size_t gap_count;
};

struct cluster {
    struct cluster_options options;
    struct store *store;
    struct clock clock;
    struct membership *membership;
    struct stream_context streams;
    struct arcs_pool pool; /* drained each turn */

    struct peer *peers[MEMBERS_MAX]; /* by member id; the dead keep theirs, for its epoch */
    struct peer *live[MEMBERS_MAX];
    size_t live_count;

    struct layout layout;
    struct duties duties;
    struct routing routing;
    struct serving serving;
    struct standing standing;
    struct room room;         /* ours, as the peers have been told */
    uint64_t dropped_copy_ms; /* when we last evicted a copy that its owner keeps, or 0 */
    uint64_t next_room_warning_ms;
    uint64_t last_heard;   /* for our reports */
    uint64_t last_version; /* that a write got here */
    uint64_t late_flush;   /* the last that we heard of only after making a later write */

    struct arcs served;
    struct arcs handing; /* served, but stopped for a handover */
    struct arcs orphans;
    struct arcs parked;  /* orphans known to equal the last serving member's copy */
    struct arcs whole;   /* our copy was complete once, and has had every write that we were sent */
    struct arcs purging; /* let go, and still in the store */

    bool needs_plan;          /* a set has changed since the last turn */
    bool needs_shares;        /* `served` or the ring has, so `wanted` and `owed` are outdated */
    bool is_waking;           /* we may have been replaced, and serve nothing until we know */
    bool was_away;            /* we are waking, or have woken and are still doubtful */
    uint64_t unrivalled_view; /* in which each of our ring arcs was found to have one server */
    uint64_t doubt_ms;        /* when we last learnt that our copies may have missed writes, or 0 */
    uint64_t appoint_ms;      /* no appointment is repeated before this */
    uint64_t housekeeping_ms;
    uint64_t membership_ms;
    uint64_t settled_view; /* the last that was logged */
    size_t scan_turn;
    uint64_t horizon; /* the store's next */
    uint64_t horizon_ms;
    bool is_allowed; /* may_serve(), as last seen */
    bool is_full;
    bool is_departing;
    bool has_fenced;
    struct cluster_status status;
};

#define FOR_EACH_PEER(peer, cluster)                                                               \
    for (struct peer *const *peer##_at = (cluster)->live, *(peer);                                 \
         peer##_at < (cluster)->live + (cluster)->live_count && ((peer) = *peer##_at);             \
         peer##_at++)

/* NULL for this node, and for anyone who is not live. */
static inline struct peer *live_peer(const struct cluster *cluster, member_id id)
{
    struct peer *peer = id < MEMBERS_MAX ? cluster->peers[id] : NULL;
    return peer != NULL && member_is_live(peer->member) ? peer : NULL;
}

static inline const struct member *local_member(const struct cluster *cluster)
{
    return membership_local(cluster->membership);
}

static inline bool has_quorum(const struct cluster *cluster)
{
    return cluster->live_count + 1 >= cluster->options.min_members;
}

/* Without this, we may be on the smaller side of a partition, or have no place in the cluster. */
static inline bool may_serve(const struct cluster *cluster)
{
    return membership_has_lease(cluster->membership) && cluster_refusal(cluster) == STATUS_OK;
}

/* Whether so much is queued for a peer that nothing more should be. */
static inline bool is_congested(const struct cluster *cluster, const struct peer *peer)
{
    return stream_backlog(&peer->stream) > 2 * cluster->streams.window_bytes;
}

/* A record longer than the window is held whole at both ends. This much of such records may be held
 * in each direction, over all peers, and then one more. */
static inline size_t bulk_budget(const struct cluster *cluster)
{
    return MAX(cluster->options.memory_bytes / 16, 2 * cluster->streams.window_bytes);
}

/* Whether the request or its reply would be such a record, and must wait for the others to go. */
static inline bool must_wait_for_bulk(const struct cluster *cluster, const struct request *request)
{
    if (MAX(request->value.length, request->reply_room) <= cluster->streams.window_bytes)
        return false;
    size_t queued = 0;
    FOR_EACH_PEER (peer, cluster)
        queued += is_congested(cluster, peer) ? stream_backlog(&peer->stream) : 0;
    return queued > bulk_budget(cluster);
}

/* Call after changing `served`, `handing`, or a feed's `following` or `blocking`. */
static inline void duties_changed(struct cluster *cluster)
{
    cluster->duties.is_outdated = cluster->needs_plan = true;
    cluster->routing.retry_ms = 0;
}

#endif
