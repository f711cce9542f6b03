/* The prompt that `hearsay` opens on a terminal. */
#ifndef HEARSAY_CLI_PROMPT_H
#define HEARSAY_CLI_PROMPT_H

#include "cli/input/command.h"

/* Each command gets the node and the secret of `invocation`, unless it names others. */
enum exit_status prompt_run(const struct invocation *invocation);

#endif
