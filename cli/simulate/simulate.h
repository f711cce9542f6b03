/* `hearsay simulate`: how evenly rings share keys out, found with no cluster. */
#ifndef HEARSAY_CLI_SIMULATE_SIMULATE_H
#define HEARSAY_CLI_SIMULATE_SIMULATE_H

#include "cli/input/command.h"

extern const struct command simulate_command;

#endif
