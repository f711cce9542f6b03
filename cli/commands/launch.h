/* Starting and stopping the nodes of the local cluster. */
#ifndef HEARSAY_CLI_COMMANDS_LAUNCH_H
#define HEARSAY_CLI_COMMANDS_LAUNCH_H

#include "cli/input/command.h"
#include "cli/local/home.h"

enum {
    PORT_STRIDE = 10
};

/* Starts node`first` and the `count` - 1 after it, with the record's flags and then `flags`, and
 * waits until the cluster has settled with them. If one fails, stops them all and says why. */
enum exit_status launch_nodes(struct home *home, const struct invocation *invocation, size_t first,
                              size_t count, const json_t *flags);

/* Waits for the nodes that are running to settle, and reports them as launch_nodes() does. */
enum exit_status report_running_nodes(struct home *home, const struct invocation *invocation);

/* Signals the nodes and waits for them to end, killing those that take too long. Returns how many
 * were running. */
size_t stop_nodes(const json_t *nodes, int signal_number);

#endif
