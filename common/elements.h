/* What the operations on sets, sorted sets and lists take and give. The numbers are on the wire. */
#ifndef HEARSAY_COMMON_ELEMENTS_H
#define HEARSAY_COMMON_ELEMENTS_H

#include "common/record.h"

/* A set's member, a sorted set's with its score, or an item of a list. A score is never NaN. */
struct element {
    struct slice bytes;
    double score;
};

/* The bits of such a request's `flags`. */
enum term {
    TERM_TYPE = (1 << 3) - 1, /* the enum entry_type that its keys must hold */
    TERM_SCORES = 1 << 3,     /* each element of the result is followed by its score */
    TERM_REVERSE = 1 << 4,    /* from the highest rank, which in a list is the right end */
    TERM_BY_SCORE = 1 << 5,   /* these two say what a span's ends are, if not ranks */
    TERM_BY_BYTES = 1 << 6,
    TERM_OUTSIDE = 1 << 7,   /* OP_TRIM removes all but the span */
    TERM_TO_RIGHT = 1 << 8,  /* a new item goes at the right end, or to the right of the pivot */
    TERM_HIGHER = 1 << 9,    /* a member's score is replaced only by a higher one; in OP_COMBINE, */
    TERM_LOWER = 1 << 10,    /* the highest or lowest score is taken, and not the sum */
    TERM_CHANGED = 1 << 11,  /* OP_ADD counts the members with a new score too */
    TERM_COMMON = 1 << 12,   /* OP_COMBINE gives the intersection, */
    TERM_EXCEPT = 1 << 13,   /* or the difference, and not the union */
    TERM_COUNT = 1 << 14,    /* it only counts; an intersection up to `amount`, if not 0 */
    TERM_UNSORTED = 1 << 15, /* OP_SORT keeps the order of a list or sorted set */
};

/* A *span* picks a run of elements. Packed, it is its low end and its high end; and then, if there
 * is more, how many of the run to skip and how many to take, or -1 for all. No bytes at all are the
 * whole collection. An end is a rank, which counts from the far end if it is negative; or one of
 * these, followed by a score or bytes. */
enum span_end {
    END_INCLUDED,
    END_EXCLUDED,
    END_LOWEST,
    END_HIGHEST,
};

static inline uint64_t score_bits(double score)
{
    uint64_t bits;
    memcpy(&bits, &score, sizeof bits);
    return bits;
}

/* NaN becomes 0. */
static inline double score_of_bits(uint64_t bits)
{
    double score;
    memcpy(&score, &bits, sizeof score);
    return __builtin_isnan(score) ? 0 : score;
}

static inline void pack_score(struct buffer *out, double score)
{
    pack_uint(out, score_bits(score));
}

static inline double read_score(struct reader *reader)
{
    return score_of_bits(read_uint(reader));
}

enum {
    SCORE_TEXT_MAX = 32
};

/* With 17 significant digits. It returns the length. */
size_t format_score(char out[SCORE_TEXT_MAX], double score);

/* As strtod() reads it, up to any zero byte, but never NaN. `is_in_range` is false if it was too
 * large or too small to hold. */
bool parse_score_loosely(struct slice text, double *score, bool *is_in_range);

/* Also refuses empty text, space, a zero byte, and a number that becomes 0 or infinite. */
bool parse_score(struct slice text, double *score);

/* Below, at or above 0. Elements go by their scores, and then by their bytes. */
int compare_bytes(struct slice a, struct slice b);
int compare_elements(const struct element *a, const struct element *b);

#endif
