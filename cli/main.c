#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "cli/command_line.h"
#include "common/log.h"

int main(int argc, char **argv)
{
    enum exit_status status = command_line_run(argv + 1, (size_t)argc - 1, NULL);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        complain("cannot write the output: %s", strerror(errno));
        return EXIT_FAILED;
    }
    return (int)status;
}
