/* What the commands on sets, sorted sets and lists share. Where a row of their tables does not say
 * otherwise, its variant is the request's terms (common/elements.h). */
#ifndef HEARSAY_NODE_REDIS_COMMANDS_COLLECTIONS_H
#define HEARSAY_NODE_REDIS_COMMANDS_COLLECTIONS_H

#include "common/elements.h"
#include "node/redis/commands/tables.h"

enum {
    COLLECTION_READS = COMMAND_READS | COMMAND_RECENT,
    COLLECTION_WALKS = COMMAND_READONLY | COMMAND_RECENT,
    COLLECTION_STORES = COMMAND_STORES | COMMAND_RECENT,
    COLLECTION_BUILDS = COMMAND_WRITE | COMMAND_DENYOOM | COMMAND_RECENT,
    COLLECTION_CHANGES = COMMAND_CHANGES | COMMAND_RECENT,
    COLLECTION_CUTS = COMMAND_WRITE | COMMAND_RECENT,
};

/* How render_elements() lays a result out, as the step's `argument`. */
enum shape {
    SHAPE_ARRAY, /* in RESP3, each member with its score in an array of their own */
    SHAPE_FLAT,
    SHAPE_SET,
    SHAPE_ONE,           /* or null */
    SHAPE_ARRAY_OR_NULL, /* for a missing key */
    SHAPE_KEYED,         /* the key, and an array; or null */
};

step_renderer render_elements;

/* Adds a step on the command's first key, with the command's terms. */
struct step *collection_step(struct redis_session *session, enum op_code code,
                             step_renderer *render);

/* The same with render_elements(). */
struct request *elements_request(struct redis_session *session, enum op_code code,
                                 enum shape shape);

/* Makes what has been packed in the step's `arguments` its request's value. */
static inline struct request *step_seal(struct step *step)
{
    step->op.request.value = buffer_slice(&step->arguments);
    return &step->op.request;
}

/* Reads a number that is no less than `least`. If it is not that, it replies with `error`. */
bool read_at_least(struct redis_session *session, struct slice word, int64_t least,
                   const char *error, int64_t *number);

/* The count in word 2 of a pop, or 1 without it. Replies when it returns false. */
bool read_pop_count(struct redis_session *session, int64_t *count);

/* Reads LEFT or RIGHT, or for a sorted set MIN or MAX. Replies when it returns false. */
bool read_end(struct redis_session *session, struct slice word, bool *is_high);

/* The code of commands that several types have. */
void count_elements(struct redis_session *session);
void discard_members(struct redis_session *session);
void look_up_members(struct redis_session *session);
void random_members(struct redis_session *session);
void scan_members(struct redis_session *session);
void pop_first(struct redis_session *session);

#endif
