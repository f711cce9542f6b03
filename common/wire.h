/* Packets: one frame each, a header record and then a body. docs/wire.md has the format. */
#ifndef HEARSAY_COMMON_WIRE_H
#define HEARSAY_COMMON_WIRE_H

#include "common/record.h"

enum {
    WIRE_VERSION = 1,
    PACKET_BYTES_MAX = 2 << 20, /* between nodes; the CLI's may add one value */
};

/* The numbers below are the wire format: add to them, and never reuse one. */
enum packet_kind {
    PACKET_HELLO = 1,
    PACKET_WELCOME = 2,
    PACKET_REJECT = 3,
    PACKET_MEMBERS = 4,
    PACKET_PING = 5,
    PACKET_ACK = 6,
    PACKET_RECEIPT = 7,
    PACKET_GOSSIP = 8,
    PACKET_GONE = 9,
    PACKET_STREAM = 10,
    PACKET_REQUESTS = 11,
    PACKET_RESULTS = 12,
    PACKET_PROBE = 13,
    PACKET_ECHO = 14,
    PACKET_LAG = 15,
    PACKET_LINK = 16,
};

enum record_type {
    /* in gossip */
    RECORD_MEMBER = 20,
    RECORD_FLUSH = 21,
    RECORD_SETTINGS = 22,
    RECORD_SUMMARY = 23,
    RECORD_REASON = 24,
    RECORD_FLUSH_PLAN = 25,
    RECORD_SEEDS = 26,
    RECORD_PADDING = 27,
    RECORD_LAG = 28,
    RECORD_REQUIREMENT = 29,
    /* operations, on a stream or from the CLI */
    RECORD_REQUEST = 30,
    RECORD_RESULT = 31,
    RECORD_FENCE = 32,
    RECORD_FAREWELL = 33,
    /* copies, on a stream */
    RECORD_PUT = 40,
    RECORD_DROP = 41,
    RECORD_HOT = 42,
    RECORD_WATERMARK = 43,
    RECORD_OFFER = 44,
    RECORD_OFFER_PIECE = 45,
    RECORD_PATCH = 46,
    RECORD_LACK = 47,
    RECORD_GROUP = 48,
    RECORD_ROOM = 49,
    /* who holds and serves what, on a stream */
    RECORD_REPORT = 50,
    RECORD_APPOINT = 51,
    RECORD_GRANT = 52,
    RECORD_FOLLOW = 53,
    RECORD_UNFOLLOW = 54,
    RECORD_OFFERED = 55,
    RECORD_COMPLETE = 56,
    RECORD_HAVE = 57,
    RECORD_UNFOLLOWED = 58,
    /* first in the body of a stream packet */
    RECORD_SEGMENT = 60,
    /* more on a stream */
    RECORD_TENTATIVE = 61,
    RECORD_DECLINED = 62,
    RECORD_GAP = 63,
    RECORD_PIECE = 64,
    RECORD_DELEGATE = 65,
    RECORD_VOUCH = 66,
    RECORD_ANNOUNCE = 67,
    RECORD_STAGE = 68,
    RECORD_STAGED = 69,
    /* messages and invalidations, on a stream */
    RECORD_INTEREST = 70,
    RECORD_GREETING = 71,
    RECORD_CAUGHT_UP = 72,
    RECORD_MESSAGE = 73,
    RECORD_ASK = 74,
    RECORD_HEARD = 75,
    RECORD_CHANGE = 76,
    RECORD_MISSED = 77,
};

struct packet {
    unsigned kind;
    uint64_t version; /* of the wire format */
    uint64_t from;    /* boot ids; 0 is the CLI, or whoever listens at the address */
    uint64_t to;
    uint64_t via;    /* the member that passes it on, or 0 */
    uint64_t clock;  /* the sender's cluster clock */
    uint64_t now_ms; /* the sender's own clock */
    uint64_t token;  /* an answer repeats its question's */
    struct slice body;
};

void packet_write_header(struct buffer *out, const struct packet *packet);

/* Returns false when `bytes` is no packet. Of another wire version, only the kind, the version,
 * `from` and `to` mean anything. */
bool packet_read(struct slice bytes, struct packet *packet);

#endif
