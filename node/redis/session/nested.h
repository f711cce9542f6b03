/* Running commands at once on this node's store, from within a transaction or a script. They are
 * the ordinary commands, on a session of their own that has no connection. */
#ifndef HEARSAY_NODE_REDIS_SESSION_NESTED_H
#define HEARSAY_NODE_REDIS_SESSION_NESTED_H

#include "node/redis/session/command.h"

/* The limits that all the commands of one transaction or script share, those of a script within
 * a transaction too. */
struct exec_context {
    struct redis_server *server;
    const uint32_t *position; /* of the only keys that they may use; NULL for none */
    /* No write starts once the keyspace's `written_bytes` is past this, since followers must get
     * all the writes in one record. */
    uint64_t written_bytes_max;
    size_t reply_bytes_max;
    /* Of `script_timeout_ms`. A transaction of many scripts gets no more time than one. */
    uint64_t script_ns_left;
    /* What the first TIME answers, once it is not 0. A script that names keys after the time so
     * finds the same ones when it is run again. */
    int64_t first_time_us;
    bool has_told_time;
    /* A command has needed another position. If it `may_stray`, all is then undone and run again as
     * a wide transaction; otherwise that command fails. */
    bool has_strayed;
    bool may_stray;
    /* A script's math.random starts from these two. With the same seed, a script or transaction
     * that is run again draws the same numbers, yet no two scripts of one transaction do. */
    uint64_t seed;
    uint64_t scripts_ended; /* not counting those that were abandoned to be run again */
    /* Whoever sets either of the next two must attach or free these. */
    struct effects effects;
    bool may_publish;
    bool lists_reads;
    size_t message_bytes_max;
};

struct exec_context exec_context_at(struct redis_server *server, const uint32_t *position);

/* Sets those two, by the options of the request that is run. */
void exec_context_allow_effects(struct exec_context *context, const struct request *request);

/* Makes a session on which to run such commands, one after another. */
void nested_open(struct redis_session *session, struct exec_context *context, enum resp resp,
                 unsigned database);
void nested_close(struct redis_session *session);

/* Returns the reply, which lasts until the next call. One longer than `room` becomes an error. */
struct slice nested_run(struct redis_session *session, const struct command *command,
                        const struct slice *words, size_t count, size_t room);

static inline bool exec_context_is_void(const struct exec_context *context)
{
    return context->has_strayed && context->may_stray;
}

/* A command as it is queued and sent to an owner. */
void words_pack(struct buffer *out, const struct slice *words, size_t count);

/* The words point into the reader's bytes, and are listed in `list`. On bad input, there are none
 * and the reader has failed. */
struct resp_command words_read(struct reader *reader, struct buffer *list);

/* One of a transaction's packed commands, each of which comes before its database. */
struct queued {
    const struct command *command; /* NULL if it is not one that nested_command_for() gives */
    const struct slice *words;
    size_t count;
    unsigned database;
};

struct queued queued_read(struct reader *reader, struct buffer *list);

/* Whether they can all be read and run. */
bool queued_are_sound(struct slice commands, struct buffer *list);

/* Runs sound commands, and packs their replies in `answer`. */
void nested_run_all(struct exec_context *context, enum resp resp, struct slice commands,
                    struct buffer *list, struct buffer *answer);

/* The command for words that a peer sent, or NULL if it needs a connection or is unknown. */
const struct command *nested_command_for(struct resp_command parsed);

#endif
