#include "common/file.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdint.h>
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

static const char *encoding_of(struct slice bytes)
{
    const unsigned char *b = (const unsigned char *)bytes.data;
    if (bytes.length < 2)
        return NULL;
    if (bytes.length >= 4 && b[2] == 0 && b[3] == 0 && b[0] != 0)
        return "UTF-32LE";
    if (b[0] == 0 && b[1] == 0)
        return "UTF-32BE";
    if ((b[0] == 0xff && b[1] == 0xfe) || b[1] == 0)
        return "UTF-16LE";
    return (b[0] == 0xfe && b[1] == 0xff) || b[0] == 0 ? "UTF-16BE" : NULL;
}

static bool to_utf8(struct buffer *text)
{
    const char *encoding = encoding_of(buffer_slice(text));
    if (encoding == NULL)
        return true;
    struct buffer out = {0};
    char *from = (char *)buffer_slice(text).data;
    size_t from_left = buffer_length(text);
    size_t room = from_left * 2;
    char *start = buffer_reserve(&out, room);
    char *to = start;
    iconv_t converter = iconv_open("UTF-8", encoding);
    bool is_open = (intptr_t)converter != -1;
    bool is_converted = is_open && iconv(converter, &from, &from_left, &to, &room) != (size_t)-1;
    if (is_open)
        iconv_close(converter);
    buffer_commit(&out, (size_t)(to - start));
    buffer_free(text);
    *text = out;
    return is_converted;
}

const char *file_read_text(const char *path, size_t bytes_max, struct buffer *text)
{
    static const char mark[] = "\xef\xbb\xbf";
    if (!file_read(path, bytes_max, text))
        return strerror(errno);
    if (!to_utf8(text) || strlen(buffer_text(text)) != buffer_length(text))
        return "this is not a text file; save it as UTF-8";
    if (strncmp(buffer_text(text), mark, strlen(mark)) == 0)
        buffer_consume(text, strlen(mark));
    return NULL;
}

struct slice file_take_line(struct slice *text)
{
    struct slice line = {text->data, 0};
    while (line.length < text->length && line.data[line.length] != '\n' &&
           line.data[line.length] != '\r')
        line.length++;
    *text = slice_from(*text, line.length);
    *text = slice_from(*text, text->length > 0 && text->data[0] == '\r');
    *text = slice_from(*text, text->length > 0 && text->data[0] == '\n');
    return line;
}
