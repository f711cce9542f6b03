#include "node/redis/commands/syntax.h"

#include <ctype.h>

struct argument {
    struct slice text;  /* without the marks that the other fields stand for */
    struct slice token; /* the word before it, or empty */
    char separator;     /* of its parts, if it has several */
    bool is_optional;
    bool repeats;
    bool repeats_token;
};

/* Takes what comes before the first `separator` that is outside all brackets. */
static struct slice take_part(struct slice *text, char separator)
{
    struct slice part = {text->data, 0};
    for (int depth = 0; part.length < text->length; part.length++) {
        char letter = part.data[part.length];
        if (letter == separator && depth == 0)
            break;
        depth += (letter == '(' || letter == '[') - (letter == ')' || letter == ']');
    }
    *text = slice_from(*text, part.length + (part.length < text->length));
    return part;
}

static size_t count_parts(struct slice text, char separator)
{
    size_t count = 0;
    for (; text.length > 0; count++)
        take_part(&text, separator);
    return count;
}

/* Takes the marks off, from the outside in, until a name or several parts are left. */
static struct argument read_argument(struct slice text)
{
    struct argument argument = {0};
    for (;;) {
        char last = text.data[text.length - 1];
        argument.text = text;
        if (count_parts(text, '|') > 1 || count_parts(text, ' ') > 1) {
            argument.separator = count_parts(text, '|') > 1 ? '|' : ' ';
            return argument;
        }
        if (last == '+' || last == '*') {
            argument.repeats = true;
            argument.repeats_token = last == '*';
            text.length--;
        } else if (count_parts(text, ':') > 1) {
            argument.token = take_part(&text, ':');
        } else if (last == ')' || last == ']') {
            argument.is_optional |= last == ']';
            text = (struct slice){text.data + 1, text.length - 2};
        } else {
            return argument;
        }
    }
}

static const char *type_of(const struct argument *argument)
{
    if (argument->separator != '\0')
        return argument->separator == '|' ? "oneof" : "block";
    switch (argument->text.data[0]) {
    case '@':
        return "key";
    case '#':
        return "integer";
    case '%':
        return "double";
    default:
        return isupper((unsigned char)argument->text.data[0]) ? "pure-token" : "string";
    }
}

/* Its words in lower case, joined by hyphens. */
static void reply_name(struct buffer *out, struct slice text)
{
    struct buffer name = {0};
    bool is_after_word = false;
    for (const char *at = text.data; at < text.data + text.length; at++) {
        bool is_in_word = isalnum((unsigned char)*at);
        if (is_in_word)
            buffer_printf(&name, "%s%c", is_after_word ? "-" : "", tolower((unsigned char)*at));
        is_after_word = !is_in_word && buffer_length(&name) > 0;
    }
    reply_bulk(out, buffer_slice(&name));
    buffer_free(&name);
}

/* All of an argument's map but the value of its last field, which is the parts if it has any. */
static void begin_argument(struct buffer *out, enum resp resp, const struct argument *argument)
{
    const char *type = type_of(argument);
    struct slice token = strcmp(type, "pure-token") == 0 ? argument->text : argument->token;
    size_t flag_count = (size_t)argument->is_optional + argument->repeats + argument->repeats_token;
    reply_map(out, resp,
              2U + (token.length > 0) + (flag_count > 0) + (argument->separator != '\0'));
    reply_text(out, "name");
    reply_name(out, argument->text);
    reply_text_field(out, "type", type);
    if (token.length > 0) {
        reply_text(out, "token");
        reply_bulk(out, token);
    }
    if (flag_count > 0) {
        reply_text(out, "flags");
        reply_set(out, resp, flag_count);
    }
    if (argument->is_optional)
        reply_simple(out, "optional");
    if (argument->repeats)
        reply_simple(out, "multiple");
    if (argument->repeats_token)
        reply_simple(out, "multiple_token");
    if (argument->separator != '\0')
        reply_text(out, "arguments");
}

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the groups in our own table, which is 4 */
static void reply_parts(struct buffer *out, enum resp resp, struct slice text, char separator)
{
    reply_array(out, count_parts(text, separator));
    while (text.length > 0) {
        struct argument argument = read_argument(take_part(&text, separator));
        begin_argument(out, resp, &argument);
        if (argument.separator != '\0')
            reply_parts(out, resp, argument.text, argument.separator);
    }
}

void syntax_reply(struct buffer *out, enum resp resp, const char *syntax)
{
    reply_parts(out, resp, slice_of(syntax), ' ');
}
