#include "cli/input/key_lines.h"

#include <errno.h>

#include "common/log.h"
#include "common/request.h"

static bool starts_with(struct slice text, const char *prefix)
{
    return text.length >= strlen(prefix) && memcmp(text.data, prefix, strlen(prefix)) == 0;
}

bool read_key_lines(FILE *in, const char *source, bool (*visit)(void *context, struct slice key),
                    void *context)
{
    static char line[KEY_BYTES_MAX + 1];
    int previous = EOF;
    for (size_t number = 1; !feof(in) && !ferror(in); number++) {
        struct slice key = {line, 0};
        int byte = getc(in);
        if (previous == '\r' && byte == '\n')
            byte = getc(in);
        for (; byte != EOF && byte != '\n' && byte != '\r' && key.length < sizeof line;
             byte = getc(in))
            line[key.length++] = (char)byte;
        previous = byte;

        if (starts_with(key, "\xff\xfe") || starts_with(key, "\xfe\xff") ||
            memchr(line, 0, key.length) != NULL) {
            complain("%s, line %zu: this is UTF-16 or binary; save it as UTF-8", source, number);
            return false;
        }
        if (key.length > KEY_BYTES_MAX) {
            complain("%s, line %zu: %s", source, number, status_text(STATUS_KEY_TOO_LONG));
            return false;
        }
        if (starts_with(key, "\xef\xbb\xbf"))
            key = slice_from(key, 3);
        if (key.length > 0 && !visit(context, key))
            return false;
    }
    if (ferror(in))
        complain("cannot read %s: %s", source, strerror(errno));
    return !ferror(in);
}
