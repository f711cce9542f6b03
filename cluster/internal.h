/* What the cluster's files offer each other. */
#ifndef HEARSAY_CLUSTER_INTERNAL_H
#define HEARSAY_CLUSTER_INTERNAL_H

#include "cluster/state.h"

/* peers.c: the life of a peer, and what arrives from it */

struct peer *peer_of_boot(const struct cluster *cluster, uint64_t boot);
void peers_on_member(void *context, const struct member *member, enum member_event event);
void peers_receive(struct cluster *cluster, const struct packet *packet);
uint64_t peers_transmit(struct cluster *cluster);
void peers_free(struct cluster *cluster);

/* Most records about arcs are a mode and a set. Nothing is sent for an empty set. */
void peer_send_arcs(struct peer *peer, unsigned type, unsigned mode, struct arcs arcs);
bool peer_read_arcs(struct cluster *cluster, struct reader *fields, unsigned *mode,
                    struct arcs *arcs);

/* layout.c */

bool layout_step(struct cluster *cluster);
void layout_free(struct layout *layout);

/* Works out each feed's `wanted` and `owed`. */
void layout_share_out(struct cluster *cluster);

/* Works out each peer's `its_orphans`. */
void layout_sort_orphans(struct cluster *cluster);

/* duties.c */

enum {
    DUTY_INDEX_BITS = 12
};

void duties_rebuild(struct cluster *cluster);
void duties_free(struct duties *duties);

static inline struct duty *duties_find(const struct duties *duties, uint32_t position)
{
    struct duty *duty = &duties->at[duties->index[position >> (32 - DUTY_INDEX_BITS)]];
    while (duty->last < position)
        duty++;
    return duty;
}

static inline const struct duty *duty_at(struct cluster *cluster, uint32_t position)
{
    if (cluster->duties.is_outdated)
        duties_rebuild(cluster);
    return duties_find(&cluster->duties, position);
}

static inline struct peer *follower_at(const struct cluster *cluster, const struct duty *duty,
                                       size_t i)
{
    return cluster->duties.followers[duty->first_follower + i];
}

/* routing.c: requests that entered at this node */

bool routing_on_result(struct cluster *cluster, struct peer *peer, struct reader *fields);
void routing_on_peer_lost(struct cluster *cluster, struct peer *peer);
void routing_finish(struct cluster *cluster, struct op *op, const struct result *result);
void routing_expire(struct cluster *cluster, uint64_t until_ms);
uint64_t routing_turn(struct cluster *cluster);

/* Who we think serves a position that we do not; NO_MEMBER when we cannot tell. */
member_id routing_whereabouts(const struct cluster *cluster, uint32_t position);

/* serving.c: running requests here */

bool serving_may_run(struct cluster *cluster, const struct duty *duty,
                     const struct request *request);

/* Returns NULL when `result` is final. Otherwise the caller says in the commit who waits for it. */
struct commit *serving_run(struct cluster *cluster, const struct duty *duty,
                           const struct request *request, struct result *result);

/* Takes the first request from `fields`, and any that follow it in `records`. */
bool serving_on_requests(struct cluster *cluster, struct peer *peer, struct reader *fields,
                         struct reader *records);
void serving_await_replica(struct cluster *cluster, struct peer *peer);

/* The same, for a commit that has been waiting. */
void serving_extend(struct commit *commit, struct peer *peer);
void serving_on_acks(struct cluster *cluster, struct peer *peer);
void serving_on_peer_lost(struct cluster *cluster, struct peer *peer, bool wrote_us_off);
void serving_free(struct serving *serving);

/* copies.c: the records that carry items */

enum put_cause {
    PUT_LIVE,
    PUT_HANDOFF,
};

void copies_write_key(struct buffer *out, const struct key *key);
void copies_write_entry(struct peer *peer, unsigned type, const struct entry *entry,
                        enum put_cause cause);
void copies_write_patch(struct peer *peer, const struct patch *patch);
bool copies_read_entry(struct cluster *cluster, const struct peer *peer, struct reader *fields,
                       struct entry *entry, enum put_cause *cause);
bool copies_read_patch(struct cluster *cluster, const struct peer *peer, struct reader *fields,
                       struct patch *patch);
