/* Transactions and scripts at the member that serves their position.
 *
 * In both requests `flags` is the version of RESP to reply in. A command is its number of words and
 * then the words, packed.
 *
 * OP_TRANSACTION's value is one packed string of watches (database, key and version, which is 0
 * for a missing key) and then the commands, each before its database. The result is STATUS_UNMET if
 * a version differs, and otherwise holds each command's reply, packed.
 *
 * OP_SCRIPT's value is one EVAL or EVAL_RO command, and the result's is its reply.
 *
 * Requests on locks come here too, since the intent of one may be such commands. */
#ifndef HEARSAY_NODE_REDIS_OWNER_H
#define HEARSAY_NODE_REDIS_OWNER_H

#include "node/redis/redis.h"

/* Sets the result's status, and adds its value to `answer`, which starts empty. */
void owner_execute(struct redis_server *server, const struct request *request,
                   struct result *result, struct buffer *answer);

#endif
