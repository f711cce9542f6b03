/* Text that came from a user or a peer, on its way to a log, a terminal or JSON. */
#ifndef HEARSAY_COMMON_TEXT_H
#define HEARSAY_COMMON_TEXT_H

#include <limits.h>

#include "common/buffer.h"

/* Whether `text` is UTF-8 without control characters. */
bool text_is_printable(struct slice text);

/* Appends `text`, with every byte that is not printable UTF-8 written as \xNN. */
void text_escape(struct buffer *out, struct slice text);

/* The same, except that newlines and tabs stay. */
void text_escape_lines(struct buffer *out, struct slice text);

struct masked_text {
    char text[PATH_MAX];
};

/* An argument as an error may repeat it, with "***" for all before its last "@". A URL that is
 * mistyped or out of place still has its password there. */
struct masked_text text_mask(const char *argument);

/* Finds the candidate that a mistyped word was most likely meant to be. */
struct suggestion {
    const char *word;
    const char *best; /* NULL while nothing is close */
    size_t distance;
};

void suggestion_consider(struct suggestion *suggestion, const char *candidate);

#endif
