/* What SCAN and HSCAN share. */
#ifndef HEARSAY_NODE_REDIS_COMMANDS_SCAN_H
#define HEARSAY_NODE_REDIS_COMMANDS_SCAN_H

#include "node/redis/session/session.h"

/* Reads the cursor at word `first` and the options after it, and adds the step; or replies with the
 * error. For OP_HASH_LIST, each entry is a field and its value. */
void scan_add(struct redis_session *session, enum op_code code, struct slice key, size_t first);

/* Replies with the error when it returns false. */
bool scan_check_pattern(struct redis_session *session, struct slice pattern);

/* "string", "hash" or "none". */
const char *type_name(unsigned type);

#endif
