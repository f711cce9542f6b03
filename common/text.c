#include "common/text.h"

#include <ctype.h>
#include <stdint.h>
#include <stdio.h>

#include "common/alloc.h"

/* The length of the printable character that `text` starts with, or 0. */
static size_t printable_length(struct slice text)
{
    static const uint32_t lowest[] = {0, 0, 0xa0, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text.data;
    if (bytes[0] < 0x80)
        return bytes[0] >= ' ' && bytes[0] != 0x7f;
    size_t length = bytes[0] >= 0xf8 ? 0 : bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
    if (bytes[0] < 0xc0 || length == 0 || length > text.length)
        return 0;
    uint32_t code = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    bool is_surrogate = code >= 0xd800 && code <= 0xdfff;
    bool reorders = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    return code < lowest[length] || code > 0x10ffff || is_surrogate || reorders ? 0 : length;
}

bool text_is_printable(struct slice text)
{
    while (text.length > 0) {
        size_t length = printable_length(text);
        if (length == 0)
            return false;
        text = slice_from(text, length);
    }
    return true;
}

static void escape_byte(struct buffer *out, unsigned char byte)
{
    static const char digits[] = "0123456789abcdef";
    char escaped[] = {'\\', 'x', digits[byte >> 4], digits[byte & 15]};
    buffer_append(out, escaped, sizeof escaped);
}

static void escape(struct buffer *out, struct slice text, bool keeps_lines)
{
    while (text.length > 0) {
        bool is_kept = keeps_lines && (text.data[0] == '\n' || text.data[0] == '\t');
        size_t length = is_kept ? 1 : printable_length(text);
        if (length > 0)
            buffer_append(out, text.data, length);
        else
            escape_byte(out, (unsigned char)text.data[0]);
        text = slice_from(text, MAX(length, 1));
    }
}

void text_escape(struct buffer *out, struct slice text)
{
    escape(out, text, false);
}

void text_escape_lines(struct buffer *out, struct slice text)
{
    escape(out, text, true);
}

enum {
    WORD_MAX = 40
};

/* Levenshtein's, ignoring letter case. */
static size_t edit_distance(struct slice a, struct slice b)
{
    size_t row[WORD_MAX + 1];
    for (size_t j = 0; j <= b.length; j++)
        row[j] = j;
    for (size_t i = 0; i < a.length; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 0; j < b.length; j++) {
            size_t replaced =
                diagonal + (tolower((unsigned char)a.data[i]) != tolower((unsigned char)b.data[j]));
            diagonal = row[j + 1];
            row[j + 1] = MIN(replaced, MIN(row[j], diagonal) + 1);
        }
    }
    return row[b.length];
}

void suggestion_consider(struct suggestion *suggestion, const char *candidate)
{
    struct slice word = slice_of(suggestion->word);
    if (word.length > WORD_MAX || strlen(candidate) > WORD_MAX)
        return;
    size_t distance = edit_distance(word, slice_of(candidate));
    bool is_close = distance <= (word.length > 3 ? 2 + word.length / 8 : 1);
    if (is_close && (suggestion->best == NULL || distance < suggestion->distance)) {
        suggestion->best = candidate;
        suggestion->distance = distance;
    }
}

struct masked_text text_mask(const char *argument)
{
    struct masked_text masked;
    const char *at = strrchr(argument, '@');
    snprintf(masked.text, sizeof masked.text, "%s%s", at != NULL ? "***" : "",
             at != NULL ? at : argument);
    return masked;
}
