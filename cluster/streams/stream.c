#include "cluster/streams/stream.h"

#include "common/alloc.h"

enum {
    PAYLOAD_BYTES_MAX = 256 << 10,
    LONG_WINDOWS = 4, /* a longer value is not copied, at either end */
    LAZY_MS = 50,
    POLL_INTERVAL_MS = 200,
    DIRECT_POLL_INTERVAL_MS = 1000,
    STUCK_MS = 20000,
};

/* In the token of a direct poll, whose other bits say when it was sent. */
static const uint64_t TOKEN_TIMED = UINT64_C(1) << 62;

/* On the wire. */
enum segment_flag {
    FLAG_ACK_NOW = 1 << 0,
    FLAG_POLL = 1 << 1,
    FLAG_ANSWER = 1 << 2,
    FLAG_GAP = 1 << 3, /* something after `ack` arrived, so what lies between was lost */
};

struct outgoing {
    unsigned flags;
    uint64_t via;
    uint64_t token;
    size_t length;
};

/* As much of what is yet to be sent as lies together. */
static struct slice unsent(const struct stream *stream)
{
    return loans_read(&stream->loans, &stream->out, stream->sent - stream->acked);
}

static void send_segment(struct stream *stream, struct stream_context *context,
                         const struct member *peer, struct outgoing outgoing)
{
    const struct member *relay =
        outgoing.via != 0 ? membership_find(context->membership, outgoing.via) : NULL;
    if (relay == NULL || !member_is_live(relay))
        relay = NULL;
    struct buffer introduction = {0};
    if (stream->acked == 0)
        membership_write_introduction(context->membership, &introduction);

    struct buffer *head = &context->scratch;
    buffer_clear(head);
    membership_write_header(context->membership, head,
                            (struct packet){.kind = PACKET_STREAM,
                                            .to = peer->boot,
                                            .via = relay != NULL ? relay->boot : 0,
                                            .token = outgoing.token});
    size_t mark = record_begin(head, RECORD_SEGMENT);
    pack_uint(head, stream->epoch);
    pack_uint(head, stream->sent);
    pack_uint(head, stream->received);
    pack_uint(head, outgoing.flags | (stream->has_gap ? FLAG_GAP : 0));
    pack_bytes(head, buffer_slice(&introduction));
    if (stream->caveats_end > stream->acked)
        pack_uint(head, stream->caveats_end);
    record_end(head, mark);
    buffer_free(&introduction);

    struct slice payload = unsent(stream);
    payload.length = outgoing.length;
    const struct host *host = context->host;
    const struct member *next = relay != NULL ? relay : peer;
    if (host->send_on_link == NULL ||
        !host->send_on_link(host->context, next->id, next->boot, buffer_slice(head), payload))
        host->send(host->context, next->address, CHANNEL_DATA, buffer_slice(head), payload);
    stream->sent += outgoing.length;
    stream->has_gap = false;
    /* A poll may be going by a broken way, so it does not count as having acknowledged. */
    if (!(outgoing.flags & FLAG_POLL))
        stream->ack_due_ms = 0;
}

bool stream_read_header(const struct packet *packet, struct segment_header *header)
{
    struct reader body = reader_of(packet->body);
    struct reader fields;
    if (!read_record_of(&body, RECORD_SEGMENT, &fields))
        return false;
    header->epoch = read_uint_max(&fields, INT64_MAX);
    header->offset = read_uint_max(&fields, INT64_MAX);
    header->ack = read_uint(&fields);
    header->flags = read_uint(&fields);
    header->introduction = read_bytes(&fields);
    header->caveats_end = read_later_uint(&fields);
    header->payload = reader_rest(&body);
    return !fields.failed;
}

static void note_progress(struct stream *stream, uint64_t now_ms)
{
    uint64_t trip_ms = now_ms - stream->timed_ms;
    if (stream->timed_ms != 0 && (stream->trip_count++ == 0 || trip_ms < stream->round_trip_ms))
        stream->round_trip_ms = trip_ms;
    stream->timed_ms = 0;
    stream->progress_ms = now_ms;
    stream->next_poll_ms = now_ms + POLL_INTERVAL_MS;
    stream->poll_count = 0;
}

static void go_back(struct stream *stream)
{
    stream->sent = stream->asked = stream->acked;
    stream->unhurried_end = 0;
}

/* A direct way that works is still avoided while it is slow, unless the relay is no better. */
static bool shows_direct_way(const struct stream *stream, const struct packet *answer,
                             uint64_t now_ms)
{
    uint64_t trip_ms = (TOKEN_TIMED | now_ms) - answer->token;
    return answer->via == 0 && trip_ms < MAX(LATE_MS, now_ms - stream->lag_mark_ms);
}

