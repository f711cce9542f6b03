/* The state of replication, and what its own files offer each other. */
#ifndef HEARSAY_CLUSTER_REPLICATION_INTERNAL_H
#define HEARSAY_CLUSTER_REPLICATION_INTERNAL_H

#include "cluster/replication/replication.h"
#include "common/alloc.h"

enum {
    RESENDS_REMEMBERED = 16,
    GAPS_MAX = 8,
    RANGE_INDEX_BITS = 12,
    SERVED_MAP_BITS = 14,
};

/* Sending a set of arcs, a piece at a time. A piece is what an arc has of one part of the store. */
struct scan {
    struct arcs left;
    struct arc piece; /* the one that `cursor` is for */
    uint32_t cursor;
    bool is_piece_read; /* but not yet ended, since one of its values is being staged */
    bool piece_has_items;
};

/* A long value that is being sent ahead of its record. */
struct staging {
    struct block *block; /* NULL for none */
    struct slice value;
    size_t sent;
    struct key key;
    struct buffer name; /* the key's bytes */
};

/* A member's memory, as it last told us. */
struct room {
    uint64_t memory_bytes; /* 0 until it has, which an older release never does */
    uint64_t value_bytes_max;
    uint64_t free_bytes; /* given only by one that may not evict */
    bool evicts;
    bool evicts_expiring;
    bool has_spare; /* it is far from evicting anything */
    bool drops_copies;
};

/* A write that a follower may yet decline. Its position is held until that is known. */
struct tentative {
    struct commit *commit; /* NULL for none */
    uint64_t until;        /* the stream offset after it */
    uint64_t version;      /* of its last item; a later one came from a merge, and is not undone */
    uint32_t position;
};

/* A member as our follower. Every set lies within what we serve. */
struct feed {
    struct peer *peer;
    struct arcs wanted;    /* by the ring, it should hold these */
    struct arcs following; /* it gets every write */
    /* It is still to offer what it had. We send our items only after that, so that it never holds a
     * blend of our watermarks and its own. Requests to `blocking` wait for the offer, since it may
     * hold acknowledged writes that we lack. */
    struct arcs offering;
    struct arcs blocking;
    struct arcs sent;      /* it has been sent every item */
    struct arcs confirmed; /* and has said so; only then does it count as a copy */
    struct arcs parked;    /* it holds these unchanged while we hand them over */
    /* A struct arcs for each UNFOLLOW that it has yet to answer. Until it has, what it says of
     * those arcs is about the feed that ended, and must not be credited to a new one. */
    struct buffer recalled;
    struct scan scan;
    struct staging staging; /* the scan waits for it */
    /* A struct waiter for each commit that needs its acknowledgement, in the stream's order. */
    struct buffer waiters;
    /* A 64-bit hash of each key in the piece that it is offering, to tell which of ours it lacks.
     */
    struct buffer offered;

    /* The end of its last UNFOLLOW. It must acknowledge that before arcs are granted, or the heir
     * could adopt a copy that lacks our last writes. */
    uint64_t unfollowed_until;
    /* The same before any follower is let go, since that one's offer may be the only other copy of
     * items that we have merged. */
    uint64_t merged_until;
    /* When it cannot apply a patch, we send the whole item again. Until it has acknowledged the
     * stream up to here, no waiting write is answered: its own patch may have failed too. */
    uint64_t resent_until;
    /* The versions last sent again, by key hash. Every patch that was on its way draws a LACK, and
     * one item answers them all. */
    uint64_t resent_versions[RESENDS_REMEMBERED];
    uint32_t resent_keys[RESENDS_REMEMBERED];

    size_t group_mark; /* of the open GROUP record */
    struct tentative tentative;
    struct room room;
    bool is_full;
    bool waits_for_room; /* as the log has said */
    bool knows_our_room;
    struct transfer transfer;
    uint64_t transfer_started_ms;
};

/* A member that we follow. */
struct source {
    struct peer *peer;
    struct arcs following;
    struct arcs complete; /* we have all its items there */
    /* It has asked us to follow these, but we serve them, follow another or are purging them. What
     * it sends for them is ignored; it sends everything again after our offer. */
    struct arcs deferred;
    struct arcs urgent; /* it holds requests until our offer of these is in */
    struct scan offer;
    /* We had no room for an item that it is handing off in `declined`. When it says that it has
     * sent them all, they become `incomplete`, and we ask again once `lacking_bytes` are free. */
    struct arcs declined;
    struct arcs incomplete;
    size_t lacking_bytes;
    uint64_t latest; /* the highest version that it has sent us */
    bool is_thinned; /* we have evicted some copies of its items, which it may still have */
};

