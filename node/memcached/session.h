/* memcached's protocols on one connection: text with its meta commands, or binary. They work on
 * database 0. */
#ifndef HEARSAY_NODE_MEMCACHED_SESSION_H
#define HEARSAY_NODE_MEMCACHED_SESSION_H

#include "node/clients/connection.h"

#define MEMCACHED_VERSION "1.6.18-hearsay-" PACKAGE_VERSION

struct settings;

/* For the memcached port. `settings` are for "stats" to report, and outlive its connections. */
struct service memcached_service(const struct settings *settings);

struct memcached_session {
    struct connection connection;
    const struct settings *settings;
    enum parse_outcome (*parse)(struct memcached_session *session); /* chosen by the first byte */
    size_t skip_bytes;     /* of a value that was refused */
    size_t searched_bytes; /* of a line that has no end yet */
    /* What an operator is shown of the command being parsed: never a value, where a password may
     * be. Empty for a line that is no command, since that may be a stray value. */
    struct slice shown;

    /* The text retrieval that is being turned into steps, and the one being rendered. */
    struct slice keys_left;
    int64_t retrieval_style;
    int64_t retrieval_ttl_ms;
    unsigned failure;
};

static inline struct memcached_session *memcached_session_of(struct pipeline *pipeline)
{
    return (struct memcached_session *)(void *)pipeline;
}

static inline struct pipeline *memcached_pipeline(struct memcached_session *session)
{
    return &session->connection.pipeline;
}

static inline struct step *memcached_add(struct memcached_session *session, enum op_code code,
                                         struct slice key, step_renderer *render, int64_t argument)
{
    struct step *step = pipeline_add(memcached_pipeline(session), code, key, 0, render);
    step->argument = argument;
    return step;
}

enum parse_outcome text_parse(struct memcached_session *session);
enum parse_outcome binary_parse(struct memcached_session *session);

/* For a packet's header, extras and key. Returns false for any other text. */
bool binary_excerpt(struct slice text, struct excerpt *excerpt);

/* Stands for a log-in of either protocol. */
#define MEMCACHED_LOG_IN "auth " REDACTED "\n"

/* Consumes a command's `length` unless it is to be parsed again, and returns its outcome. */
enum parse_outcome memcached_conclude(struct memcached_session *session, enum parse_outcome outcome,
                                      size_t length);

/* From memcached's expiry, in seconds, to a time to live: 0 for ever, and negative if it has
 * passed. */
int64_t memcached_ttl_ms(int64_t expiry);
void memcached_set_ttl(struct request *request, int64_t ttl_ms);

/* For OP_RETRIEVE and OP_ADJUST. */
void memcached_set_terms(struct step *step, int64_t create_ms, uint64_t number);

enum store_mode {
    STORE_SET,
    STORE_ADD,
    STORE_REPLACE,
    STORE_APPEND,
    STORE_PREPEND,
};

struct storage {
    enum store_mode mode;
    struct slice key;
    struct slice value;
    uint32_t flags;
    int64_t ttl_ms;
    bool has_token;
    uint64_t token;
};

struct step *memcached_add_store(struct memcached_session *session, const struct storage *storage,
                                 step_renderer *render, int64_t argument);

/* How a storage command ended, unless it failed. */
enum stored {
    STORED,
    NOT_STORED,
    STORE_EXISTS,
    STORE_NOT_FOUND,
};

enum stored memcached_stored(const struct step *step, const struct result *result);

/* Whether a value of this length is refused. If so, the next `skip_bytes` of input are skipped, and
 * a key that was to be overwritten is deleted, so that its old value is not read as the new. */
bool memcached_refuse_large(struct memcached_session *session, const struct storage *storage,
                            size_t length, size_t skip_bytes);

/* Whether the result is a failure, and not merely of a key that holds a hash. */
static inline bool memcached_has_failed(const struct result *result)
{
    return status_is_failure(result->status) && result->status != STATUS_WRONG_TYPE;
}

void memcached_add_flush(struct memcached_session *session, int64_t delay_ms, step_renderer *render,
                         int64_t argument);

/* stats.c. Returns false for a group that does not exist. */
typedef void stat_writer(void *context, const char *name, const char *value);
bool memcached_stats(struct memcached_session *session, struct slice group, stat_writer *write,
                     void *context);

#endif
