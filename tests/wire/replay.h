/* Playing one role of the story against the recorded packets of the other. */
#ifndef HEARSAY_TESTS_WIRE_REPLAY_H
#define HEARSAY_TESTS_WIRE_REPLAY_H

#include "tests/wire/actor.h"

/* version1.txt, which the first release of that version printed. sources.am builds it in. */
extern const unsigned char version1_txt[];

struct recorded {
    unsigned story_ms;
    unsigned turn;
    unsigned role;
    struct slice bytes;
};

/* NULL past the last. */
const struct recorded *recorded_at(size_t index);

struct replay {
    struct actor actor;
    bool is_from_future;  /* the packets gain fields and records that no release knows */
    size_t next;          /* of the recording */
    uint64_t offset;      /* of the stream to the actor */
    uint64_t heard;       /* of the stream from it */
    struct buffer output; /* every record that the actor has sent, but headers and segments */
};

void replay_open(struct replay *replay, unsigned role, bool is_from_future);
void replay_close(struct replay *replay);

/* Plays the story from its start to this time. */
void replay_until(struct replay *replay, uint64_t story_ms);

/* Sends the actor a packet, of which a stream's has the next bytes and acknowledges all. */
void replay_send(struct replay *replay, struct packet packet, uint64_t flags,
                 struct slice introduction);
void replay_turn(struct replay *replay);

/* A packet's records. Each packet of the story has only whole ones. */
struct slice records_of(struct slice bytes);

#endif
