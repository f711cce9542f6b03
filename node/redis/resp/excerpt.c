#include "node/redis/resp/excerpt.h"

#include "common/alloc.h"
#include "common/units.h"

/* Takes a line such as "$5". Returns false if the text ends within it. */
static bool take_header(struct slice *text, size_t *number)
{
    const char *end = memchr(text->data, '\n', text->length);
    size_t length = end != NULL ? (size_t)(end - text->data) : 0;
    int64_t value;
    if (length < 2 || !parse_integer((struct slice){text->data + 1, length - 2}, &value))
        return false;
    *number = (size_t)value;
    *text = slice_from(*text, length + 1);
    return true;
}

static void add_array(struct excerpt *excerpt, struct slice text)
{
    size_t count = 0;
    size_t length;
    take_header(&text, &count);
    while (excerpt->count < MIN(count, EXCERPT_WORDS_MAX) && take_header(&text, &length)) {
        excerpt_add(excerpt, (struct slice){text.data, MIN(length, text.length)}, length);
        text = slice_from(text, MIN(length + 2, text.length));
    }
    excerpt->omitted_words = count - excerpt->count;
}

static bool has_word(const struct excerpt *excerpt, size_t index, const char *word)
{
    return index < excerpt->count && slice_is_word(excerpt->words[index].bytes, word);
}

/* In a HELLO that is malformed, any word but a version may be the password. */
static void hide_passwords(struct excerpt *excerpt)
{
    if (has_word(excerpt, 0, "auth"))
        excerpt_redact(excerpt, 1);
    else if (has_word(excerpt, 0, "hello"))
        excerpt_redact(excerpt, has_word(excerpt, 1, "2") || has_word(excerpt, 1, "3") ? 2 : 1);
    else if (has_word(excerpt, 0, "config") && has_word(excerpt, 1, "set"))
        excerpt_redact(excerpt, 3);
}

void resp_excerpt(struct slice text, struct excerpt *excerpt)
{
    if (text.data[0] == '*')
        add_array(excerpt, text);
    else
        excerpt_add_line(excerpt, text, " \t\v\f\r");
    hide_passwords(excerpt);
}
