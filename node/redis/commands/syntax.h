/* A command's arguments, from a line of text to the tree that COMMAND DOCS gives.
 *
 *   name  @name  #name  %name    a string, a key, an integer, a floating-point number
 *   WORD                         a word that stands for itself
 *   WORD:x                       x, after that word
 *   x y     x|y                  both in turn; one or the other, which binds more loosely
 *   (x)     [x]                  grouping; x may be left out
 *   x+      WORD:x*              x may be repeated; and the word is repeated with it
 */
#ifndef HEARSAY_NODE_REDIS_COMMANDS_SYNTAX_H
#define HEARSAY_NODE_REDIS_COMMANDS_SYNTAX_H

#include "node/redis/resp/reply.h"

/* Writes the array of arguments. `syntax` must be well formed, with any choice in brackets. */
void syntax_reply(struct buffer *out, enum resp resp, const char *syntax);

#endif