/* The sets that the request path needs, flattened for a look-up in constant time. */
struct ranges {
    struct range *at;
    struct feed **followers;
    uint32_t *index; /* by the top bits of a position: the first range that may hold it */
    bool is_outdated;
    /* A bit for each stretch of the ring in which anything is served. Most requests at an entry
     * node are for other members, and this is small enough to stay in the processor's cache. */
    uint64_t served_bits[(1 << SERVED_MAP_BITS) / 64];
};

/* The request that is running here. */
struct running {
    struct commit *commit; /* NULL between requests */
    bool is_grouping;      /* what it writes is gathered into one record for each follower */
    bool may_grow;
    size_t grown_bytes; /* by all that it has written */
    size_t largest_bytes;
};

struct gap {
    uint64_t until;
    struct arcs arcs;
};

struct replication {
    const struct host *host;
    struct clock *clock;
    struct turn_events *events;
    struct arcs_pool *pool;
    struct store *store;
    const struct streams *streams;
    const struct member *local;
    size_t memory_bytes;
    bool waits_for_replicas;

    struct holdings held;
    struct feed *feeds[MEMBERS_MAX]; /* by member id */
    struct source *sources[MEMBERS_MAX];
    struct ranges ranges;
    struct running running;
    struct commit *first_done; /* the queue of replication_next_commit() */
    struct commit *last_done;
    /* Commits in doubt that have yet to finish. They may be retried, so no write runs meanwhile:
     * it could be acknowledged, and then be undone by the retry. */
    size_t doubted_count;
    size_t tentative_count;    /* so that requests need not look for one while there is none */
    bool has_recalls;          /* some feed may have an UNFOLLOW unanswered */
    bool may_have_scans;       /* false only if no feed or offer has items left to send */
    size_t scan_turn;          /* picks the peer that is sent copies next */
    struct gap gaps[GAPS_MAX]; /* oldest first */
    size_t gap_count;

    struct room room;         /* ours, as the peers have been told */
    uint64_t dropped_copy_ms; /* when we last evicted a copy that its owner keeps, or 0 */
    uint64_t next_room_warning_ms;
    struct arcs thinned; /* parked copies from which we may have evicted items */
    struct replication_counts counts;
    uint64_t short_positions; /* as of the last plan */
    size_t short_arcs;
};

static inline struct feed *feed_of(const struct replication *self, const struct peer *peer)
{
    return self->feeds[peer->member->id];
}

static inline struct source *source_of(const struct replication *self, const struct peer *peer)
{
    return self->sources[peer->member->id];
}

static inline struct feed *follower_at(const struct replication *self, const struct range *range,
                                       size_t i)
{
    return self->ranges.followers[range->first_follower + i];
}

/* Call after changing `served`, `handing`, or a feed's `following` or `blocking`. */
static inline void ranges_changed(struct replication *self)
{
    self->ranges.is_outdated = self->events->needs_plan = self->events->needs_retry = true;
}

static inline struct arc part_around(const struct replication *self, uint32_t position)
{
    return (struct arc){position & ~store_part_end(self->store, 0),
                        store_part_end(self->store, position)};
}

/* The modes of FOLLOW, UNFOLLOW and HAVE. They are on the wire. */
enum follow_mode {
    FOLLOW_PLAIN,
    FOLLOW_URGENT, /* stop serving these, if you do: requests wait for your offer */
    FOLLOW_ADOPT,  /* your parked copy is ours too, so nothing need be sent */
};

enum unfollow_mode {
    UNFOLLOW_DROP,
    UNFOLLOW_PARK, /* keep it for the next serving member */
    UNFOLLOW_KEEP, /* we gave way to a rival, so offer it to that one */
};

enum have_mode {
    HAVE_ALL,
    HAVE_OTHER, /* the copy is not what you think, so an offer follows */
};

/* ranges.c */

void ranges_free(struct ranges *ranges);

/* entries.c: writing and reading records. Readers return false for one that makes no sense. */

