/* Writing a file so that whatever had its name stays whole until the new one is. */
#ifndef HEARSAY_CLI_TRANSFER_REPLACEMENT_H
#define HEARSAY_CLI_TRANSFER_REPLACEMENT_H

#include <stdbool.h>
#include <stdio.h>

struct replacement {
    FILE *file;
    char *path;      /* with links followed */
    char *temporary; /* NULL for a pipe or a device, which is written directly */
};

/* These set errno when they return false. A new file is for its owner alone to read, and one that
 * replaces another keeps that one's mode. A signal that ends the process removes what it has begun.
 */
bool replacement_open(struct replacement *replacement, const char *path);

/* Without `is_whole`, the new file is removed. */
bool replacement_close(struct replacement *replacement, bool is_whole);

#endif
