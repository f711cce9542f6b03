/* What members tell each other of their memory.
 *
 *   ROOM ──>    to everyone, when it has changed by much
 *
 * A serving member refuses a write that a follower is known not to have room for, and asks when it
 * is not sure (tentative.c). A member that may evict never refuses for room. If it evicts copies
 * that their serving members keep, those keys have fewer copies than promised, and both ends say
 * so. Those that it evicted under a serving member of its own size are sent again when a roomier
 * one takes over. */
#include "cluster/replication/internal.h"

enum {
    CHANGE_DIVISOR = 8, /* free memory is told again when it has changed by this share */
    CHANGE_BYTES_MIN = 1024,
    VALUES_PER_MEMORY = 8, /* the highest `max_value` that a node may have */
    DROPPING_LASTS_MS = 60000,
    WARNING_INTERVAL_MS = 60000,
};

/* On the wire. */
enum room_flag {
    ROOM_EVICTS = 1 << 0,
    ROOM_HAS_SPARE = 1 << 1,
    ROOM_DROPS_COPIES = 1 << 2,
    ROOM_EVICTS_EXPIRING = 1 << 3,
};

static unsigned flags_of(const struct room *room)
{
    return (room->evicts ? ROOM_EVICTS : 0) | (room->has_spare ? ROOM_HAS_SPARE : 0) |
           (room->drops_copies ? ROOM_DROPS_COPIES : 0) |
           (room->evicts_expiring ? ROOM_EVICTS_EXPIRING : 0);
}

static uint64_t slack_of(uint64_t free_bytes)
{
    return free_bytes / CHANGE_DIVISOR + CHANGE_BYTES_MIN;
}

static bool is_dropping(const struct replication *self)
{
    return self->dropped_copy_ms != 0 &&
           self->clock->now_ms - self->dropped_copy_ms < DROPPING_LASTS_MS;
}

static struct room measure(const struct replication *self)
{
    struct store_space space = store_space(self->store);
    size_t memory = self->memory_bytes;
    return (struct room){
        .memory_bytes = memory != 0 ? memory : space.limit_bytes,
        .value_bytes_max = memory != 0 ? memory / VALUES_PER_MEMORY : VALUE_BYTES_MAX,
        .free_bytes = space.evicts ? 0 : space.free_bytes,
        .evicts = space.evicts,
        .evicts_expiring = space.evicts_expiring,
        .has_spare = space.unused_bytes > space.limit_bytes / 10 * (self->room.has_spare ? 4 : 5),
        .drops_copies = is_dropping(self)};
}

static void send_room(const struct room *room, struct buffer *out)
{
    size_t mark = record_begin(out, RECORD_ROOM);
    pack_uint(out, room->memory_bytes);
    pack_uint(out, room->value_bytes_max);
    pack_uint(out, room->free_bytes);
    pack_uint(out, flags_of(room));
    record_end(out, mark);
}

void replication_tell_room(struct replication *self)
{
    struct room now = measure(self);
    struct room *told = &self->room;
    uint64_t change = MAX(now.free_bytes, told->free_bytes) - MIN(now.free_bytes, told->free_bytes);
    bool has_changed = told->memory_bytes == 0 || flags_of(&now) != flags_of(told) ||
                       change > slack_of(told->free_bytes);
    if (has_changed)
        *told = now;
    if (!has_changed && !self->events->needs_plan)
        return;
    FOR_EACH_PEER (peer, self->streams) {
        struct feed *feed = feed_of(self, peer);
        if (has_changed || !feed->knows_our_room)
            send_room(told, &peer->stream.out);
        feed->knows_our_room = true;
    }
}

static void warn_of_dropping(struct replication *self, const struct member *member)
{
    host_log(self->host, LOG_WARNING,
             "%s is evicting copies that their owners keep, so one death can lose keys; raise its "
             "\"memory\" or lower its \"weight\"",
             member->name);
}

bool room_on_room(struct replication *self, struct feed *feed, struct reader *fields)
{
    struct room room = {.memory_bytes = read_uint_max(fields, INT64_MAX)};
    room.value_bytes_max = read_uint(fields);
    room.free_bytes = read_uint_max(fields, INT64_MAX);
    uint64_t flags = read_uint(fields);
    room.evicts = flags & ROOM_EVICTS;
    room.evicts_expiring = flags & ROOM_EVICTS_EXPIRING;
    room.has_spare = flags & ROOM_HAS_SPARE;
    room.drops_copies = flags & ROOM_DROPS_COPIES;
    if (fields->failed)
        return false;
    if (room.drops_copies && !feed->room.drops_copies)
        warn_of_dropping(self, feed->peer->member);
    feed->room = room;
    return true;
}

