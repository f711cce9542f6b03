/* The live members other than this node, each with the one stream that carries everything between
 * the two but gossip. This part knows nothing of what the records mean. */
#ifndef HEARSAY_CLUSTER_STREAMS_STREAMS_H
#define HEARSAY_CLUSTER_STREAMS_STREAMS_H

#include "cluster/streams/stream.h"

enum {
    RECEIVE_BATCH = 32 /* records that are read before any is acted on, so the store can prefetch */
};

/* Other parts append whole records to `stream.out`, and keep their own state by `member->id`. */
struct peer {
    const struct member *member;
    struct stream stream;
    struct clock_offset offset;
    size_t window_bytes;
    uint64_t fence;     /* the offset after the last FENCE or FAREWELL that it was sent */
    bool was_congested; /* at the last transmission */
    bool
        is_deferred; /* its bytes are being dropped for want of room, and must be asked for again */
};

struct streams;

/* With a `window_bytes` of 0, windows are sized from the memory and the number of peers. */
struct streams *streams_new(struct membership *membership, const struct host *host,
                            struct clock *clock, size_t memory_bytes, size_t window_bytes);
void streams_free(struct streams *self);

/* A dead member's peer is kept until it is forgotten, since its epoch must never go back. */
struct peer *streams_add(struct streams *self, const struct member *member);
struct peer *streams_remove(struct streams *self, const struct member *member);
void streams_forget(struct streams *self, const struct member *member);

/* The live peers, ending in NULL. */
struct peer *const *streams_peers(const struct streams *self);
size_t streams_count(const struct streams *self);

#define FOR_EACH_PEER(name, streams)                                                               \
    for (struct peer *const *name##_at = streams_peers(streams), *(name); ((name) = *name##_at);   \
         name##_at++)

/* NULL for this node, and for anyone who is not live. */
struct peer *streams_find(const struct streams *self, member_id id);
struct peer *streams_find_boot(const struct streams *self, uint64_t boot);

/* Whether so much is queued for a peer that nothing more should be. */
static inline bool peer_is_congested(const struct peer *peer)
{
    return stream_backlog(&peer->stream) > CONGESTED_WINDOWS * peer->window_bytes;
}

/* Whether the request or its reply would be longer than a window, while too many such records are
 * already queued. */
bool streams_must_wait_for_bulk(const struct streams *self, const struct request *request);

/* Where to append a record of about `length` bytes that later ones may overtake. */
struct buffer *streams_unordered_out(const struct streams *self, struct peer *peer, size_t length);

/* Sends every peer a record of this type. Once a peer has acknowledged its fence, it has had all
 * that was sent before, and had not given this node up by then. */
void streams_raise_fences(struct streams *self, enum record_type type);
void peer_raise_fence(struct peer *peer, enum record_type type);
bool streams_are_fences_passed(const struct streams *self);

/* Receiving takes two steps, between which the caller deals with a higher epoch. The first returns
 * NULL for a packet that is to be ignored. The second is as stream_receive(). */
struct peer *streams_identify(struct streams *self, const struct packet *packet,
                              struct segment_header *header);
bool streams_receive(struct streams *self, struct peer *peer, const struct packet *packet,
                     struct segment_header *header, struct slice *fresh);

/* Sends what is due, and returns when it is next to be called. */
uint64_t streams_transmit(struct streams *self, struct peer *peer);

/* Tells membership of streams that lag, and frees idle buffers. Call it every LAG_INTERVAL_MS. */
void streams_maintain(struct streams *self);

#endif
