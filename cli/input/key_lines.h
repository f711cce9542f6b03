/* Lists of keys, one a line. */
#ifndef HEARSAY_CLI_INPUT_KEY_LINES_H
#define HEARSAY_CLI_INPUT_KEY_LINES_H

#include <stdio.h>

#include "common/slice.h"

/* Calls `visit` for each line that is not empty, less its line end and any byte-order mark.
 * `visit` returns false, having complained, to stop. So does this, naming `source`. */
bool read_key_lines(FILE *in, const char *source, bool (*visit)(void *context, struct slice key),
                    void *context);

#endif
