#include "node/clients/excerpt.h"

#include "common/alloc.h"
#include "common/record.h"

void excerpt_add(struct excerpt *excerpt, struct slice bytes, size_t length)
{
    if (excerpt->count == EXCERPT_WORDS_MAX)
        excerpt->omitted_words++;
    else
        excerpt->words[excerpt->count++] = (struct excerpt_word){bytes, length - bytes.length};
}

void excerpt_add_line(struct excerpt *excerpt, struct slice line, const char *blanks)
{
    const char *newline = memchr(line.data, '\n', line.length);
    size_t end = newline != NULL ? (size_t)(newline - line.data) : line.length;
    end -= end > 0 && line.data[end - 1] == '\r';
    excerpt->is_cut = newline == NULL;
    for (size_t start = 0, at = 0; at <= end; at++) {
        if (at < end && (line.data[at] == '\0' || strchr(blanks, line.data[at]) == NULL))
            continue;
        if (at > start)
            excerpt_add(excerpt, (struct slice){line.data + start, at - start}, at - start);
        start = at + 1;
    }
}

void excerpt_redact(struct excerpt *excerpt, size_t first)
{
    for (size_t i = first; i < excerpt->count; i++)
        excerpt->words[i] = (struct excerpt_word){slice_of(REDACTED)};
}

size_t excerpt_pack(const struct excerpt *excerpt, size_t words_max, size_t bytes_max,
                    struct buffer *out)
{
    size_t total = excerpt->count + excerpt->omitted_words;
    bool is_whole = total <= words_max && total == excerpt->count && !excerpt->is_cut;
    size_t count = is_whole ? total : MIN(excerpt->count, words_max - 1);
    struct buffer text = {0};
    for (const struct excerpt_word *word = excerpt->words; word < excerpt->words + count; word++) {
        size_t shown = MIN(word->bytes.length, bytes_max);
        size_t omitted = word->bytes.length - shown + word->omitted_bytes;
        buffer_append(&text, word->bytes.data, shown);
        if (omitted > 0)
            buffer_printf(&text, "... (%zu more bytes)", omitted);
        pack_bytes(out, buffer_slice(&text));
        buffer_clear(&text);
    }
    if (excerpt->is_cut) {
        pack_bytes(out, slice_of("... (more)"));
    } else if (!is_whole) {
        buffer_printf(&text, "... (%zu more arguments)", total - count);
        pack_bytes(out, buffer_slice(&text));
    }
    buffer_free(&text);
    return count + !is_whole;
}
