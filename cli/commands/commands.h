/* Each is declared at the end of the file that has its code, and listed in cli/command_line.c. */
#ifndef HEARSAY_CLI_COMMANDS_COMMANDS_H
#define HEARSAY_CLI_COMMANDS_COMMANDS_H

#include "cli/input/command.h"

extern const struct command set_command, get_command, del_command, ttl_command, incr_command;
extern const struct command fill_command, verify_command, keys_command, flush_command,
    keygen_command;
extern const struct command import_command, export_command;
extern const struct command status_command, wait_command, leave_command, watch_command;
extern const struct command ring_command, locate_command, weight_command, top_command;
extern const struct command up_command, add_command, kill_command, down_command;

#endif
