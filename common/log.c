#include "common/log.h"

#include <errno.h>
#include <stdio.h>
#include <time.h>

#include "common/text.h"
#include "common/timing.h"

__attribute__((format(printf, 2, 0))) static void finish_line(struct buffer *line,
                                                              const char *format, va_list arguments)
{
    struct buffer message = {0};
    buffer_vprintf(&message, format, arguments);
    text_escape(line, buffer_slice(&message));
    buffer_add_text(line, "\n");
    fputs(buffer_text(line), stderr);
    buffer_free(&message);
    buffer_free(line);
}

void log_line(enum log_level level, const char *format, ...)
{
    static const char *const labels[] = {"", "warning: ", "error: "};
    uint64_t now_ms = wall_ms();
    time_t seconds = (time_t)(now_ms / 1000);
    struct tm fields;
    char stamp[32];
    strftime(stamp, sizeof stamp, "%FT%T", gmtime_r(&seconds, &fields));

    struct buffer line = {0};
    buffer_printf(&line, "%s.%03uZ %s", stamp, (unsigned)(now_ms % 1000), labels[level]);
    va_list arguments;
    va_start(arguments, format);
    finish_line(&line, format, arguments);
    va_end(arguments);
}

void complain(const char *format, ...)
{
    struct buffer line = {0};
    fflush(stdout);
    buffer_printf(&line, "%s: ", program_invocation_short_name);
    va_list arguments;
    va_start(arguments, format);
    finish_line(&line, format, arguments);
    va_end(arguments);
}

bool log_is_due(uint64_t *last_ms)
{
    bool is_due = steady_ms() - *last_ms >= 10000;
    if (is_due)
        *last_ms = steady_ms();
    return is_due;
}
