/* Reading a Redis command again, to show it to an operator. */
#ifndef HEARSAY_NODE_REDIS_RESP_EXCERPT_H
#define HEARSAY_NODE_REDIS_RESP_EXCERPT_H

#include "node/clients/excerpt.h"

/* `text` is a command that has been parsed, or the start of one: an array, or a line without
 * quotes. */
void resp_excerpt(struct slice text, struct excerpt *excerpt);

#endif
