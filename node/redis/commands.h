/* The Redis commands, each declared once. */
#ifndef HEARSAY_NODE_REDIS_COMMANDS_H
#define HEARSAY_NODE_REDIS_COMMANDS_H

#include "node/redis/session.h"

typedef void command_handler(struct redis_session *session);

struct command {
    const char *name;
    int arity; /* words, with the name; negative for "at least" */
    command_handler *run;
};

const struct command *command_named(struct slice name);

static inline bool command_takes(const struct command *command, size_t count)
{
    return command->arity >= 0 ? count == (size_t)command->arity : count >= (size_t)-command->arity;
}

/* strings.c */
command_handler redis_get, redis_mget, redis_set, redis_incr, redis_incrby, redis_decr,
    redis_decrby;

/* keys.c */
command_handler redis_del, redis_exists, redis_expire, redis_pexpire, redis_persist, redis_ttl,
    redis_pttl, redis_dbsize, redis_flushdb, redis_flushall;

/* Turns `word` units of `unit_ms` into milliseconds, or replies with the error and returns false.
 */
bool redis_read_expiry(struct redis_session *session, struct slice word, int64_t unit_ms,
                       int64_t least, int64_t *ms);

/* server.c */
command_handler redis_ping, redis_echo, redis_quit;

#endif
