#include <signal.h>
#include <stdlib.h>

#include "node/node.h"

enum {
    EXIT_BAD_SETTING = 2
};

static int run(const struct settings *settings)
{
    struct node node;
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
