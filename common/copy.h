/* Copying a long value to memory that will not be read again soon. */
#ifndef HEARSAY_COMMON_COPY_H
#define HEARSAY_COMMON_COPY_H

#include <stddef.h>

enum {
    COLD_COPY_BYTES_MIN = 256 << 10
};

/* As memmove(). Where the processor can, it writes past its caches, and so neither fetches what it
 * is about to overwrite nor pushes out what is in use. */
void copy_cold(char *to, const char *from, size_t length);

#endif
