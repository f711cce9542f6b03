/* Reading whole files. */
#ifndef HEARSAY_COMMON_FILE_H
#define HEARSAY_COMMON_FILE_H

#include "common/buffer.h"

/* These append to `out`, and set errno when they fail: EFBIG beyond `bytes_max`. */
bool file_read(const char *path, size_t bytes_max, struct buffer *out);
bool file_read_descriptor(int descriptor, size_t bytes_max, struct buffer *out);

/* Fills an empty buffer with UTF-8, however an editor saved the file. Returns NULL, or why not. */
const char *file_read_text(const char *path, size_t bytes_max, struct buffer *text);

/* Takes a line off `text`, and gives it without its line end, of whatever kind. */
struct slice file_take_line(struct slice *text);

#endif