bool copies_read_key(struct cluster *cluster, struct reader *fields, struct key *key);
void copies_write_watermark(struct peer *peer, unsigned type, struct arc piece, uint64_t version);
bool copies_read_watermark(struct cluster *cluster, struct reader *fields, struct arc *piece,
                           uint64_t *version);

/* Passes on to the followers of a position, except `from`, what a merge changed. */
void copies_spread_entry(struct cluster *cluster, const struct entry *entry,
                         const struct peer *from);

/* Stores an entry under a new version but with its old rank, so that it replaces whatever the
 * followers hold. The entry is changed to match; `value` then holds its value. */
void copies_restate(struct cluster *cluster, struct entry *entry, struct buffer *value);
void copies_spread_watermark(struct cluster *cluster, struct arc piece, uint64_t version);

/* patches.c: changes to part of an item */

bool patches_on_patch(struct cluster *cluster, struct peer *peer, struct reader *fields);
bool patches_on_lack(struct cluster *cluster, struct peer *peer, struct reader *fields);

/* room.c: followers that are short of memory */

void room_tell(struct cluster *cluster);
bool room_on_room(struct cluster *cluster, struct peer *peer, struct reader *fields);
enum status room_check(struct cluster *cluster, const struct duty *duty,
                       const struct request *request);
bool room_holds(const struct peer *peer, size_t bytes);

/* Logs it, unless something about memory was logged a moment ago. */
void room_warn(struct cluster *cluster, const char *text);

/* tentative.c: writes that a follower may decline */

/* Counts a value that the running operation stores. */
void tentative_count(struct cluster *cluster, const struct entry *entry);

/* Whether what the running operation has written is to reach `peer` in a TENTATIVE record. */
bool tentative_is_needed(const struct cluster *cluster, const struct peer *peer, uint32_t position);

/* Call once that record is written and awaited. */
void tentative_begin(struct cluster *cluster, struct peer *peer, uint32_t position);
void tentative_end(struct cluster *cluster, struct peer *peer);
bool tentative_holds_back(const struct cluster *cluster, const struct duty *duty,
                          const struct request *request);

/* `arcs`, less the parts in which a write may yet be undone. */
struct arcs tentative_spare(struct cluster *cluster, struct arcs arcs);

/* Sets `is_declined`, and tells the peer, if the records are not to be applied. */
bool tentative_weigh(struct cluster *cluster, struct peer *peer, struct reader records,
                     bool *is_declined);
bool tentative_on_declined(struct cluster *cluster, struct peer *peer, struct reader *fields);

/* standing.c: whose copy prevails after members have been apart */

void standing_note_time(struct cluster *cluster);
void standing_on_admission(struct cluster *cluster, struct peer *peer, bool is_returning);
void standing_on_contact(struct peer *peer);
void standing_on_dismissal(struct cluster *cluster, struct peer *peer);
void standing_on_new_epoch(struct cluster *cluster, struct peer *peer);
void standing_on_agreement(struct cluster *cluster, bool is_settled);
bool standing_is_outvoted(const struct cluster *cluster);

/* This node is to run requests on these arcs, and its copy may lack acknowledged writes. */
void standing_add_gap(struct cluster *cluster, struct arcs arcs);
bool standing_on_gap(struct cluster *cluster, struct peer *peer, struct reader *fields);

/* Whether an entry that `peer` offers, if we lack it, is certain never to have been acknowledged.
 */
bool standing_overrules(const struct cluster *cluster, const struct peer *peer,
                        const struct entry *entry);
void standing_free(struct standing *standing);

/* scan.c: sending arcs in bounded steps */

struct scan_job {
    struct peer *peer;
    unsigned record_type;
    void (*end_piece)(struct cluster *cluster, struct peer *peer, struct arc piece, bool had_items);
    uint64_t keys; /* sent by the step */
};

/* Returns the arcs that the step finished, which have left `scan`. */
struct arcs scan_step(struct cluster *cluster, struct scan *scan, struct scan_job *job);
bool scan_can_step(const struct cluster *cluster, const struct scan *scan, const struct peer *peer);

/* Call when arcs leave or re-enter the scan, in case it is in the middle of them. */
void scan_restart_within(struct cluster *cluster, struct scan *scan, struct arcs arcs);

/* feed.c: bringing followers up to date */

/* These are on the wire. */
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
    HAVE_OTHER, /* the copy to be adopted has changed, so an offer follows */
};

void feed_follow(struct cluster *cluster, struct peer *peer, struct arcs arcs,
                 enum follow_mode mode);
