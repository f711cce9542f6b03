/* The script commands, and what MULTI needs of them. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_EVAL_H
#define HEARSAY_NODE_REDIS_SCRIPT_EVAL_H

#include "node/redis/session/command.h"

extern const struct command script_commands[];

/* Packs the session's command for the queue. An owner cannot stop to read or store a script's body,
 * so that is done now, and EVALSHA becomes EVAL. Returns false while the session is blocked. */
bool eval_pack_queued(struct redis_session *session, struct buffer *out);

/* Whether a queued command may use keys other than those among its words, or publish. */
bool command_may_stray(const struct command *command, const struct slice *words, size_t count);

#endif