static void on_ack(struct stream *stream, const struct packet *packet,
                   const struct segment_header *header, uint64_t now_ms)
{
    bool answers_poll = (header->flags & FLAG_ANSWER) && stream->poll_count > 0 &&
                        packet->token == stream->poll_token;
    if (header->ack > stream->acked) {
        loans_consume(&stream->loans, &stream->out, header->ack - stream->acked);
        stream->acked = header->ack;
        stream->sent = MAX(stream->sent, stream->acked);
        note_progress(stream, now_ms);
    }
    if (answers_poll || ((header->flags & FLAG_ANSWER) && shows_direct_way(stream, packet, now_ms)))
        stream->via = packet->via;
    if (answers_poll)
        stream->poll_count = 0;
    if ((answers_poll && stream->acked < stream->polled) ||
        ((header->flags & FLAG_GAP) && header->ack == stream->acked))
        go_back(stream);
}

/* What nobody waits for is sent on a common beat, so that one turn does it for all peers. */
static uint64_t lazy_deadline(uint64_t now_ms, unsigned beats)
{
    return (now_ms / LAZY_MS + beats) * LAZY_MS;
}

static void schedule_ack(struct stream *stream, uint64_t due_ms)
{
    if (stream->ack_due_ms == 0 || due_ms < stream->ack_due_ms)
        stream->ack_due_ms = due_ms;
}

void stream_ask_again(struct stream *stream, uint64_t now_ms)
{
    stream->has_gap = stream->has_told_gap = true;
    schedule_ack(stream, now_ms);
}

bool stream_receive(struct stream *stream, struct stream_context *context,
                    const struct member *peer, const struct packet *packet,
                    const struct segment_header *header, struct slice *fresh)
{
    uint64_t now_ms = context->clock->now_ms;
    *fresh = (struct slice){"", 0};
    if (header->ack > stream_end(stream))
        return false;
    stream->in.long_bytes = stream->siding.in.long_bytes = LONG_WINDOWS * context->window_bytes;
    stream->peer_caveats_end = MAX(stream->peer_caveats_end, header->caveats_end);
    on_ack(stream, packet, header, now_ms);

    if (header->flags & FLAG_POLL) {
        /* The peer cannot reach us directly, or cannot hear us: go back the way that worked. */
        if (packet->via != 0)
            stream->via = packet->via;
        send_segment(stream, context, peer,
                     (struct outgoing){FLAG_ANSWER, packet->via, packet->token, 0});
    } else if (header->offset > stream->received) {
        if (!stream->has_told_gap)
            stream_ask_again(stream, now_ms);
    } else {
        if (header->offset + header->payload.length > stream->received) {
            *fresh = slice_from(header->payload, stream->received - header->offset);
            stream->received += fresh->length;
            stream->has_gap = stream->has_told_gap = false;
        }
        if (header->flags & FLAG_ACK_NOW)
            schedule_ack(stream, now_ms);
        else if (header->payload.length > 0)
            schedule_ack(stream, lazy_deadline(now_ms, 2));
    }
    return true;
}

struct block *stream_block_of(struct slice value, size_t window_bytes)
{
    return value.length > LONG_WINDOWS * window_bytes ? block_around(value) : NULL;
}

/* The value's end is copied, so that the stream is congested for as long as the loan lasts. Writes
 * that the peer would get wait meanwhile, and so do not find the block shared and have to copy it.
 */
void stream_pack_value(struct stream *stream, struct slice value, size_t window_bytes)
{
    struct block *block = stream_block_of(value, window_bytes);
    if (block == NULL) {
        pack_bytes(&stream->out, value);
        return;
    }
    struct slice lent = {value.data, value.length - CONGESTED_WINDOWS * window_bytes};
    pack_bytes_length(&stream->out, value.length);
    loans_add(&stream->loans, (struct loan){buffer_length(&stream->out), lent, block});
    buffer_add(&stream->out, slice_from(value, lent.length));
}

void stream_end_record(struct stream *stream, size_t mark)
{
    record_end_with(&stream->out, mark, loans_bytes_after(&stream->loans, mark));
}

/* Two pieces at a time keep the stream busy, and are all that another record must wait for. */
static void add_pieces(struct stream *stream, size_t window_bytes)
{
    struct siding *siding = &stream->siding;
    while (buffer_length(&siding->out) > 0 && stream->acked >= siding->piece_ends[0]) {
        struct slice piece = buffer_slice(&siding->out);
        piece.length = MIN(piece.length, window_bytes / 2);
        size_t mark = record_begin(&stream->out, RECORD_PIECE);
        pack_bytes(&stream->out, piece);
        record_end(&stream->out, mark);
        buffer_consume(&siding->out, piece.length);
        siding->piece_ends[0] = siding->piece_ends[1];
        siding->piece_ends[1] = stream_await(stream);
    }
}

void stream_mark_unhurried(struct stream *stream, uint64_t start, uint64_t now_ms)
{
    if (start == stream->sent)
        stream->unhurried_ms = lazy_deadline(now_ms, 1);
    if (start == stream->sent || start == stream->unhurried_end)
        stream->unhurried_end = stream_end(stream);
}

static bool can_wait(const struct stream *stream, uint64_t now_ms)
{
    return stream->unhurried_end == stream_end(stream) && stream->sent < stream->unhurried_end &&
           now_ms < stream->unhurried_ms && stream->awaited <= MAX(stream->asked, stream->acked) &&
           (stream->ack_due_ms == 0 || now_ms < stream->ack_due_ms);
}

