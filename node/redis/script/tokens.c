#include "node/redis/script/tokens.h"

#include <ctype.h>

#include "common/alloc.h"

/* 0 past the end. */
static char at(struct slice text, size_t index)
{
    if (index >= text.length)
        return 0;
    return text.data[index];
}

static bool is_in_word(char letter)
{
    return isalnum((unsigned char)letter) || letter == '_';
}

bool token_is_name(struct slice token)
{
    return is_in_word(at(token, 0)) && !isdigit((unsigned char)at(token, 0));
}

static size_t count_equals(struct slice text, size_t from)
{
    size_t count = 0;
    while (at(text, from + count) == '=')
        count++;
    return count;
}

/* Of a string such as [==[...]==] at the start of `text`, or 0 if there is none. */
static size_t long_string_length(struct slice text)
{
    size_t level = count_equals(text, 1);
    if (at(text, 0) != '[' || at(text, level + 1) != '[')
        return 0;
    for (size_t i = level + 2; i < text.length; i++) {
        if (at(text, i) == ']' && count_equals(text, i + 1) == level &&
            at(text, i + level + 1) == ']')
            return i + level + 2;
    }
    return text.length;
}

static size_t quoted_length(struct slice text)
{
    size_t length = 1;
    while (length < text.length && at(text, length) != at(text, 0))
        length += at(text, length) == '\\' ? 2 : 1;
    return MIN(length + 1, text.length);
}

static size_t blank_length(struct slice text)
{
    if (isspace((unsigned char)at(text, 0)))
        return 1;
    if (at(text, 0) != '-' || at(text, 1) != '-')
        return 0;
    size_t length = 2 + long_string_length(slice_from(text, 2));
    if (length > 2)
        return length;
    while (length < text.length && at(text, length) != '\n' && at(text, length) != '\r')
        length++;
    return length;
}

static size_t token_length(struct slice text)
{
    char first = at(text, 0);
    size_t length = long_string_length(text);
    if (length > 0)
        return length;
    if (first == '"' || first == '\'')
        return quoted_length(text);
    while (is_in_word(first) ? is_in_word(at(text, length)) : at(text, length) == '.')
        length++;
    if (length > 0)
        return length;
    bool is_comparison =
        (first == '=' || first == '~' || first == '<' || first == '>') && at(text, 1) == '=';
    return MIN(is_comparison ? 2U : 1U, text.length);
}

struct slice token_take(struct slice *source)
{
    for (size_t blank; (blank = blank_length(*source)) > 0;)
        *source = slice_from(*source, blank);
    struct slice token = {source->data, token_length(*source)};
    *source = slice_from(*source, token.length);
    return token;
}
