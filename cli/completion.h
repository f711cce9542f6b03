/* What the next word of a command line could be. */
#ifndef HEARSAY_CLI_COMPLETION_H
#define HEARSAY_CLI_COMPLETION_H

#include <jansson.h>

#include "cli/input/command.h"

/* The commands, options or members that start with `start` and could follow `words`, as an array
 * that the caller owns. For members it asks a node, and waits only briefly. */
json_t *completions(const struct invocation *outer, const char *const *words, size_t count,
                    const char *start);

#endif
