#include "cluster/host/host.h"

#include "common/buffer.h"

void host_log(const struct host *host, enum log_level level, const char *format, ...)
{
    struct buffer text = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&text, format, arguments);
    va_end(arguments);
    host->log(host->context, level, buffer_text(&text));
    buffer_free(&text);
}
