/* An element as it lies in a value. Numbers are little-endian.
 *
 *   | score, 8, in a sorted set only | length, 1; or 255 and the length, 4 | bytes |
 */
#ifndef HEARSAY_NODE_TYPES_CELL_H
#define HEARSAY_NODE_TYPES_CELL_H

#include <endian.h>

#include "common/elements.h"

enum {
    WORD_BYTES = 4,
    CELL_SCORE_BYTES = 8,
    CELL_LONG = 255,
    CELL_HEAD_BYTES_MAX = CELL_SCORE_BYTES + 1 + WORD_BYTES,
};

static inline uint32_t word_at(const char *bytes)
{
    uint32_t word;
    memcpy(&word, bytes, sizeof word);
    return le32toh(word);
}

static inline void word_put(char *bytes, size_t number)
{
    uint32_t word = htole32((uint32_t)number);
    memcpy(bytes, &word, sizeof word);
}

static inline size_t cell_size(bool has_score, size_t length)
{
    return (size_t)has_score * CELL_SCORE_BYTES + (length < CELL_LONG ? 1 : 1 + WORD_BYTES) +
           length;
}

/* Writes all that goes before the bytes, and returns its length. */
static inline size_t cell_write_head(char *out, bool has_score, const struct element *element)
{
    size_t length = element->bytes.length;
    uint64_t bits = htole64(score_bits(element->score));
    if (has_score)
        memcpy(out, &bits, sizeof bits);
    out += (size_t)has_score * CELL_SCORE_BYTES;
    *out = (char)(length < CELL_LONG ? length : CELL_LONG);
    if (length >= CELL_LONG)
        word_put(out + 1, length);
    return cell_size(has_score, length) - length;
}

/* Returns the size of the cell that `from` starts with. If there is none, that is 0, and the
 * element is empty. */
static inline size_t cell_read(struct slice from, bool has_score, struct element *element)
{
    size_t head = cell_size(has_score, 0);
    uint64_t bits = 0;
    *element = (struct element){{"", 0}, 0};
    if (from.length < head)
        return 0;
    size_t length = (unsigned char)from.data[head - 1];
    if (length == CELL_LONG) {
        if (from.length < head + WORD_BYTES)
            return 0;
        length = word_at(from.data + head);
        head += WORD_BYTES;
    }
    if (length > from.length - head)
        return 0;
    if (has_score)
        memcpy(&bits, from.data, sizeof bits);
    *element = (struct element){{from.data + head, length}, score_of_bits(le64toh(bits))};
    return head + length;
}

#endif
