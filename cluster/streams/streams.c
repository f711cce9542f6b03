/* The table of peers, and the memory that their streams may hold between them. */
#include "cluster/streams/streams.h"

#include <assert.h>
#include <stdlib.h>

#include "common/alloc.h"

enum {
    BOOT_PLACES = 256,
    WINDOW_BYTES_MIN = 32 << 10,
    WINDOW_BYTES_MAX = 1 << 20,
    WINDOWS_PER_MEMORY = 64, /* each window may be held twice over at both ends */
};

struct streams {
    struct stream_context context;
    struct clock *clock;
    size_t memory_bytes;
    size_t fixed_window_bytes; /* or 0 */
    struct peer
        *by_boot[BOOT_PLACES]; /* live ones, by their low bits; a collision leaves one out */
    struct peer *by_id[MEMBERS_MAX];
    struct peer *live[MEMBERS_MAX + 1];
    size_t live_count;
};

struct streams *streams_new(struct membership *membership, const struct host *host,
                            struct clock *clock, size_t memory_bytes, size_t window_bytes)
{
    struct streams *self = must_calloc(1, sizeof *self);
    self->context = (struct stream_context){.membership = membership, .host = host, .clock = clock};
    self->clock = clock;
    self->memory_bytes = memory_bytes;
    self->fixed_window_bytes = window_bytes;
    return self;
}

void streams_free(struct streams *self)
{
    assert(self->live_count == 0);
    for (size_t id = 0; id < MEMBERS_MAX; id++)
        free(self->by_id[id]);
    buffer_free(&self->context.scratch);
    free(self);
}

static void size_windows(struct streams *self)
{
    size_t share = self->memory_bytes / WINDOWS_PER_MEMORY / MAX(self->live_count, 1);
    self->context.window_bytes = self->fixed_window_bytes != 0
                                     ? self->fixed_window_bytes
                                     : MIN(MAX(share, WINDOW_BYTES_MIN), WINDOW_BYTES_MAX);
    FOR_EACH_PEER (peer, self)
        peer->window_bytes = self->context.window_bytes;
}

struct peer *streams_add(struct streams *self, const struct member *member)
{
    struct peer **peer = &self->by_id[member->id];
    if (*peer == NULL)
        *peer = must_calloc(1, sizeof **peer);
    (*peer)->member = member;
    self->by_boot[member->boot % BOOT_PLACES] = self->live[self->live_count++] = *peer;
    size_windows(self);
    return *peer;
}

struct peer *streams_remove(struct streams *self, const struct member *member)
{
    struct peer *peer = self->by_id[member->id];
    size_t i = 0;
    while (i < self->live_count && self->live[i] != peer)
        i++;
    assert(i < self->live_count);
    self->live[i] = self->live[--self->live_count];
    self->live[self->live_count] = NULL;
    if (self->by_boot[member->boot % BOOT_PLACES] == peer)
        self->by_boot[member->boot % BOOT_PLACES] = NULL;
    size_windows(self);
    return peer;
}

void streams_forget(struct streams *self, const struct member *member)
{
    free(self->by_id[member->id]);
    self->by_id[member->id] = NULL;
}

struct peer *const *streams_peers(const struct streams *self)
{
    return self->live;
}

size_t streams_count(const struct streams *self)
{
    return self->live_count;
}

struct peer *streams_find(const struct streams *self, member_id id)
{
    struct peer *peer = id < MEMBERS_MAX ? self->by_id[id] : NULL;
    return peer != NULL && member_is_live(peer->member) ? peer : NULL;
}

struct peer *streams_find_boot(const struct streams *self, uint64_t boot)
{
    struct peer *peer = self->by_boot[boot % BOOT_PLACES];
    if (peer != NULL && peer->member->boot == boot && member_is_live(peer->member))
        return peer;
    const struct member *member = membership_find(self->context.membership, boot);
    return member != NULL ? streams_find(self, member->id) : NULL;
}

/* A record longer than the window is held whole at both ends. This much of such records may be held
 * in each direction, over all peers, and then one more. */
static size_t bulk_budget(const struct streams *self)
{
    return MAX(self->memory_bytes / 16, 2 * self->context.window_bytes);
}

