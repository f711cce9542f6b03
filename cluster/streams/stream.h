/* A reliable, ordered stream of records to one peer and back, over packets that may be lost,
 * repeated, reordered or sent through a third member.
 *
 * Bytes are numbered, and kept until the peer acknowledges them. When acknowledgements stop, the
 * sender polls, directly and through others, and goes on by whichever way is answered. Either side
 * may start a new epoch, which drops everything in both directions. */
#ifndef HEARSAY_CLUSTER_STREAM_H
#define HEARSAY_CLUSTER_STREAM_H

#include "cluster/membership/membership.h"
#include "cluster/streams/assembly.h"
#include "cluster/streams/loans.h"
#include "common/request.h"

enum {
    CONGESTED_WINDOWS = 2 /* with a longer backlog, nothing more should be queued */
};

/* What all of a node's streams share. */
struct stream_context {
    struct membership *membership;
    const struct host *host;
    const struct clock *clock;
    size_t window_bytes; /* the most that may be unacknowledged on one stream */
    struct buffer scratch;
};

/* Long records that go a piece at a time, so that others can overtake them. */
struct siding {
    struct buffer out;      /* what has yet to be put on the stream */
    struct assembly in;     /* the start of a record whose last piece has yet to come */
    uint64_t piece_ends[2]; /* the stream's offsets after the last two pieces, the older first */
};

/* Offsets count the bytes of one direction since the epoch began. */
struct stream {
    uint64_t epoch;
    uint64_t via; /* the boot id of the member that relays for us, or 0 */

    /* Sending. `out` and its loans hold everything from `acked` on; append whole records to it. */
    struct buffer out;
    struct loans loans;
    uint64_t acked;
    uint64_t sent; /* goes back to `acked` after a loss */
    /* Acknowledgements are lazy unless asked for. Someone is waiting for the one up to `awaited`,
     * and the peer has been asked for the one up to `asked`. */
    uint64_t awaited;
    uint64_t asked;
    /* While `out` ends here, what is unsent waits until that time for a packet to ride in. */
    uint64_t unhurried_end;
    uint64_t unhurried_ms;
    /* Our acknowledgements say that writes are stored, unless a record of ours says otherwise. The
     * last such record ends here. It may be queued behind others while an acknowledgement is not,
     * so each side trusts the other's only once it has read that far. */
    uint64_t caveats_end;
    uint64_t peer_caveats_end;

    struct siding siding;

    /* Timing */
    uint64_t progress_ms; /* when `acked` last moved, or the backlog began; 0 with no backlog */
    uint64_t lag_mark;    /* `sent` as it was at `lag_mark_ms` */
    uint64_t lag_mark_ms;
    uint64_t lag_mark_moved; /* `acked` and `received` then */
    uint64_t timed_ms;       /* when bytes went out with none before them unacknowledged, or 0 */
    uint64_t round_trip_ms;  /* the shortest of `trip_count` */
    uint64_t trip_count;

    /* Polling. The answer to a poll shows that the way works, so whatever was sent before the poll
     * and is still unacknowledged was lost. The token tells that answer from an older one. */
    uint64_t poll_token;
    uint64_t polled; /* `sent` at the first unanswered poll */
    unsigned poll_count;
    uint64_t next_poll_ms;
    uint64_t next_direct_poll_ms; /* while relayed, to learn when the direct way is back */

    /* Receiving */
    struct assembly in;   /* the start of a record whose end has yet to come */
    struct block *staged; /* a value that is arriving ahead of its record, or NULL */
    uint64_t received;
    uint64_t ack_due_ms; /* 0 when the peer knows `received` */
    bool has_gap;        /* the next packet is to ask for everything after `received` again */
    bool has_told_gap;   /* so that the packets behind a lost one do not each ask */
};

struct segment_header {
    uint64_t epoch;
    uint64_t offset;
    uint64_t ack;
    uint64_t flags;
    uint64_t caveats_end;
    struct slice introduction;
    struct slice payload;
};

bool stream_read_header(const struct packet *packet, struct segment_header *header);

/* Takes a packet of the stream's own epoch, and gives the bytes that are new, to be read with
 * assembly_take(). Returns false when the peer's numbers cannot be right. */
bool stream_receive(struct stream *stream, struct stream_context *context,
                    const struct member *peer, const struct packet *packet,
                    const struct segment_header *header, struct slice *fresh);

/* The block of a value that is too long to copy, or NULL. */
struct block *stream_block_of(struct slice value, size_t window_bytes);

/* As pack_bytes() on `out`, but a long value that lies in a block is lent and not copied. Every
 * record around it must be ended with stream_end_record(). */
void stream_pack_value(struct stream *stream, struct slice value, size_t window_bytes);
void stream_end_record(struct stream *stream, size_t mark);

/* Sends what is due, and returns when it is next to be called. */
uint64_t stream_transmit(struct stream *stream, struct stream_context *context,
                         const struct member *peer);

/* Call after appending records that nobody waits for. They began at the offset `start`. */
void stream_mark_unhurried(struct stream *stream, uint64_t start, uint64_t now_ms);

/* Has the peer send again whatever comes after `received`. */
void stream_ask_again(struct stream *stream, uint64_t now_ms);

/* Leaves the direct way, which works but is slow, for one through `relay`. The peer follows. */
void stream_take_detour(struct stream *stream, const struct member *relay, uint64_t now_ms);

/* At least how long the oldest unacknowledged byte has been on its way. Call it regularly. */
struct lag stream_measure_lag(struct stream *stream, uint64_t now_ms);

/* Whether the peer has acknowledged nothing for so long that only a new epoch can help. */
bool stream_is_stuck(const struct stream *stream, uint64_t now_ms);

void stream_restart(struct stream *stream, uint64_t epoch);
void stream_trim(struct stream *stream);

/* The link's own delay. It is 0 at first, since a few trips may all have met a busy peer. */
static inline uint64_t stream_delay_ms(const struct stream *stream)
{
    return stream->trip_count >= 64 ? stream->round_trip_ms : 0;
}

static inline size_t stream_backlog(const struct stream *stream)
{
    return buffer_length(&stream->out) + stream->loans.bytes;
}

/* The bytes of records that have partly arrived. */
static inline size_t stream_partial_bytes(const struct stream *stream)
{
    return assembly_kept(&stream->in).length + assembly_kept(&stream->siding.in).length +
           block_slice(stream->staged).length;
}

static inline uint64_t stream_end(const struct stream *stream)
{
    return stream->acked + stream_backlog(stream);
}

/* Call after writing a record which says that something of the peer's was not stored. */
static inline void stream_add_caveat(struct stream *stream)
{
    stream->caveats_end = stream_end(stream);
}

static inline bool stream_has_unread_caveats(const struct stream *stream)
{
    return stream->received < stream->peer_caveats_end;
}

/* Asks for prompt acknowledgement of all that is written. `acked` will then reach the result. */
static inline uint64_t stream_await(struct stream *stream)
{
    return stream->awaited = stream_end(stream);
}

#endif
