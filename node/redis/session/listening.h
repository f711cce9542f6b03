/* What subscriptions and tracking add to the running of a session's commands. All but the last are
 * for a session that has a recipient. */
#ifndef HEARSAY_NODE_REDIS_SESSION_LISTENING_H
#define HEARSAY_NODE_REDIS_SESSION_LISTENING_H

#include "node/redis/session/command.h"

/* Whether the session's command may run. If not, this has replied with why. */
bool listening_admits(struct redis_session *session);

/* These go around each command, and the last after one that is refused too. The first may set
 * `has_keys_ahead`, and the second is then called in the command's place until that is false. */
void listening_begin_command(struct redis_session *session);
void listening_track_next_key(struct redis_session *session);
void listening_end_command(struct redis_session *session);

/* Whether queued pushes come before any more parsing. */
bool listening_must_catch_up(const struct redis_session *session);

#endif
