#include "node/redis/resp/reply.h"

#include "common/elements.h"
#include "common/units.h"

enum {
    HEADER_BYTES_MAX = 1 + INTEGER_TEXT_MAX + 2
};

static char *end_line(char *at)
{
    at[0] = '\r';
    at[1] = '\n';
    return at + 2;
}

static char *write_header(char *at, char type, int64_t number)
{
    *at++ = type;
    return end_line(at + format_integer(at, number));
}

static void reply_header(struct buffer *out, char type, int64_t number)
{
    char *start = buffer_reserve(out, HEADER_BYTES_MAX);
    buffer_commit(out, (size_t)(write_header(start, type, number) - start));
}

void reply_simple(struct buffer *out, const char *text)
{
    buffer_append(out, "+", 1);
    buffer_add_text(out, text);
    buffer_append(out, "\r\n", 2);
}

void reply_integer(struct buffer *out, int64_t number)
{
    reply_header(out, ':', number);
}

void reply_array(struct buffer *out, size_t count)
{
    reply_header(out, '*', (int64_t)count);
}

void reply_bulk(struct buffer *out, struct slice bytes)
{
    char *start = buffer_reserve(out, HEADER_BYTES_MAX + bytes.length + 2);
    char *at = write_header(start, '$', (int64_t)bytes.length);
    if (bytes.length > 0)
        memcpy(at, bytes.data, bytes.length);
    buffer_commit(out, (size_t)(end_line(at + bytes.length) - start));
}

void reply_text(struct buffer *out, const char *text)
{
    reply_bulk(out, slice_of(text));
}

void reply_text_field(struct buffer *out, const char *name, const char *text)
{
    reply_text(out, name);
    reply_text(out, text);
}

void reply_integer_field(struct buffer *out, const char *name, int64_t number)
{
    reply_text(out, name);
    reply_integer(out, number);
}

void reply_null(struct buffer *out, enum resp resp)
{
    buffer_add_text(out, resp == RESP3 ? "_\r\n" : "$-1\r\n");
}

void reply_null_array(struct buffer *out, enum resp resp)
{
    buffer_add_text(out, resp == RESP3 ? "_\r\n" : "*-1\r\n");
}

void reply_map(struct buffer *out, enum resp resp, size_t count)
{
    reply_header(out, resp == RESP3 ? '%' : '*', (int64_t)(resp == RESP3 ? count : 2 * count));
}

void reply_push(struct buffer *out, enum resp resp, size_t count)
{
    reply_header(out, resp == RESP3 ? '>' : '*', (int64_t)count);
}

void reply_set(struct buffer *out, enum resp resp, size_t count)
{
    reply_header(out, resp == RESP3 ? '~' : '*', (int64_t)count);
}

void reply_score(struct buffer *out, enum resp resp, double score)
{
    char text[SCORE_TEXT_MAX];
    struct slice digits = {text, format_score(text, score)};
    if (resp == RESP2) {
        reply_bulk(out, digits);
        return;
    }
    buffer_append(out, ",", 1);
    buffer_add(out, digits);
    buffer_append(out, "\r\n", 2);
}

void reply_verbatim(struct buffer *out, enum resp resp, struct slice text)
{
    const char *format = resp == RESP3 ? "txt:" : "";
    reply_header(out, resp == RESP3 ? '=' : '$', (int64_t)(strlen(format) + text.length));
    buffer_add_text(out, format);
    buffer_add(out, text);
    buffer_add_text(out, "\r\n");
}

void reply_error(struct buffer *out, const char *format, ...)
{
    buffer_append(out, "-", 1);
    size_t start = buffer_length(out);
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(out, format, arguments);
    va_end(arguments);
    for (char *at = out->memory + out->start + start; at < out->memory + out->end; at++) {
        if (*at == '\r' || *at == '\n')
            *at = ' ';
    }
    buffer_append(out, "\r\n", 2);
}

static const char *error_code(unsigned status)
{
    switch (status) {
    case STATUS_WRONG_TYPE:
        return "WRONGTYPE";
    case STATUS_CROSS_POSITION:
        return "CROSSSLOT";
    case STATUS_FULL:
        return "OOM";
    case STATUS_TOO_FEW_MEMBERS:
    case STATUS_TURNED_AWAY:
    case STATUS_SICK:
    case STATUS_STOPPING:
        return "CLUSTERDOWN";
    case STATUS_NO_OWNER:
    case STATUS_NOT_LOCKED:
    case STATUS_OVERLOADED:
        return "TRYAGAIN";
    default:
        /* Never a code on which clients retry by themselves: the request may have run. */
        return "ERR";
    }
}

bool reply_failure(struct buffer *out, unsigned status)
{
    if (status_is_failure(status))
        reply_error(out, "%s %s", error_code(status), status_text(status));
    return status_is_failure(status);
}

bool reply_growth_failure(struct buffer *out, unsigned status)
{
    if (status != STATUS_VALUE_TOO_LARGE)
        return reply_failure(out, status);
    reply_error(out, "ERR string exceeds maximum allowed size (max_value)");
    return true;
}
