/* Live writes, and holding each result back until the followers have what it depends on.
 *
 *   PUT, PATCH, or a GROUP of them ──>
 *                                  <── the stream's own acknowledgement
 *
 * A follower stores a record before it acknowledges it, or else says so first, with LACK or
 * DECLINED. So when a commit has stopped waiting, every live follower holds that write and all
 * earlier ones at its position. */
#include "cluster/replication/internal.h"

#include <assert.h>

struct waiter {
    uint64_t offset; /* of the stream, to be acknowledged */
    struct commit *commit;
};

bool replication_admits(const struct replication *self, const struct range *range,
                        const struct request *request)
{
    return range->is_served && !range->is_held &&
           (!(request->traits & TRAIT_WRITES) ||
            (self->doubted_count == 0 &&
             !staging_holds_back(self, range, request->key.position))) &&
           (self->tentative_count == 0 || !tentative_holds_back(self, range, request));
}

bool replication_is_congested(const struct replication *self, const struct range *range)
{
    for (size_t i = 0; i < range->follower_count; i++) {
        if (peer_is_congested(follower_at(self, range, i)->peer))
            return true;
    }
    return false;
}

static void add_waiter(struct feed *feed, struct commit *commit)
{
    commit->waits++;
    buffer_append(&feed->waiters, &(struct waiter){stream_end(&feed->peer->stream), commit},
                  sizeof(struct waiter));
}

void commits_await(struct feed *feed, struct commit *commit)
{
    if (commit->delegate != NULL)
        stream_await(&commit->delegate->stream);
    commit->delegate = NULL;
    stream_await(&feed->peer->stream);
    add_waiter(feed, commit);
}

static bool must_await(const struct replication *self)
{
    return self->running.commit != NULL && !self->running.is_grouping && self->waits_for_replicas;
}

static void await_follower(struct replication *self, struct feed *feed)
{
    if (must_await(self))
        commits_await(feed, self->running.commit);
}

/* A follower can neither lack the base of a plain PUT nor decline it, so it may vouch for one. */
static void await_put(struct replication *self, struct feed *feed)
{
    struct commit *commit = self->running.commit;
    if (must_await(self) && commit->may_delegate && commit->waits == 0 &&
        (feed->peer->member->features & FEATURE_VOUCHING)) {
        commit->delegate = feed->peer;
        add_waiter(feed, commit);
    } else {
        await_follower(self, feed);
    }
}

void replication_begin(struct replication *self, const struct range *range,
                       const struct request *request, struct commit *commit)
{
    assert(self->running.commit == NULL && commit->waits == 0);
    self->running = (struct running){
        .commit = commit,
        .is_grouping = range != NULL && (request->traits & TRAIT_GROUP),
        /* No follower may decline what a transaction has committed. */
        .may_grow = (request->traits & (TRAIT_GROWS | TRAIT_GROUP)) && request->code != OP_APPLY};
    /* All that it writes goes in one record, so that a follower has all of it or none. */
    for (size_t i = 0; self->running.is_grouping && i < range->follower_count; i++) {
        struct feed *feed = follower_at(self, range, i);
        feed->group_mark = record_begin(&feed->peer->stream.out, RECORD_GROUP);
    }
}

static void end_group(struct replication *self, struct feed *feed, uint32_t position)
{
    enum {
        EMPTY_GROUP_BYTES = RECORD_PREFIX_BYTES + 1
    };
    struct buffer *out = &feed->peer->stream.out;
    if (buffer_length(out) == feed->group_mark + EMPTY_GROUP_BYTES) {
        out->end -= EMPTY_GROUP_BYTES;
        return;
    }
    stream_end_record(&feed->peer->stream, feed->group_mark);
    await_follower(self, feed);
    if (tentative_is_needed(self, feed, position)) {
        record_retype(out, feed->group_mark, RECORD_TENTATIVE);
        tentative_begin(self, feed, position);
    }
}

/* A write that changes nothing still vouches for what it found, such as a field that is gone. That
 * may be the work of a write which the followers do not have yet. */
static void await_earlier_writes(struct replication *self, const struct range *range)
{
    for (size_t i = 0; i < range->follower_count; i++) {
        struct feed *feed = follower_at(self, range, i);
        if (buffer_length(&feed->waiters) > 0)
            await_follower(self, feed);
    }
}

/* A follower that has been let go takes its copy for a current one until it hears so. If we died
 * first, it could serve that, without the writes that we have acknowledged since. */
static void await_recalls(struct replication *self, uint32_t position)
{
    FOR_EACH_PEER (peer, self->streams) {
        struct feed *feed = feed_of(self, peer);
        if (peer->stream.acked < feed->unfollowed_until && feed_is_recalled(feed, position))
            await_follower(self, feed);
    }
}

bool replication_end(struct replication *self, const struct range *range,
                     const struct request *request, const struct result *result)
{
    const struct commit *commit = self->running.commit;
    if (range != NULL && self->running.is_grouping) {
        self->running.is_grouping = false;
        for (size_t i = 0; i < range->follower_count; i++)
            end_group(self, follower_at(self, range, i), request->key.position);
    }
    if (range != NULL && (request->traits & TRAIT_WRITES) && commit->waits == 0 &&
        !status_is_failure(result->status))
        await_earlier_writes(self, range);
    if (range != NULL && self->has_recalls &&
        (commit->waits > 0 || (request->traits & TRAIT_WRITES)))
        await_recalls(self, request->key.position);
    self->running.commit = NULL;
    return commit->waits > 0;
}