enum put_cause {
    PUT_LIVE,
    PUT_HANDOFF,
};

/* Most records about arcs are a mode and a set. Nothing is sent for an empty set. */
void send_arcs(struct peer *peer, unsigned type, unsigned mode, struct arcs arcs);
bool read_arcs(struct replication *self, struct reader *fields, unsigned *mode, struct arcs *arcs);
void pack_key(struct buffer *out, const struct key *key);
bool read_key(struct replication *self, struct reader *fields, struct key *key);
/* Whether it is a lock whose transaction may still be under way. No watermark casts doubt on one:
 * to drop it could leave half of the transaction undone. */
bool is_fresh_lock(const struct replication *self, const struct entry *entry);

void send_entry(struct peer *peer, unsigned type, const struct entry *entry, enum put_cause cause);
bool read_entry(struct replication *self, const struct peer *peer, struct reader *fields,
                struct entry *entry, enum put_cause *cause);
void send_patch(struct peer *peer, const struct patch *patch);
bool read_patch(struct replication *self, const struct peer *peer, struct reader *fields,
                struct patch *patch);
void send_watermark(struct peer *peer, unsigned type, struct arc piece, uint64_t version);
bool read_watermark(struct replication *self, struct reader *fields, struct arc *piece,
                    uint64_t *version);

/* holdings.c */

/* Our copy of these arcs is no longer fed, and has had every write up to `heard`. */
void holdings_add_orphans(struct replication *self, struct arcs arcs, uint64_t heard);

/* commits.c: live writes, and waiting for their acknowledgement */

/* Makes a commit wait for all that has been written to the follower. */
void commits_await(struct feed *feed, struct commit *commit);
void commits_doubt(struct replication *self, struct commit *commit);
void commits_on_peer_lost(struct replication *self, struct feed *feed, bool doubts);

/* Stores an entry under a new version but with its old rank, so that it replaces whatever the
 * followers hold once it is sent. The entry is changed to match; `value` then holds its value. */
void commits_restate(struct replication *self, struct entry *entry, struct buffer *value);

/* scan.c: sending arcs in bounded steps */

struct scan_job {
    struct peer *peer;
    unsigned record_type;
    void (*end_piece)(struct replication *self, struct peer *peer, struct arc piece,
                      bool had_items);
    uint64_t keys;           /* sent by the step */
    struct staging *staging; /* optional */
};

/* Returns the arcs that the step finished, which have left `scan`. */
struct arcs scan_step(struct replication *self, struct scan *scan, struct scan_job *job);
void scan_assign(struct replication *self, struct scan *scan, struct arcs arcs);
bool scan_can_step(const struct scan *scan, const struct peer *peer);

/* How many more bytes may be queued for the peer now. */
size_t scan_credit_left(const struct peer *peer);

/* Whether it has begun the piece with this position, and so may have passed a key there. */
bool scan_is_amid(const struct scan *scan, uint32_t position);

/* Call when arcs leave or re-enter the scan, in case it is in the middle of them. */
void scan_restart_within(struct replication *self, struct scan *scan, struct arcs arcs);

/* staging.c: handing off a long value a part at a time */

/* Returns false if the entry is to be sent whole instead. */
bool staging_begin(struct staging *staging, const struct peer *peer, const struct entry *entry);
void staging_end(struct replication *self, struct staging *staging);

/* Only while one is under way. Returns false if it has to wait. */
bool staging_step(struct replication *self, struct feed *feed);

/* Whether the entry is long, and the feed's scan is yet to deliver it. */
bool staging_will_send(const struct feed *feed, const struct entry *entry);
bool staging_on_stage(struct source *source, struct reader *fields);
bool staging_on_staged(struct replication *self, struct source *source, struct reader *fields);

/* Whether writes at the position must wait. */
bool staging_holds_back(const struct replication *self, const struct range *range,
                        uint32_t position);

/* feed.c: bringing followers up to date */

void feed_follow(struct replication *self, struct feed *feed, struct arcs arcs,
                 enum follow_mode mode);
void feed_unfollow(struct replication *self, struct feed *feed, struct arcs arcs,
                   enum unfollow_mode mode);
bool feed_on_have(struct replication *self, struct feed *feed, struct reader *fields);
bool feed_on_unfollowed(struct feed *feed);