static void send_data(struct stream *stream, struct stream_context *context,
                      const struct member *peer)
{
    uint64_t end = stream->acked + MIN(stream_backlog(stream), context->window_bytes);
    if (stream->sent == stream->acked && stream->sent < end) {
        stream->timed_ms = context->clock->now_ms;
        stream->next_poll_ms = context->clock->now_ms + POLL_INTERVAL_MS;
    }
    while (stream->sent < end ||
           MIN(stream->awaited, stream->sent) > MAX(stream->asked, stream->acked)) {
        struct outgoing outgoing = {.via = stream->via};
        if (stream->sent < end)
            outgoing.length =
                MIN(MIN(end - stream->sent, PAYLOAD_BYTES_MAX), unsent(stream).length);
        uint64_t after = stream->sent + outgoing.length;
        if (stream->awaited > stream->asked ||
            after - MAX(stream->asked, stream->acked) >= context->window_bytes / 4) {
            outgoing.flags = FLAG_ACK_NOW;
            stream->asked = after;
        }
        send_segment(stream, context, peer, outgoing);
    }
}

static void poll_peer(struct stream *stream, struct stream_context *context,
                      const struct member *peer)
{
    if (stream->poll_count++ == 0) {
        stream->poll_token++;
        stream->polled = stream->sent;
    }
    stream->next_poll_ms = context->clock->now_ms + POLL_INTERVAL_MS;
    struct outgoing poll = {FLAG_POLL, stream->poll_count == 1 ? stream->via : 0,
                            stream->poll_token, 0};
    send_segment(stream, context, peer, poll);
    const struct member *relay =
        stream->poll_count > 1 ? membership_pick_relay(context->membership, peer) : NULL;
    if (relay != NULL) {
        poll.via = relay->boot;
        send_segment(stream, context, peer, poll);
    }
}

uint64_t stream_transmit(struct stream *stream, struct stream_context *context,
                         const struct member *peer)
{
    uint64_t now_ms = context->clock->now_ms;
    add_pieces(stream, context->window_bytes);
    if (stream_backlog(stream) == 0)
        stream->progress_ms = 0;
    else if (stream->progress_ms == 0)
        stream->progress_ms = now_ms;

    bool waits = can_wait(stream, now_ms);
    if (!waits)
        send_data(stream, context, peer);
    if (stream->sent > stream->acked && now_ms >= stream->next_poll_ms)
        poll_peer(stream, context, peer);
    if (stream->via != 0 && now_ms >= stream->next_direct_poll_ms) {
        stream->next_direct_poll_ms = now_ms + DIRECT_POLL_INTERVAL_MS;
        send_segment(stream, context, peer,
                     (struct outgoing){.flags = FLAG_POLL, .token = TOKEN_TIMED | now_ms});
    }
    if (stream->ack_due_ms != 0 && now_ms >= stream->ack_due_ms)
        send_segment(stream, context, peer, (struct outgoing){.via = stream->via});

    uint64_t next_ms = stream->sent > stream->acked ? stream->next_poll_ms : UINT64_MAX;
    if (waits)
        next_ms = MIN(next_ms, stream->unhurried_ms);
    return stream->ack_due_ms != 0 ? MIN(next_ms, stream->ack_due_ms) : next_ms;
}

void stream_take_detour(struct stream *stream, const struct member *relay, uint64_t now_ms)
{
    if (stream->via != 0)
        return;
    stream->via = relay->boot;
    stream->poll_count = 0;
    stream->next_poll_ms = now_ms;
}

struct lag stream_measure_lag(struct stream *stream, uint64_t now_ms)
{
    if (stream->acked >= stream->lag_mark) {
        stream->lag_mark = stream->sent;
        stream->lag_mark_ms = now_ms;
        stream->lag_mark_moved = stream->acked + stream->received;
    }
    uint64_t lag_ms = now_ms - stream->lag_mark_ms;
    return (struct lag){lag_ms, stream->acked + stream->received - stream->lag_mark_moved,
                        now_ms - stream->progress_ms < lag_ms / 2};
}

bool stream_is_stuck(const struct stream *stream, uint64_t now_ms)
{
    return stream->poll_count > STUCK_MS / POLL_INTERVAL_MS / 2 &&
           now_ms - stream->progress_ms > STUCK_MS;
}

void stream_restart(struct stream *stream, uint64_t epoch)
{
    buffer_free(&stream->out);
    loans_free(&stream->loans);
    assembly_free(&stream->in);
    block_drop(&stream->staged);
    buffer_free(&stream->siding.out);
    assembly_free(&stream->siding.in);
    *stream = (struct stream){.epoch = epoch, .poll_token = stream->poll_token};
}

void stream_trim(struct stream *stream)
{
    buffer_trim(&stream->out);
    buffer_trim(&stream->in.buffer);
    buffer_trim(&stream->siding.out);
    buffer_trim(&stream->siding.in.buffer);
}