/* A follower that is waiting for room to be sent an item may decline a new value for it, as it
 * would the item itself. Nothing counts on its copy yet. */
static enum put_cause cause_for(const struct feed *feed, const struct entry *entry)
{
    return !arcs_empty(feed->scan.left) && room_is_lacking(feed, entry_bytes(entry)) &&
                   arcs_contain(feed->scan.left, entry->key.position)
               ? PUT_HANDOFF
               : PUT_LIVE;
}

void replication_write(struct replication *self, const struct entry *entry,
                       const struct patch *patch)
{
    struct running *running = &self->running;
    const struct range *range = replication_range_at(self, entry->key.position);
    if (running->may_grow && entry->type != ENTRY_TOMBSTONE &&
        (patch == NULL || patch->is_resized)) {
        running->grown_bytes += entry_bytes(entry);
        running->largest_bytes = MAX(running->largest_bytes, entry->value.length);
    }
    for (size_t i = 0; i < range->follower_count; i++) {
        struct feed *feed = follower_at(self, range, i);
        struct peer *peer = feed->peer;
        bool is_tentative =
            !running->is_grouping && tentative_is_needed(self, feed, entry->key.position);
        size_t mark = is_tentative ? record_begin(&peer->stream.out, RECORD_TENTATIVE) : 0;
        if (patch != NULL && patches_suit(feed, patch))
            send_patch(peer, patch);
        else
            send_entry(peer, RECORD_PUT, entry, cause_for(feed, entry));
        if (is_tentative)
            stream_end_record(&peer->stream, mark);
        if (patch == NULL && !is_tentative)
            await_put(self, feed);
        else
            await_follower(self, feed);
        if (is_tentative)
            tentative_begin(self, feed, entry->key.position);
    }
}

void commits_restate(struct replication *self, struct entry *entry, struct buffer *value)
{
    /* The entry may point into the store, where making room moves it. */
    buffer_clear(value);
    buffer_add(value, entry->value);
    entry->value = buffer_slice(value);
    entry->token = entry_token(entry);
    entry->restated_from = entry_changed_at(entry);
    entry->version = clock_next(self->clock);
    store_merge(self->store, entry, false);
}

void commits_doubt(struct replication *self, struct commit *commit)
{
    self->doubted_count += !commit->is_in_doubt;
    commit->is_in_doubt = true;
}

static void release_waiters(struct replication *self, struct feed *feed, uint64_t until,
                            bool doubts)
{
    struct waiter waiter;
    while (buffer_length(&feed->waiters) > 0) {
        memcpy(&waiter, buffer_slice(&feed->waiters).data, sizeof waiter);
        if (waiter.offset > until)
            return;
        buffer_consume(&feed->waiters, sizeof waiter);
        assert(waiter.commit->waits > 0);
        if (doubts)
            commits_doubt(self, waiter.commit);
        if (--waiter.commit->waits > 0)
            continue;
        waiter.commit->next = NULL;
        *(self->first_done == NULL ? &self->first_done : &self->last_done->next) = waiter.commit;
        self->last_done = waiter.commit;
    }
}

struct commit *replication_next_commit(struct replication *self)
{
    struct commit *commit = self->first_done;
    if (commit == NULL)
        return NULL;
    self->first_done = commit->next;
    self->doubted_count -= commit->is_in_doubt;
    return commit;
}

void replication_on_acks(struct replication *self, struct peer *peer, uint64_t was_acked)
{
    struct feed *feed = feed_of(self, peer);
    uint64_t acked = peer->stream.acked;
    self->events->needs_plan |=
        acked > was_acked && was_acked < MAX(feed->unfollowed_until, feed->merged_until);
    if (stream_has_unread_caveats(&peer->stream))
        return;
    if (acked >= feed->tentative.until)
        tentative_end(self, feed);
    if (acked >= feed->resent_until)
        release_waiters(self, feed, acked, false);
}

void commits_on_peer_lost(struct replication *self, struct feed *feed, bool doubts)
{
    tentative_end(self, feed);
    release_waiters(self, feed, UINT64_MAX, doubts);
    buffer_free(&feed->waiters);
}

void replication_evicted(struct replication *self, const struct key *key, uint64_t version)
{
    const struct range *range = replication_range_at(self, key->position);
    for (size_t i = 0; i < range->follower_count; i++) {
        struct peer *peer = follower_at(self, range, i)->peer;
        if (!peer_knows_key(peer, key))
            continue;
        struct buffer *out = &peer->stream.out;
        size_t mark = record_begin(out, RECORD_DROP);
        pack_key(out, key);
        pack_uint(out, version);
        record_end(out, mark);
    }
}

void replication_found_hot(struct replication *self, const struct key *key)
{
    const struct range *range = replication_range_at(self, key->position);
    for (size_t i = 0; i < range->follower_count; i++) {
        struct peer *peer = follower_at(self, range, i)->peer;
        if (peer_is_congested(peer))
            continue;
        size_t mark = record_begin(&peer->stream.out, RECORD_HOT);
        pack_key(&peer->stream.out, key);
        stream_end_record(&peer->stream, mark);
    }
}
