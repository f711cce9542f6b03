/* The state of one Redis connection, and what its commands have to work with. */
#ifndef HEARSAY_NODE_REDIS_SESSION_SESSION_H
#define HEARSAY_NODE_REDIS_SESSION_SESSION_H

#include "node/redis/push/recipient.h"
#include "node/redis/resp/parser.h"
#include "node/redis/resp/reply.h"
#include "node/settings/settings.h"

/* The Redis whose behaviour this port has. Clients choose their commands by it. */
#define REDIS_VERSION "7.0.15"
#define REDIS_VERSION_NUMBER 0x07000f /* a byte for each part */

/* What all the sessions of a node share. */
struct redis_server {
    const struct settings *settings;
    struct connections *connections;
    struct scripts *scripts;       /* node/redis/script/bodies.h */
    struct recipients *recipients; /* NULL where there are no connections */
    struct store *draft_store;     /* made when a wide transaction first needs it */
    uint64_t started_ms;
    uint64_t seeds;             /* the generator of each `exec_context`'s seed */
    struct call_tally *tallies; /* by each command's `index` */
};

/* A session's MULTI and WATCH, kept by node/redis/transaction. All zeroes is outside both. */
struct transaction {
    bool is_open;
    /* A command could not be queued, so EXEC will refuse them all. */
    bool is_aborted;
    bool has_script;
    bool names_publish;  /* in a command, or anywhere in a script's text or arguments */
    struct buffer queue; /* each command's words and database, packed */
    size_t count;
    unsigned database; /* that the next queued command will find selected */
    /* Its part of the pipelines' `queued_bytes`, as `watch_charge` is. */
    size_t queue_charge;

    bool is_watching;
    /* A watched key's version could not be read, so EXEC must answer as if the key had changed. */
    bool has_lost_watch;
    struct buffer watches; /* each key's database, bytes and version, packed, as they come in */
    size_t watch_charge;

    struct plan *plans;   /* of the EXECs whose replies are not all out, oldest first */
    struct plan *running; /* the last of them, while it has steps to add */
};

/* A session's read of a script's body from the cluster, kept by node/redis/script. */
struct body_fetch {
    bool is_started;
    uint8_t status;
    struct buffer body;
};

struct redis_session {
    struct connection connection;
    struct redis_server *server;
    struct resp_parser parser;
    struct buffer name;
    struct buffer respelled; /* an inline command with quotes, as an array, while it is parsed */
    unsigned database;
    enum resp resp; /* changed only while the pipeline is idle, so renderers may read it */

    /* The command being turned into steps. One with many keys is called again for each, with
     * `next_word` where it left it, for as long as that is short of `count`. */
    const struct command *command;
    const struct slice *words;
    size_t count;
    size_t next_word;
    /* The command is to be called again: it has more keys, or is blocked. */
    bool has_more;
    bool is_blocked;
    bool is_unfinished;  /* the command sets this to be called again, whatever `next_word` says */
    bool has_keys_ahead; /* to be tracked, before it is first called */
    bool has_run_plan;   /* it is an EXEC, which has put its own commands here in turn */
    bool is_quitting;
    /* It has sent a command. Only the first is checked for being an HTTP request. */
    bool has_begun;

    /* The command being rendered, when its steps add up to one reply. */
    int64_t total;
    unsigned failure;

    struct transaction transaction;
    struct body_fetch fetch;
    struct recipient *recipient; /* NULL until it needs one */
    struct exec_context
        *context; /* set when it runs within a transaction or script, with no connection */
};

static inline struct redis_session *redis_session_of(struct pipeline *pipeline)
{
    return (struct redis_session *)(void *)pipeline;
}

static inline struct cluster *session_cluster(const struct redis_session *session)
{
    return session->connection.pipeline.all->keyspace->cluster;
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

/* For a command that needs the replies before it to be out. While this returns false, the command
 * must return too; it is called again later, with `next_word` as it left it. */
static inline bool session_await_idle(struct redis_session *session)
{
    session->is_blocked = !pipeline_is_idle(&session->connection.pipeline);
    return !session->is_blocked;
}

/* Makes this the session's command. session_run() is then called until `has_more` is false. */
static inline void session_begin(struct redis_session *session, const struct command *command,
                                 const struct slice *words, size_t count)
{
    session->command = command;
    session->words = words;
    session->count = count;
    session->next_word = 0;
}

void session_run(struct redis_session *session);

/* The same, with `handler` in the place of the command's own code. */
void session_run_with(struct redis_session *session,
                      void (*handler)(struct redis_session *session));

/* OPTION_OWN_KEYS or 0, by the `redis_scope` setting. */
uint32_t session_scope(const struct redis_session *session);

/* Makes the step's value the command's words from `first` on, packed. */
void session_pack_words(const struct redis_session *session, struct step *step, size_t first);

/* Whether the command stays at one position, and so is to add its own steps. If not, this has made
 * a transaction of it, or replied with an error. */
bool session_runs_plainly(struct redis_session *session);

/* A member that cannot take part in a wide transaction, or NULL. */
const struct member *session_old_member(const struct redis_session *session);

/* Whether every member can take part in a wide transaction. If not, the second replies so. */
bool session_may_go_wide(const struct redis_session *session);
bool session_check_wide(struct redis_session *session);

/* Adds a step that runs the commands in its `arguments`, after the packed watches. With a `key`
 * they are first tried at its position. Once they are there, call step_seal_transaction(). */
struct step *session_add_wide(struct redis_session *session, const struct slice *key,
                              step_renderer *render);
void step_seal_transaction(struct step *step);

/* Whether every member has a feature that the command needs. If not, it replies with the error. */
bool session_check_feature(struct redis_session *session, enum feature feature);

bool session_command_is(const struct redis_session *session, const char *name);

/* listening.c has these five. The first makes it if need be. */
struct recipient *session_recipient(struct redis_session *session);

/* Whether it may send only the few commands that RESP2 allows a subscriber. */
bool session_is_subscriber(const struct redis_session *session);

/* Whether the keys that its command reads are tracked. */
bool session_tracks_reads(const struct redis_session *session);

/* As session_await_idle(), while it ends all of its subscriptions. */
bool session_await_unsubscribed(struct redis_session *session);

/* Ends its subscriptions, its tracking and its monitoring. No step of its own may be left. */
void session_stop_listening(struct redis_session *session);

/* These reply with Redis's own error, and the first then returns false. */
bool session_read_integer(struct redis_session *session, struct slice word, int64_t *number);
void session_syntax_error(struct redis_session *session);
void session_arity_error(struct redis_session *session);
void session_subcommand_error(struct redis_session *session, const char *parent);

/* Renderers that several commands share. */
step_renderer render_ok;     /* or null, when a condition did not hold */
step_renderer render_number; /* the result's */
step_renderer render_found;  /* 1 or 0 */
step_renderer render_value;  /* or null, for a miss */
step_renderer render_sole;   /* the reply of a transaction's only command */

/* Of strings that are each packed after a 1, or are just a 0 for null. They go in an array if the
 * step's `argument` is set. */
step_renderer render_optionals;

/* For a command with a step for each key, of which the last has `argument` set. */
step_renderer render_total; /* how many were found */
step_renderer render_all_ok;

/* Adds the step for the next of those keys, and moves `next_word` on to the one after. */
struct step *session_add_next_key(struct redis_session *session, enum op_code code,
                                  step_renderer *render);

/* Writes each of the packed strings as a bulk string. */
void reply_packed(struct buffer *out, struct slice packed);

#endif