/* As read_arcs(), less the arcs for which the answer is to a request since withdrawn. */
bool feed_read_answer(struct replication *self, const struct feed *feed, struct reader *fields,
                      unsigned *mode, struct arcs *arcs);

/* Whether the member has been told to stop following the position, and may not know it yet. */
bool feed_is_recalled(const struct feed *feed, uint32_t position);

/* Has the part of the store around `position` sent later, at the follower's own pace. */
void feed_send_again(struct replication *self, struct feed *feed, uint32_t position);
void feed_on_peer_lost(struct replication *self, struct feed *feed);

/* Returns false when there was nothing that it could send. */
bool feed_step(struct replication *self, struct feed *feed);

/* follower.c: holding copies for others */

bool follower_on_follow(struct replication *self, struct source *source, struct reader *fields);
bool follower_on_unfollow(struct replication *self, struct source *source, struct reader *fields);
bool follower_on_complete(struct replication *self, struct source *source, struct reader *fields);
void follower_on_peer_lost(struct replication *self, struct source *source);

/* Returns false when there was nothing that it could send. */
bool follower_offer_step(struct replication *self, struct source *source);

/* applying.c: what a source sends */

/* Whether what the source sends for this position is to be applied. */
bool applying_heeds(const struct source *source, uint32_t position);
void applying_put(struct replication *self, struct source *source, const struct entry *entry,
                  enum put_cause cause);
bool applying_on_puts(struct replication *self, struct source *source, struct reader *fields,
                      struct reader *records);
bool applying_on_drop(struct replication *self, const struct source *source, struct reader *fields);
bool applying_on_hot(struct replication *self, struct reader *fields);
bool applying_on_watermark(struct replication *self, const struct source *source,
                           struct reader *fields);

/* patches.c: changes to part of an item */

/* Whether the follower should be sent the patch, and not its whole entry. */
bool patches_suit(const struct feed *feed, const struct patch *patch);
bool patches_on_patch(struct replication *self, struct source *source, struct reader *fields);
bool patches_on_lack(struct replication *self, struct feed *feed, struct reader *fields);

/* merge.c: taking in what a follower offers */

bool merge_on_offer(struct replication *self, struct feed *feed, struct reader *fields,
                    uint64_t overruled);
bool merge_on_piece(struct replication *self, struct feed *feed, struct reader *fields);
bool merge_on_offered(struct replication *self, struct feed *feed, struct reader *fields);

/* gaps.c */

void gaps_send(const struct replication *self, struct peer *peer);
bool gaps_on_gap(struct replication *self, struct reader *fields);
bool gaps_cover(const struct replication *self, const struct entry *entry);

/* purge.c: emptying the arcs that have been let go */

bool purge_step(struct replication *self);

/* For arcs that are needed again before they are gone. */
void purge_now(struct replication *self, struct arcs arcs);

/* room.c: followers that are short of memory */

bool room_on_room(struct replication *self, struct feed *feed, struct reader *fields);

/* Whether an item may be sent outside a handoff's pacing: the stream and the member have room. */
bool room_is_lacking(const struct feed *feed, size_t bytes);
bool room_takes(const struct feed *feed, const struct entry *entry);

/* Of arcs whose copies the peer is adopting, those that it should send again: we may have evicted
 * items there that it will keep. */
struct arcs room_take_thinned(struct replication *self, const struct peer *peer, struct arcs arcs);

/* Logs it, unless something about memory was logged a moment ago. */
void room_warn(struct replication *self, const char *text);

/* tentative.c: writes that a follower may decline */

/* Whether what the running request has written is to reach the follower in a TENTATIVE record. */
bool tentative_is_needed(const struct replication *self, const struct feed *feed,
                         uint32_t position);

/* Call once that record is written and awaited. */
void tentative_begin(struct replication *self, struct feed *feed, uint32_t position);
void tentative_end(struct replication *self, struct feed *feed);
bool tentative_holds_back(const struct replication *self, const struct range *range,
                          const struct request *request);

/* `arcs`, less the parts in which a write may yet be undone. */
struct arcs tentative_spare(struct replication *self, struct arcs arcs);

/* Sets `is_declined`, and tells the peer, if the records are not to be applied. */
bool tentative_weigh(struct replication *self, struct peer *peer, struct reader records,
                     bool *is_declined);
bool tentative_on_declined(struct replication *self, struct feed *feed, struct reader *fields);

#endif
