/* Starting, recognising and signalling the processes of a local cluster. */
#ifndef HEARSAY_CLI_LOCAL_PROCESS_H
#define HEARSAY_CLI_LOCAL_PROCESS_H

#include <sys/types.h>

#include "common/buffer.h"

/* A pid can be reused; with the host's boot id and the process's start time, it cannot. */
struct process {
    pid_t pid;
    char birth[80];
};

/* Starts hearsayd in a session of its own, with its output appended to `log_path`. `arguments`
 * ends in NULL and lacks the program's name. Complains when false. */
bool process_start_node(char *const *arguments, const char *log_path, struct process *process);

/* Runs hearsayd to its end, and returns its exit status, or -1 after complaining. */
int process_run_node(char *const *arguments, struct buffer *output);

enum process_state {
    PROCESS_GONE,
    PROCESS_RUNNING,
    PROCESS_STOPPED,
};

enum process_state process_state(const struct process *process);

/* Returns false, having signalled nobody, when that process is gone. */
bool process_signal(const struct process *process, int number);

#endif
