/* Cutting Lua source into tokens. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_TOKENS_H
#define HEARSAY_NODE_REDIS_SCRIPT_TOKENS_H

#include "common/slice.h"

/* Takes the next token off `source`, skipping comments. A string keeps its quotes. At the end, the
 * token is empty. */
struct slice token_take(struct slice *source);

/* Keywords are names too. */
bool token_is_name(struct slice token);

#endif