static size_t queued_bulk(const struct streams *self)
{
    size_t queued = 0;
    FOR_EACH_PEER (peer, self)
        queued += buffer_length(&peer->stream.siding.out) +
                  (peer_is_congested(peer) ? stream_backlog(&peer->stream) : 0);
    return queued;
}

bool streams_must_wait_for_bulk(const struct streams *self, const struct request *request)
{
    return MAX(request->value.length, request->reply_room) > self->context.window_bytes &&
           queued_bulk(self) > bulk_budget(self);
}

struct buffer *streams_unordered_out(const struct streams *self, struct peer *peer, size_t length)
{
    /* Over the budget it goes on the stream itself, whose congestion then holds others back. */
    bool is_sided = length > peer->window_bytes && (peer->member->features & FEATURE_PIECES) &&
                    queued_bulk(self) <= bulk_budget(self);
    return is_sided ? &peer->stream.siding.out : &peer->stream.out;
}

void peer_raise_fence(struct peer *peer, enum record_type type)
{
    record_end(&peer->stream.out, record_begin(&peer->stream.out, type));
    peer->fence = stream_await(&peer->stream);
}

void streams_raise_fences(struct streams *self, enum record_type type)
{
    FOR_EACH_PEER (peer, self)
        peer_raise_fence(peer, type);
}

bool streams_are_fences_passed(const struct streams *self)
{
    FOR_EACH_PEER (peer, self) {
        if (peer->stream.acked < peer->fence)
            return false;
    }
    return true;
}

struct peer *streams_identify(struct streams *self, const struct packet *packet,
                              struct segment_header *header)
{
    struct membership *membership = self->context.membership;
    if (!stream_read_header(packet, header))
        return NULL;
    clock_hear(self->clock, packet->clock);
    if (header->introduction.length > 0)
        membership_read_introduction(membership, packet->from, header->introduction);
    membership_run_due_flushes(membership);
    struct peer *peer = streams_find_boot(self, packet->from);
    return peer != NULL && header->epoch >= peer->stream.epoch ? peer : NULL;
}

/* Over the budget, only the record that has got furthest goes on arriving. */
static bool has_room_for(const struct streams *self, const struct peer *sender)
{
    size_t own = stream_partial_bytes(&sender->stream);
    if (own <= self->context.window_bytes)
        return true;
    size_t total = 0;
    size_t longest = 0;
    FOR_EACH_PEER (peer, self) {
        total += stream_partial_bytes(&peer->stream);
        longest = MAX(longest, stream_partial_bytes(&peer->stream));
    }
    return total <= bulk_budget(self) || own == longest;
}

bool streams_receive(struct streams *self, struct peer *peer, const struct packet *packet,
                     struct segment_header *header, struct slice *fresh)
{
    clock_offset_sample(&peer->offset, packet->now_ms, self->clock->now_ms);
    if (header->payload.length > 0 && !has_room_for(self, peer)) {
        header->payload.length = 0;
        peer->is_deferred = true;
    }
    return stream_receive(&peer->stream, &self->context, peer->member, packet, header, fresh);
}

uint64_t streams_transmit(struct streams *self, struct peer *peer)
{
    if (peer->is_deferred && has_room_for(self, peer)) {
        peer->is_deferred = false;
        stream_ask_again(&peer->stream, self->clock->now_ms);
    }
    peer->was_congested = peer_is_congested(peer);
    /* A long record's room is given back as soon as it is through. */
    const struct siding *siding = &peer->stream.siding;
    if (MAX(MAX(peer->stream.in.buffer.capacity, peer->stream.out.capacity),
            MAX(siding->in.buffer.capacity, siding->out.capacity)) > 4 * peer->window_bytes)
        stream_trim(&peer->stream);
    return stream_transmit(&peer->stream, &self->context, peer->member);
}

void streams_maintain(struct streams *self)
{
    FOR_EACH_PEER (peer, self) {
        membership_note_lag(self->context.membership, peer->member,
                            stream_measure_lag(&peer->stream, self->clock->now_ms));
        const struct member *relay = membership_find_detour(self->context.membership, peer->member);
        if (relay != NULL)
            stream_take_detour(&peer->stream, relay, self->clock->now_ms);
        stream_trim(&peer->stream);
    }
}
