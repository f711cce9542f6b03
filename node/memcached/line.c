#include "node/memcached/line.h"

#include "common/units.h"

struct slice line_rest(const struct line *line, size_t index)
{
    return slice_from(line->text, index < line->count
                                      ? (size_t)(line->words[index].data - line->text.data)
                                      : line->text.length);
}

bool word_to_unsigned(struct slice word, uint64_t max, uint64_t *number)
{
    return parse_unsigned(slice_from(word, word.length > 0 && word.data[0] == '+'), number) &&
           *number <= max;
}

bool word_to_ttl(struct slice word, int64_t *ttl_ms)
{
    bool is_negative = word.length > 0 && word.data[0] == '-';
    uint64_t seconds;
    if (is_negative ? !parse_unsigned(slice_from(word, 1), &seconds) || seconds > INT64_MAX
                    : !word_to_unsigned(word, INT64_MAX, &seconds))
        return false;
    *ttl_ms = memcached_ttl_ms(is_negative ? -(int64_t)seconds : (int64_t)seconds);
    return true;
}

void write_line(struct buffer *out, const char *text)
{
    buffer_add_text(out, text);
    buffer_append(out, "\r\n", 2);
}

void write_number(struct buffer *out, const char *prefix, uint64_t number)
{
    buffer_add_text(out, prefix);
    buffer_commit(out, format_unsigned(buffer_reserve(out, INTEGER_TEXT_MAX), number));
}

bool write_failure(struct buffer *out, const struct result *result)
{
    if (!memcached_has_failed(result))
        return false;
    if (result->status == STATUS_NOT_INTEGER)
        write_line(out, "CLIENT_ERROR cannot increment or decrement non-numeric value");
    else if (result->status == STATUS_VALUE_TOO_LARGE)
        write_line(out, "SERVER_ERROR object too large for cache");
    else if (result->status == STATUS_FULL)
        write_line(out, "SERVER_ERROR out of memory storing object");
    else
        buffer_printf(out, "SERVER_ERROR %s\r\n", status_text(result->status));
    return true;
}

enum parse_outcome line_reply(struct line *line, const char *text)
{
    if (!line->is_silent)
        write_line(pipeline_reply(memcached_pipeline(line->session)), text);
    return PARSE_PROGRESS;
}

bool line_awaits_value(const struct line *line, size_t length)
{
    const struct pipeline *pipeline = memcached_pipeline(line->session);
    return length <= pipeline->all->keyspace->max_value &&
           buffer_length(&pipeline->input) < line->length + length + 2;
}

bool line_take_value(struct line *line, size_t length, struct storage *storage)
{
    const char *value = buffer_slice(&memcached_pipeline(line->session)->input).data + line->length;
    if (memcached_refuse_large(line->session, storage, length, length + 2)) {
        line_reply(line, "SERVER_ERROR object too large for cache");
        return false;
    }
    line->length += length + 2;
    storage->value = (struct slice){value, length};
    if (value[length] == '\r' && value[length + 1] == '\n')
        return true;
    line_reply(line, "CLIENT_ERROR bad data chunk");
    return false;
}
