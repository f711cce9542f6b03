/* The Redis protocol on one connection, and what its commands have to work with. */
#ifndef HEARSAY_NODE_REDIS_SESSION_H
#define HEARSAY_NODE_REDIS_SESSION_H

#include "node/clients/connection.h"
#include "node/redis/parser.h"
#include "node/redis/reply.h"

extern const struct protocol redis_protocol;

struct redis_session {
    struct connection connection;
    struct resp_parser parser;
    unsigned database;

    /* The command being turned into steps. One with many keys is called again for each, with
     * `next_word` where it left it, for as long as that is short of `count`. */
    const struct command *command;
    const struct slice *words;
    size_t count;
    size_t next_word;
    bool is_quitting;

    /* The command being rendered, when its steps add up to one reply. */
    int64_t total;
    unsigned failure;
};

static inline struct redis_session *redis_session_of(struct pipeline *pipeline)
{
    return (struct redis_session *)(void *)pipeline;
}

/* Where a command writes a reply that needs no operation. */
static inline struct buffer *session_reply(struct redis_session *session)
{
    return pipeline_reply(&session->connection.pipeline);
}

static inline struct step *session_add(struct redis_session *session, enum op_code code,
                                       struct slice key, step_renderer *render)
{
    return pipeline_add(&session->connection.pipeline, code, key, session->database, render);
}

/* These reply with Redis's own error, and the first then returns false. */
bool session_read_integer(struct redis_session *session, struct slice word, int64_t *number);
void session_syntax_error(struct redis_session *session);
void session_arity_error(struct redis_session *session);

/* Renderers that several commands share. */
step_renderer render_ok;     /* or null, when a condition did not hold */
step_renderer render_number; /* the result's */
step_renderer render_found;  /* 1 or 0 */

#endif
