/* From a command line to a command, with its help and its usage errors. Includes between the CLI's
 * folders point down this list:
 *
 *   commands/  simulate/   the commands
 *   remote/                talking to a node, and waiting for the cluster to settle
 *   local/  display/       the local cluster's record and processes; terminal text and SVG
 *   input/                 options, lists of keys, and the JSON that nodes send
 */
#ifndef HEARSAY_CLI_COMMAND_LINE_H
#define HEARSAY_CLI_COMMAND_LINE_H

#include "cli/input/command.h"

/* Every command in turn; NULL past the last. */
const struct command *command_at(size_t index);

/* Runs a command line, less the program's name. `outer` is the prompt's own, or NULL. */
enum exit_status command_line_run(char **words, size_t count, const struct invocation *outer);

#endif
