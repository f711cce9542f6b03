/* What the commands that page through or sample keys, fields and members share. */
#ifndef HEARSAY_NODE_REDIS_COMMANDS_SCAN_H
#define HEARSAY_NODE_REDIS_COMMANDS_SCAN_H

#include "node/redis/session/session.h"

/* Reads the cursor at word `first` and the options after it, and adds the step; or replies with the
 * error. The command's variant is the request's `flags`. */
void scan_add(struct redis_session *session, enum op_code code, struct slice key, size_t first);

/* Replies with the error when it returns false. */
bool scan_check_pattern(struct redis_session *session, struct slice pattern);

/* Reads the count in word 2, and the one word that may follow it. Replies when it returns false. */
bool scan_read_sample_size(struct redis_session *session, const char *with_word, int64_t *amount);

#endif
