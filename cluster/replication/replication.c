/* The life of this part and of its state for each peer, and which file takes which record. */
#include "cluster/replication/internal.h"

#include <stdlib.h>

struct replication *replication_new(struct replication_options options)
{
    struct replication *self = must_calloc(1, sizeof *self);
    self->host = options.host;
    self->clock = options.clock;
    self->events = options.events;
    self->pool = options.pool;
    self->store = options.store;
    self->streams = options.streams;
    self->local = options.local;
    self->memory_bytes = options.memory_bytes;
    self->waits_for_replicas = options.waits_for_replicas;
    self->ranges.is_outdated = true;
    return self;
}

void replication_free(struct replication *self)
{
    struct holdings *held = &self->held;
    struct arcs *const sets[] = {&held->served, &held->handing, &held->orphans, &held->parked,
                                 &held->whole,  &held->purging, &self->thinned};
    for (size_t i = 0; i < COUNT_OF(sets); i++)
        arcs_clear(sets[i]);
    for (size_t i = 0; i < VINTAGES_MAX; i++)
        arcs_clear(&held->vintages[i].arcs);
    for (size_t i = 0; i < self->gap_count; i++)
        arcs_clear(&self->gaps[i].arcs);
    for (size_t id = 0; id < MEMBERS_MAX; id++)
        replication_forget_peer(self, (member_id)id);
    ranges_free(&self->ranges);
    free(self);
}

void replication_add_peer(struct replication *self, struct peer *peer)
{
    member_id id = peer->member->id;
    if (self->feeds[id] == NULL) {
        self->feeds[id] = must_calloc(1, sizeof(struct feed));
        self->sources[id] = must_calloc(1, sizeof(struct source));
    }
    self->feeds[id]->peer = self->sources[id]->peer = peer;
    gaps_send(self, peer);
}

void replication_forget_peer(struct replication *self, member_id id)
{
    if (self->feeds[id] == NULL)
        return;
    free(self->feeds[id]);
    free(self->sources[id]);
    self->feeds[id] = NULL;
    self->sources[id] = NULL;
}

void replication_reset_peer(struct replication *self, struct peer *peer, bool is_live,
                            bool doubts_writes)
{
    struct feed *feed = feed_of(self, peer);
    feed_on_peer_lost(self, feed);
    follower_on_peer_lost(self, source_of(self, peer));
    commits_on_peer_lost(self, feed, doubts_writes);
    if (is_live)
        gaps_send(self, peer);
}

/* The records that may be in a group. */
static bool on_copy_record(struct replication *self, struct source *source, unsigned type,
                           struct reader *fields, struct reader *records)
{
    switch (type) {
    case RECORD_PUT:
        return applying_on_puts(self, source, fields, records);
    case RECORD_PATCH:
        return patches_on_patch(self, source, fields);
    case RECORD_DROP:
        return applying_on_drop(self, source, fields);
    case RECORD_HOT:
        return applying_on_hot(self, fields);
    case RECORD_WATERMARK:
        return applying_on_watermark(self, source, fields);
    default:
        return true;
    }
}

static bool on_group(struct replication *self, struct source *source, struct reader *records,
                     bool is_tentative)
{
    struct reader fields;
    unsigned type;
    bool is_declined = false;
    if (is_tentative && !tentative_weigh(self, source->peer, *records, &is_declined))
        return false;
    while (read_record(records, &type, &fields)) {
        /* Evictions that were made along the way stand. */
        if (is_declined && (type == RECORD_PUT || type == RECORD_PATCH))
            continue;
        if (!on_copy_record(self, source, type, &fields, records))
            return false;
    }
    return !records->failed;
}

bool replication_on_record(struct replication *self, struct peer *peer, unsigned type,
                           struct reader *fields, struct reader *records, uint64_t overruled)
{
    struct feed *feed = feed_of(self, peer);
    struct source *source = source_of(self, peer);
    self->events->needs_plan |= type >= RECORD_FOLLOW && type <= RECORD_UNFOLLOWED;
    switch (type) {
    case RECORD_GROUP:
    case RECORD_TENTATIVE:
        return on_group(self, source, fields, type == RECORD_TENTATIVE);
    case RECORD_FOLLOW:
        return follower_on_follow(self, source, fields);
    case RECORD_UNFOLLOW:
        return follower_on_unfollow(self, source, fields);
    case RECORD_COMPLETE:
        return follower_on_complete(self, source, fields);
    case RECORD_STAGE:
        return staging_on_stage(source, fields);
    case RECORD_STAGED:
        return staging_on_staged(self, source, fields);
    case RECORD_OFFER:
        return merge_on_offer(self, feed, fields, overruled);
    case RECORD_OFFER_PIECE:
        return merge_on_piece(self, feed, fields);
    case RECORD_OFFERED:
        return merge_on_offered(self, feed, fields);
    case RECORD_HAVE:
        return feed_on_have(self, feed, fields);
    case RECORD_UNFOLLOWED:
        return feed_on_unfollowed(feed);
    case RECORD_LACK:
        return patches_on_lack(self, feed, fields);
    case RECORD_DECLINED:
        return tentative_on_declined(self, feed, fields);
    case RECORD_ROOM:
        return room_on_room(self, feed, fields);
    case RECORD_GAP:
        return gaps_on_gap(self, fields);
    default:
        return on_copy_record(self, source, type, fields, records);
    }
}

/* One step a turn, for a different peer each time, so that many transfers cost no more delay. */
static bool send_copies(struct replication *self)
{
    size_t count = self->may_have_scans ? streams_count(self->streams) : 0;
    bool has_scans = false;
    for (size_t left = count; left > 0; left--) {
        const struct peer *peer = streams_peers(self->streams)[++self->scan_turn % count];
        struct source *source = source_of(self, peer);
        struct feed *feed = feed_of(self, peer);
        if (follower_offer_step(self, source) || feed_step(self, feed))
            return true;
        has_scans |= !arcs_empty(source->offer.left) || !arcs_empty(feed->scan.left);
    }
    self->may_have_scans = has_scans;
    return false;
}

bool replication_step(struct replication *self)
{
    bool has_sent = send_copies(self);
    return purge_step(self) || has_sent;
}

void replication_trim(struct replication *self)
{
    FOR_EACH_PEER (peer, self->streams) {
        buffer_trim(&feed_of(self, peer)->waiters);
        buffer_trim(&feed_of(self, peer)->offered);
    }
}

struct replication_counts replication_counts(const struct replication *self)
{
    return self->counts;
}

struct transfer replication_transfer_to(const struct replication *self, const struct peer *peer)
{
    return feed_of(self, peer)->transfer;
}