void feed_unfollow(struct cluster *cluster, struct peer *peer, struct arcs arcs,
                   enum unfollow_mode mode);
bool feed_on_have(struct cluster *cluster, struct peer *peer, struct reader *fields);
bool feed_on_unfollowed(struct cluster *cluster, struct peer *peer, struct reader *fields);

/* As peer_read_arcs(), less the arcs for which the answer is to a request since withdrawn. */
bool feed_read_answer(struct cluster *cluster, struct peer *peer, struct reader *fields,
                      unsigned *mode, struct arcs *arcs);

/* The part of the store around `position`. */
static inline struct arc part_around(const struct cluster *cluster, uint32_t position)
{
    return (struct arc){position & ~store_part_end(cluster->store, 0),
                        store_part_end(cluster->store, position)};
}

/* Has the part of the store around `position` sent later, at the follower's own pace. */
void feed_send_again(struct cluster *cluster, struct peer *peer, uint32_t position);
void feed_on_peer_lost(struct cluster *cluster, struct peer *peer);

/* Starts and ends feeds to suit the ring. Returns the served arcs that need nothing more. */
struct arcs feed_plan(struct cluster *cluster);
bool feed_step(struct cluster *cluster, struct peer *peer);

/* merge.c: taking in what a follower offers */

bool merge_on_offer(struct cluster *cluster, struct peer *peer, struct reader *fields);
bool merge_on_piece(struct cluster *cluster, struct peer *peer, struct reader *fields);
bool merge_on_offered(struct cluster *cluster, struct peer *peer, struct reader *fields);

/* follower.c: holding copies for others */

bool follower_on_follow(struct cluster *cluster, struct peer *peer, struct reader *fields);
bool follower_on_unfollow(struct cluster *cluster, struct peer *peer, struct reader *fields);
bool follower_on_complete(struct cluster *cluster, struct peer *peer, struct reader *fields);
bool follower_on_puts(struct cluster *cluster, struct peer *peer, struct reader *fields,
                      struct reader *records);
bool follower_on_drop(struct cluster *cluster, struct peer *peer, struct reader *fields);
bool follower_on_hot(struct cluster *cluster, struct peer *peer, struct reader *fields);
bool follower_on_watermark(struct cluster *cluster, struct peer *peer, struct reader *fields);
void follower_on_peer_lost(struct cluster *cluster, struct peer *peer);
bool follower_offer_step(struct cluster *cluster, struct peer *peer);
bool follower_purge_step(struct cluster *cluster);
void follower_purge_now(struct cluster *cluster, struct arcs arcs);
void follower_ask_again(struct cluster *cluster, struct peer *peer);
void follower_take_up(struct cluster *cluster, struct peer *peer);

/* Whether what the peer sends for this position is to be applied. */
bool follower_heeds(const struct peer *peer, uint32_t position);

/* All that we follow. */
struct arcs follower_arcs(struct cluster *cluster);

/* handover.c: starting and ceasing to serve */

void handover_take(struct cluster *cluster, struct arcs arcs);
void handover_yield(struct cluster *cluster, struct arcs arcs);
void handover_begin(struct cluster *cluster, struct arcs ready);
void handover_finish(struct cluster *cluster);
bool handover_on_grant(struct cluster *cluster, struct peer *peer, struct reader *fields);

/* reports.c: telling each ring owner what we have in its arcs */

struct report reports_own(struct cluster *cluster);
void reports_send(struct cluster *cluster);
bool reports_on_report(struct cluster *cluster, struct peer *peer, struct reader *fields);
void report_clear(struct report *report);

static inline bool report_has_arcs(const struct report *report)
{
    return report->serving.count + report->whole_orphans.count + report->partial_orphans.count > 0;
}

/* Whether every live member has reported in our view, and since our last appointment. */
bool reports_agree(const struct cluster *cluster);

/* Compares member lists with those whose view has stayed different. */
void reports_chase(struct cluster *cluster);

/* arbiter.c: seeing that each of our ring arcs is served by exactly one member */

void arbiter_run(struct cluster *cluster);
bool arbiter_on_appoint(struct cluster *cluster, struct peer *peer, struct reader *fields);

/* cluster.c */

void cluster_start_waking(struct cluster *cluster);
void cluster_doubt(struct cluster *cluster);

#endif
