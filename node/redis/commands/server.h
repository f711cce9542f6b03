/* What the commands about the server and its connections share. */
#ifndef HEARSAY_NODE_REDIS_COMMANDS_SERVER_H
#define HEARSAY_NODE_REDIS_COMMANDS_SERVER_H

#include "node/redis/commands/tables.h"

/* Whether positions are Redis Cluster's slots, so that CLUSTER can describe the ring. */
static inline bool has_slots(const struct settings *settings)
{
    return strcmp(settings->hash, "slots") == 0;
}

/* A member as Redis names a node: 40 hex digits, of which the first 16 are its boot id. */
struct redis_id {
    char text[41];
};

struct redis_id redis_id_of(const struct member *member);

/* Replies with `text` as a verbatim string, and frees it. */
void session_reply_report(struct redis_session *session, struct buffer *text);

/* As glob_matches(), for a name in lower case and a pattern in either. */
bool name_matches(struct slice pattern, const char *name);

/* Names the connection, or with an empty name unnames it. On false it has replied with why not. */
bool client_set_name(struct redis_session *session, struct slice name);

/* The open Redis connection to this node that has the id, or NULL. */
struct redis_session *client_find(const struct redis_session *caller, uint64_t id);

/* As CLIENT GETREDIR gives it. */
int64_t client_redirect(const struct redis_session *session);

#endif
