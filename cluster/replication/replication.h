/* This node's copies, and keeping them equal to other members'.
 *
 * A copy of a position is served (this node runs its requests and streams each write to followers),
 * followed (it gets every write from the member that serves it), or an orphan (nobody feeds it, and
 * it is kept until it has been offered to the serving member). It is never two of these at once.
 *
 * This part moves items. It does not know the ring: ownership says what to serve and who should
 * follow, and routing brackets each request that it runs. */
#ifndef HEARSAY_CLUSTER_REPLICATION_REPLICATION_H
#define HEARSAY_CLUSTER_REPLICATION_REPLICATION_H

#include "cluster/host/events.h"
#include "cluster/host/storage.h"
#include "cluster/replication/transfer.h"
#include "cluster/streams/streams.h"

struct replication_options {
    const struct host *host;
    struct clock *clock;
    struct turn_events *events;
    struct arcs_pool *pool; /* owns the sets that are returned, until the turn ends */
    struct store *store;
    const struct streams *streams;
    const struct member *local;
    size_t memory_bytes;
    bool waits_for_replicas;
};

struct replication;

struct replication *replication_new(struct replication_options options);
void replication_free(struct replication *self);

/* ---- For the turn ---- */

void replication_add_peer(struct replication *self, struct peer *peer);
void replication_forget_peer(struct replication *self, member_id id);

/* The peer's stream has been dropped, and if it `is_live`, starts again. What we followed from it
 * becomes orphans, and commits stop waiting for it; if `doubts_writes`, their outcome is then
 * unknown. */
void replication_reset_peer(struct replication *self, struct peer *peer, bool is_live,
                            bool doubts_writes);

/* Returns false for a record that makes no sense, and skips one that is not this part's. It may
 * take following records of the same type from `records`. What the peer offers, up to the
 * version `overruled`, is known never to have been acknowledged if we lack it, except in a gap. */
bool replication_on_record(struct replication *self, struct peer *peer, unsigned type,
                           struct reader *fields, struct reader *records, uint64_t overruled);

/* Call after each packet's records; `was_acked` is the stream's `acked` from before it. */
void replication_on_acks(struct replication *self, struct peer *peer, uint64_t was_acked);

/* Tells the peers how much memory is free here, if that has changed by much. */
void replication_tell_room(struct replication *self);

/* One bounded step of sending copies and of purging. Returns true while there is more. */
bool replication_step(struct replication *self);
void replication_trim(struct replication *self);

struct replication_counts {
    uint64_t keys_sent;
    uint64_t keys_received;
    uint64_t dropped_copies;
};

struct replication_counts replication_counts(const struct replication *self);
struct transfer replication_transfer_to(const struct replication *self, const struct peer *peer);

/* ---- For ownership ---- */

enum {
    VINTAGES_MAX = 8
};

/* Orphans whose source was last heard at one version. Of two copies from one source, the one with
 * the later version has every write that the other has. */
struct vintage {
    uint64_t heard;
    struct arcs arcs;
};

struct holdings {
    struct arcs served;
    struct arcs handing; /* served, but stopped for a handover */
    struct arcs orphans;
    struct arcs parked;  /* orphans known to equal the last serving member's copy */
    struct arcs whole;   /* our copy was complete once, and has had every write that we were sent */
    struct arcs purging; /* let go, and still in the store */
    uint64_t served_changes;
    uint64_t doubt_ms; /* when we last learnt that our copies may have missed writes, or 0 */
    /* No two overlap. They may cover more than the orphans, or less if there have been many. */
    struct vintage vintages[VINTAGES_MAX];
};

const struct holdings *replication_holdings(const struct replication *self);
struct arcs replication_followed(struct replication *self);
void replication_set_doubt(struct replication *self, bool is_doubtful);

/* Starts serving arcs that we do not follow, from whatever copy we have. */
void replication_serve(struct replication *self, struct arcs arcs);

/* Gives way to a member that served the same arcs while we were apart. They become orphans, here
 * and at our followers. */
void replication_yield(struct replication *self, struct arcs arcs);

/* The arcs that the ring wants the peer to hold, of those that we serve. */
void replication_set_wanted(struct replication *self, const struct peer *peer, struct arcs arcs);

/* A full member that may not evict is sent no handoff, and no write that needs room. */
void replication_set_full(struct replication *self, const struct peer *peer, bool is_full);

/* How a serving member is to treat another's copy. On the wire. */
enum need {
    NEED_LATER, /* it can have nothing that was acknowledged and is missing */
    NEED_FIRST, /* it may, so requests wait for it */
    NEED_RIVAL, /* and its holder must stop serving */
    NEED_COUNT,
};

/* Has the peer follow arcs that we serve, and first offer what it has there. */
void replication_collect(struct replication *self, struct peer *peer, struct arcs arcs,
                         enum need need);

/* Makes requests wait for every offer that is under way. */
void replication_await_offers(struct replication *self);

