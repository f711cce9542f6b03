/* A command line of the text protocol, which the classic and the meta commands share. */
#ifndef HEARSAY_NODE_MEMCACHED_LINE_H
#define HEARSAY_NODE_MEMCACHED_LINE_H

#include "node/memcached/session.h"

enum {
    LINE_WORDS_MAX = 24
};

#define BAD_FORMAT "CLIENT_ERROR bad command line format"

struct line {
    struct memcached_session *session;
    struct slice words[LINE_WORDS_MAX];
    size_t count;      /* of those; the line may have more */
    struct slice text; /* without its line end */
    size_t length;     /* to consume once the command is done: the line, and its value if taken */
    int variant;
    bool is_silent; /* noreply */
};

/* A command returns PARSE_STARVED to be called again when there is more input. */
typedef enum parse_outcome line_command(struct line *line);

line_command meta_get, meta_set, meta_delete, meta_arithmetic, meta_debug;

/* Takes the next word off `text`. It is empty at the end. */
static inline struct slice take_word(struct slice *text)
{
    while (text->length > 0 && text->data[0] == ' ')
        *text = slice_from(*text, 1);
    const char *space = memchr(text->data, ' ', text->length);
    struct slice word = {text->data, space != NULL ? (size_t)(space - text->data) : text->length};
    *text = slice_from(*text, word.length);
    return word;
}

/* The line from the word at `index` on. */
struct slice line_rest(const struct line *line, size_t index);

/* As memcached reads numbers: a sign and leading zeroes are allowed. */
bool word_to_unsigned(struct slice word, uint64_t max, uint64_t *number);
bool word_to_ttl(struct slice word, int64_t *ttl_ms);

/* Replies with a line, unless the command said noreply. */
enum parse_outcome line_reply(struct line *line, const char *text);

/* Whether more of the value that follows the line is to come. Once not, take it; if that returns
 * false, the error has been given and the command is not to be run. */
bool line_awaits_value(const struct line *line, size_t length);
bool line_take_value(struct line *line, size_t length, struct storage *storage);

void write_line(struct buffer *out, const char *text);
void write_number(struct buffer *out, const char *prefix, uint64_t number);

/* Writes the error for a status that is a failure, and returns whether it is one. */
bool write_failure(struct buffer *out, const struct result *result);

#endif
