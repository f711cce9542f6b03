/* Making a secret. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/random.h>
#include <unistd.h>

#include "cli/commands/commands.h"
#include "common/log.h"
#include "common/secret.h"

static bool write_secret(int descriptor)
{
    uint8_t bytes[CURVE_KEY_BYTES];
    char line[2 * sizeof bytes + 1];
    if (getrandom(bytes, sizeof bytes, 0) != sizeof bytes)
        return false;
    for (size_t i = 0; i < sizeof bytes; i++)
        snprintf(line + 2 * i, 3, "%02x", bytes[i]);
    line[sizeof line - 1] = '\n';
    return write(descriptor, line, sizeof line) == sizeof line;
}

static enum exit_status keygen(const struct invocation *invocation)
{
    const char *path = invocation->words[0];
    bool is_file = path != NULL && strcmp(path, "-") != 0;
    int descriptor =
        is_file ? open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600) : dup(STDOUT_FILENO);
    if (descriptor >= 0 && write_secret(descriptor) && close(descriptor) == 0)
        return EXIT_DONE;
    complain("cannot write %s: %s", is_file ? path : "the output",
             errno == EEXIST ? "it exists, and may hold a secret that is in use" : strerror(errno));
    if (is_file && descriptor >= 0)
        unlink(path);
    return EXIT_FAILED;
}

const struct command keygen_command = {
    "keygen",
    "[FILE]",
    "make a secret for secret_file",
    0,
    1,
    keygen,
    .details =
        "The file is new, and only its owner can read it. With no FILE, the secret is printed."};