/* Starts following what has become free to follow. */
void replication_plan_sources(struct replication *self);

/* Ends feeds to suit `wanted`, and if it `may_start`, starts them. Returns the served arcs whose
 * every wanted follower is complete and that have nothing under way, which are the ones that may be
 * handed over. */
struct arcs replication_plan_feeds(struct replication *self, bool may_start);

/* The steps of a handover. Parking stops requests, moves the arcs to `handing`, and tells their
 * followers to keep their copies unchanged, as parked orphans. */
void replication_park(struct replication *self, struct arcs arcs);

/* Whether every follower has acknowledged that, and so every write before it. */
bool replication_is_parking_done(const struct replication *self);
struct arcs replication_parked_at(const struct replication *self, const struct peer *peer);

/* Stops serving parked arcs. Our own copy becomes a parked orphan too. */
void replication_release(struct replication *self, struct arcs arcs);

/* Serves whatever is still parked again, with the same followers. */
void replication_unpark(struct replication *self);

/* Has the peer follow arcs that we serve, where its parked copy equals ours, with nothing sent. If
 * that copy has changed meanwhile, the peer says so and is fed from the start. */
void replication_adopt(struct replication *self, struct peer *peer, struct arcs arcs);

/* Tells everyone that an absent member may hold acknowledged writes to these arcs, up to the
 * version `until`, which their serving member lacks. Offers of those are never overruled. */
void replication_add_gap(struct replication *self, struct arcs arcs, uint64_t until);

struct replication_state {
    bool is_complete;         /* we have a complete copy of all of `copied` */
    bool is_blocked;          /* some requests wait for an offer */
    bool is_tidy;             /* we follow just `copied`, and nothing is on its way or left over */
    uint64_t short_positions; /* served here, and lacking a complete copy somewhere */
    size_t short_arcs;
};

/* `copied` is what the ring wants us to hold for others. */
struct replication_state replication_assess(struct replication *self, struct arcs copied);

/* ---- For routing, and the operations that it runs ---- */

/* Consecutive positions that are alike in what serving them involves. It lasts until a record is
 * taken in or a plan is made. */
struct range {
    uint32_t last;
    uint32_t first_follower; /* a place in a table of this part's */
    uint16_t follower_count;
    bool is_served;
    bool is_held; /* requests wait, for a handover or an offer */
    bool is_handing;
};

/* Release 0.2 has no database for locks, whose tombstones may still be here when it joins. */
bool peer_knows_key(const struct peer *peer, const struct key *key);

/* Takes constant time. */
const struct range *replication_range_at(struct replication *self, uint32_t position);

/* Prefetches for that, in the passes of store_warm(). */
void replication_warm(const struct replication *self, uint32_t position, unsigned pass);

/* Quicker still, but may be true of a position that is only near one that is served. */
bool replication_may_serve(struct replication *self, uint32_t position);

/* Whether the request may run now, as far as the copies go. */
bool replication_admits(const struct replication *self, const struct range *range,
                        const struct request *request);

/* For a write that may need memory: the failure, if a follower is known not to have that. */
enum status replication_check_room(struct replication *self, const struct range *range,
                                   const struct request *request);

/* Whether so much is queued for a follower that writes should wait. */
bool replication_is_congested(const struct replication *self, const struct range *range);

/* A request that has run, and whose result waits for followers. Its caller owns it. */
struct commit {
    unsigned waits;   /* acknowledgements that are still to come */
    bool is_in_doubt; /* a follower was lost in a way that leaves the outcome unknown */
    uint8_t declined; /* the failure, if a follower could not store it and it has been undone */
    /* The caller may set this if it can have a follower give the result. `delegate` is then the
     * one that holds all that the commit waits for as soon as it has read this far in its stream,
     * if there is one. It is not asked to acknowledge promptly. */
    bool may_delegate;
    struct peer *delegate;
    struct commit *next;
};

/* These two go around each request that runs here; `range` is NULL for one without a key. The
 * second returns true if the commit must wait, and replication_next_commit() then gives it back. */
void replication_begin(struct replication *self, const struct range *range,
                       const struct request *request, struct commit *commit);
bool replication_end(struct replication *self, const struct range *range,
                     const struct request *request, const struct result *result);

/* The commits that have stopped waiting, in order, and then NULL. */
struct commit *replication_next_commit(struct replication *self);

/* Sends a write to its position's followers. With no `patch`, the whole entry is sent. */
void replication_write(struct replication *self, const struct entry *entry,
                       const struct patch *patch);

/* The store has evicted a key, or found it hot. Followers see no reads, so they are told. */
void replication_evicted(struct replication *self, const struct key *key, uint64_t version);
void replication_found_hot(struct replication *self, const struct key *key);

/* Warns if the evicted item was a copy that its serving member keeps. */
void replication_count_eviction(struct replication *self, uint32_t position);

#endif
