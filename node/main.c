#include <signal.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "node/node.h"

enum {
    EXIT_BAD_SETTING = 2
};

static pid_t process_id;

/* Takes the place of libc's, which is a system call. ZeroMQ makes some twenty of those for a lone
 * forwarded request, to see whether the process has forked, which this one never does. */
pid_t getpid(void)
{
    return process_id != 0 ? process_id : (pid_t)syscall(SYS_getpid);
}

static int run(const struct settings *settings)
{
    struct node node;
    process_id = getpid();
    signal(SIGPIPE, SIG_IGN);
    signal(SIGHUP, SIG_IGN);
    bool has_run = node_open(&node, settings) && node_run(&node);
    node_close(&node);
    return has_run ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    struct settings settings;
    enum settings_outcome outcome = settings_load(&settings, argc, argv);
    int status = outcome == SETTINGS_RUN    ? run(&settings)
                 : outcome == SETTINGS_DONE ? EXIT_SUCCESS
                                            : EXIT_BAD_SETTING;
    settings_free(&settings);
    return status;
}
