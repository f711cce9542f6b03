/* Reading whole files. */
#ifndef HEARSAY_COMMON_FILE_H
#define HEARSAY_COMMON_FILE_H

#include "common/buffer.h"

/* These append to `out`, and set errno when they fail: EFBIG beyond `bytes_max`. */
bool file_read(const char *path, size_t bytes_max, struct buffer *out);
bool file_read_descriptor(int descriptor, size_t bytes_max, struct buffer *out);

#endif