static bool holds(const struct feed *feed, size_t bytes)
{
    const struct room *room = &feed->room;
    return room->memory_bytes == 0 || room->evicts ||
           bytes <= room->free_bytes + slack_of(room->free_bytes);
}

bool room_takes(const struct feed *feed, const struct entry *entry)
{
    return !peer_is_congested(feed->peer) && holds(feed, entry_bytes(entry));
}

void room_warn(struct replication *self, const char *text)
{
    if (self->clock->now_ms < self->next_room_warning_ms)
        return;
    self->next_room_warning_ms = self->clock->now_ms + WARNING_INTERVAL_MS;
    host_log(self->host, LOG_WARNING, "%s", text);
}

bool room_is_lacking(const struct feed *feed, size_t bytes)
{
    return feed->is_full || !holds(feed, bytes);
}

/* Such a write may need no room. If it does after all, the follower declines it. */
static bool may_overwrite(struct replication *self, const struct request *request)
{
    struct entry old;
    return store_find(self->store, &request->key, &old) && old.type != ENTRY_TOMBSTONE &&
           request->value.length <= old.value.length && request->code != OP_APPEND &&
           request->code != OP_SET_RANGE && request->code != OP_SET_ALL;
}

enum status replication_check_room(struct replication *self, const struct range *range,
                                   const struct request *request)
{
    for (size_t i = 0; i < range->follower_count; i++) {
        const struct feed *feed = follower_at(self, range, i);
        if (room_is_lacking(feed, request->value.length) && !may_overwrite(self, request))
            return STATUS_FULL;
        if (feed->room.memory_bytes == 0 || request->value.length <= feed->room.value_bytes_max)
            continue;
        struct buffer text = {0};
        buffer_printf(&text,
                      "refused a value that is too large for its replica on %s; raise "
                      "\"memory\" there",
                      feed->peer->member->name);
        room_warn(self, buffer_text(&text));
        buffer_free(&text);
        return STATUS_VALUE_TOO_LARGE;
    }
    return STATUS_OK;
}

/* Members of one size that are all full each evict much the same keys, a little apart in time. */
static bool outlasts_our_copies(const struct replication *self, const struct peer *peer)
{
    const struct room *room = &feed_of(self, peer)->room;
    return room->memory_bytes != 0 &&
           (!(room->evicts || room->evicts_expiring) || room->has_spare ||
            (double)room->memory_bytes * self->local->weight >
                1.25 * (double)self->room.memory_bytes * peer->member->weight);
}

static void note_dropping(struct replication *self)
{
    if (!is_dropping(self))
        warn_of_dropping(self, self->local);
    self->dropped_copy_ms = self->clock->now_ms;
}

void replication_count_eviction(struct replication *self, uint32_t position)
{
    FOR_EACH_PEER (peer, self->streams) {
        struct source *source = source_of(self, peer);
        bool is_outlasted = outlasts_our_copies(self, peer);
        if ((source->is_thinned && !is_outlasted) || !arcs_contain(source->following, position))
            continue;
        source->is_thinned = true;
        if (is_outlasted) {
            note_dropping(self);
            self->counts.dropped_copies++;
        }
        return;
    }
    if (arcs_contain(self->held.parked, position) || arcs_contain(self->held.handing, position)) {
        struct arc part = part_around(self, position);
        arcs_add(&self->thinned, arcs_of(&part));
    }
}

struct arcs room_take_thinned(struct replication *self, const struct peer *peer, struct arcs arcs)
{
    arcs = arcs_both(self->pool, arcs, self->thinned);
    arcs_remove(&self->thinned, arcs);
    if (arcs_empty(arcs))
        return arcs;
    source_of(self, peer)->is_thinned = true;
    if (!outlasts_our_copies(self, peer))
        return (struct arcs){0};
    if (store_space(self->store).evicts)
        return arcs;
    /* Under `volatile` the items might never find room, and nobody would be ready meanwhile. */
    note_dropping(self);
    return (struct arcs){0};
}
