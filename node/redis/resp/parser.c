#include "node/redis/resp/parser.h"

#include <ctype.h>
#include <stdio.h>

#include "common/alloc.h"
#include "common/request.h"
#include "common/units.h"

enum {
    KEPT_ARGUMENT_BYTES = 512
};

static enum resp_outcome broken(struct resp_parser *parser, const char *why)
{
    snprintf(parser->error, sizeof parser->error, "Protocol error: %s", why);
    return RESP_BROKEN;
}

static struct slice *words_of(const struct resp_parser *parser)
{
    return (struct slice *)(void *)parser->arguments.memory;
}

static size_t word_count(const struct resp_parser *parser)
{
    return buffer_length(&parser->arguments) / sizeof(struct slice);
}

static void add_word(struct resp_parser *parser, const char *data, size_t length)
{
    buffer_append(&parser->arguments, &(struct slice){data, length}, sizeof(struct slice));
}

static inline bool is_line_end(const char *at)
{
    return memcmp(at, "\r\n", 2) == 0;
}

static inline bool is_digit(char byte)
{
    return byte >= '0' && byte <= '9';
}

enum header {
    HEADER_READ,
    HEADER_STARVED,
    HEADER_INVALID,
    HEADER_ENDLESS,
};

/* Reads the number between the type byte at `*offset` and the line's end, and moves past both. */
static inline __attribute__((always_inline)) enum header
read_header(struct slice input, size_t *offset, int64_t *number)
{
    const char *at = input.data + *offset + 1;
    size_t left = input.length - *offset - 1;
    if (left >= 3 && is_line_end(at + 1) && is_digit(at[0])) {
        *number = at[0] - '0';
        *offset += 4;
        return HEADER_READ;
    }
    if (left >= 4 && is_line_end(at + 2) && is_digit(at[0]) && at[0] != '0' && is_digit(at[1])) {
        *number = (at[0] - '0') * 10 + (at[1] - '0');
        *offset += 5;
        return HEADER_READ;
    }
    size_t length = 0;
    while (length < left && at[length] != '\r')
        length++;
    if (length + 2 > left)
        return length > RESP_INLINE_BYTES_MAX ? HEADER_ENDLESS : HEADER_STARVED;
    *offset += length + 3;
    bool is_valid = is_line_end(at + length) && parse_integer((struct slice){at, length}, number);
    return is_valid ? HEADER_READ : HEADER_INVALID;
}

static enum resp_outcome read_bulk_header(struct resp_parser *parser, struct slice input,
                                          size_t *offset, size_t *length)
{
    int64_t number = 0;
    if (*offset == input.length)
        return RESP_STARVED;
    if (input.data[*offset] != '$') {
        char found = input.data[*offset];
        snprintf(parser->error, sizeof parser->error, "Protocol error: expected '$', got '%c'",
                 isprint((unsigned char)found) ? found : ' ');
        return RESP_BROKEN;
    }
    enum header header = read_header(input, offset, &number);
    if (header == HEADER_STARVED)
        return RESP_STARVED;
    if (header == HEADER_ENDLESS)
        return broken(parser, "too big bulk count string");
    if (header == HEADER_INVALID || number < 0 || number > VALUE_BYTES_MAX)
        return broken(parser, "invalid bulk length");
    *length = (size_t)number;
    return RESP_COMMAND;
}

static enum resp_outcome skip(struct resp_parser *parser, struct buffer *input)
{
    for (;;) {
        size_t length = MIN(parser->skip_bytes, buffer_length(input));
        buffer_consume(input, length);
        parser->skip_bytes -= length;
        if (parser->skip_bytes > 0)
            return RESP_STARVED;
        if (parser->arguments_left == 0)
            break;
        size_t offset = 0;
        enum resp_outcome outcome = read_bulk_header(parser, buffer_slice(input), &offset, &length);
        if (outcome != RESP_COMMAND)
            return outcome;
        parser->skip_bytes = offset + length + 2;
        parser->arguments_left--;
    }
    parser->is_skipping = false;
    return RESP_COMMAND;
}

static enum resp_outcome refuse(struct resp_parser *parser, const char *what, size_t limit,
                                size_t end)
{
    snprintf(parser->error, sizeof parser->error, "%s (%zu bytes)", what, limit);
    parser->is_skipping = true;
    parser->skip_bytes = end;
    parser->arguments_left--;
    parser->offset = 0;
    return RESP_TOO_LARGE;
}

static void follow_input(struct resp_parser *parser, const char *base)
{
    for (size_t i = 0; parser->base != base && i < word_count(parser); i++)
        words_of(parser)[i].data =
            base + ((uintptr_t)words_of(parser)[i].data - (uintptr_t)parser->base);
    parser->base = base;
}

