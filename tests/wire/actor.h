/* Two members that play a fixed story, so that what they send is the same on every run.
 *
 * They each write keys while apart, meet and merge, work through each other, and then the first
 * leaves. record.c runs both and prints their packets; replay.c runs one against such a recording.
 */
#ifndef HEARSAY_TESTS_WIRE_ACTOR_H
#define HEARSAY_TESTS_WIRE_ACTOR_H

#include "node/ops/keyspace.h"

enum {
    ROLE_COUNT = 2,
    STORY_STEP_MS = 50,
    STORY_TURNS = 3,         /* that each takes in a step, the first before the second */
    STORY_MEETING_MS = 3500, /* until then, their packets are lost */
    STORY_END_MS = 8000,
    STORY_KEYS = 8,
};

struct actor {
    struct keyspace keyspace;
    unsigned role;
    uint64_t story_ms;
    struct buffer sent; /* packed packets, for whoever runs it to take */
    size_t complaints;  /* lines logged since the meeting that are worse than information */
    size_t failures;    /* of its own requests */
};

uint64_t boot_of(unsigned role);

void actor_open(struct actor *actor, unsigned role);
void actor_close(struct actor *actor);

/* Moves its clock on to this time in the story, and does what the story says for it. */
void actor_begin_step(struct actor *actor, uint64_t story_ms);
void actor_receive(struct actor *actor, struct slice bytes);
void actor_turn(struct actor *actor);

#endif
