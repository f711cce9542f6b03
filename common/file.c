#include "common/file.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

enum {
    READ_BYTES = 16 << 10
};

bool file_read_descriptor(int descriptor, size_t bytes_max, struct buffer *out)
{
    for (size_t total = 0; total <= bytes_max;) {
        ssize_t length = read(descriptor, buffer_reserve(out, READ_BYTES), READ_BYTES);
        if (length == 0 || (length < 0 && errno != EINTR))
            return length == 0;
        if (length > 0) {
            buffer_commit(out, (size_t)length);
            total += (size_t)length;
        }
    }
    errno = EFBIG;
    return false;
}

bool file_read(const char *path, size_t bytes_max, struct buffer *out)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return false;
    bool is_read = file_read_descriptor(descriptor, bytes_max, out);
    int error = errno;
    close(descriptor);
    errno = error;
    return is_read;
}