static enum resp_outcome parse_array(struct resp_parser *parser, const struct resp_limits *limits,
                                     struct slice input)
{
    follow_input(parser, input.data);
    if (parser->offset == 0) {
        int64_t count = 0;
        enum header header = read_header(input, &parser->offset, &count);
        if (header == HEADER_STARVED)
            return RESP_STARVED;
        if (header == HEADER_ENDLESS)
            return broken(parser, "too big mbulk count string");
        if (header == HEADER_INVALID || count > RESP_ARGUMENTS_MAX)
            return broken(parser, "invalid multibulk length");
        parser->arguments_left = (size_t)MAX(count, 0);
    }
    for (; parser->arguments_left > 0; parser->arguments_left--) {
        size_t start = parser->offset;
        size_t length = 0;
        enum resp_outcome outcome = read_bulk_header(parser, input, &start, &length);
        size_t end = start + length + 2;
        if (outcome != RESP_COMMAND)
            return outcome;
        if (length > limits->argument_bytes)
            return refuse(parser, "value is larger than max_value", limits->argument_bytes, end);
        if (end + buffer_length(&parser->arguments) > limits->command_bytes)
            return refuse(parser, "command is larger than this node's limit", limits->command_bytes,
                          end);
        if (end > input.length)
            return RESP_STARVED;
        if (!is_line_end(input.data + start + length))
            return broken(parser, "a bulk string is not of its declared length");
        add_word(parser, input.data + start, length);
        parser->offset = end;
    }
    return RESP_COMMAND;
}

static char unescape(char **from, const char *end)
{
    static const char letters[] = "nrtba";
    char *at = *from;
    if (at[0] == 'x' && end - at > 2 && isxdigit((unsigned char)at[1]) &&
        isxdigit((unsigned char)at[2])) {
        unsigned byte = 0;
        for (int i = 1; i <= 2; i++)
            byte = byte * 16 +
                   (at[i] <= '9' ? (unsigned)at[i] - '0' : ((unsigned)at[i] | 32U) - 'a' + 10);
        *from += 3;
        return (char)byte;
    }
    const char *letter = memchr(letters, *(*from)++, sizeof letters - 1);
    if (letter == NULL)
        return at[0];
    return "\n\r\t\b\a"[letter - letters];
}

/* Takes the quotes and escapes out of one word, in place. Returns NULL if they do not balance. */
static char *split_word(struct resp_parser *parser, char *at, const char *end)
{
    char *word = at;
    char *to = at;
    char quote = '\0';
    while (at < end && (quote != '\0' || !isspace((unsigned char)*at))) {
        char byte = *at++;
        if (quote == '\0' && (byte == '"' || byte == '\'')) {
            quote = byte;
        } else if (quote != '\0' && byte == quote) {
            if (at == end || isspace((unsigned char)*at))
                quote = '\0';
            break;
        } else if (byte == '\\' && at < end && (quote == '"' || (quote == '\'' && *at == quote))) {
            *to++ = unescape(&at, end);
        } else {
            *to++ = byte;
        }
    }
    add_word(parser, word, (size_t)(to - word));
    return quote == '\0' ? at : NULL;
}

static enum resp_outcome parse_inline(struct resp_parser *parser, struct slice input)
{
    const char *end = memchr(input.data, '\n', MIN(input.length, RESP_INLINE_BYTES_MAX + 1));
    if (end == NULL)
        return input.length > RESP_INLINE_BYTES_MAX ? broken(parser, "too big inline request")
                                                    : RESP_STARVED;
    parser->offset = (size_t)(end - input.data) + 1;
    for (char *at = (char *)input.data; at < end;) {
        at = isspace((unsigned char)*at) ? at + 1 : split_word(parser, at, end);
        if (at == NULL)
            return broken(parser, "unbalanced quotes in request");
    }
    return RESP_COMMAND;
}

enum resp_outcome resp_parse(struct resp_parser *parser, const struct resp_limits *limits,
                             struct buffer *input, struct resp_command *command)
{
    enum resp_outcome outcome = parser->is_skipping ? skip(parser, input) : RESP_COMMAND;
    while (outcome == RESP_COMMAND) {
        struct slice bytes = buffer_slice(input);
        if (parser->offset == 0 && parser->arguments.capacity > KEPT_ARGUMENT_BYTES)
            buffer_free(&parser->arguments);
        if (parser->offset == 0)
            buffer_clear(&parser->arguments);
        if (bytes.length == 0)
            return RESP_STARVED;
        bool is_inline = bytes.data[0] != '*';
        outcome = is_inline ? parse_inline(parser, bytes) : parse_array(parser, limits, bytes);
        if (outcome != RESP_COMMAND)
            break;
        parser->text = (struct slice){bytes.data, parser->offset};
        buffer_consume(input, parser->offset);
        parser->offset = 0;
        *command = (struct resp_command){words_of(parser), word_count(parser), is_inline};
        if (command->count > 0)
            break;
    }
    return outcome;
}

void resp_parser_free(struct resp_parser *parser)
{
    buffer_free(&parser->arguments);
}
