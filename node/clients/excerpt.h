/* A command as an operator is shown it, in the slow log and by MONITOR: its first words, each cut
 * short, and no password. A protocol makes one from the command's text, or the start of that. */
#ifndef HEARSAY_NODE_CLIENTS_EXCERPT_H
#define HEARSAY_NODE_CLIENTS_EXCERPT_H

#include "common/buffer.h"

#define REDACTED "(redacted)"

enum {
    EXCERPT_WORDS_MAX = 256
};

struct excerpt_word {
    struct slice bytes;
    size_t omitted_bytes; /* that followed those */
};

/* All zeroes is empty. */
struct excerpt {
    struct excerpt_word words[EXCERPT_WORDS_MAX];
    size_t count;
    size_t omitted_words;
    bool is_cut; /* more followed, and nobody knows how much */
};

/* `bytes` are the first of a word of `length`, and must outlast the excerpt. */
void excerpt_add(struct excerpt *excerpt, struct slice bytes, size_t length);

/* Adds the words of a line, which are set off by any of `blanks`. One without its newline has been
 * cut short. */
void excerpt_add_line(struct excerpt *excerpt, struct slice line, const char *blanks);

/* Hides the words from `first` on, and their lengths. */
void excerpt_redact(struct excerpt *excerpt, size_t first);

/* Packs up to `words_max` words of up to `bytes_max`, saying what is left out. Returns how many. */
size_t excerpt_pack(const struct excerpt *excerpt, size_t words_max, size_t bytes_max,
                    struct buffer *out);

#endif
