#include "common/elements.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/units.h"

size_t format_score(char out[SCORE_TEXT_MAX], double score)
{
    if (fabs(score) < 1e17 && score == (double)(int64_t)score && (score != 0 || !signbit(score)))
        return format_integer(out, (int64_t)score);
    return (size_t)snprintf(out, SCORE_TEXT_MAX, "%.17g", score);
}

bool parse_score_loosely(struct slice text, double *score, bool *is_in_range)
{
    int64_t whole;
    *is_in_range = true;
    if (parse_integer(text, &whole)) {
        *score = (double)whole;
        return true;
    }
    char *copy = must_strndup(text.data, text.length);
    char *end;
    errno = 0;
    *score = strtod(copy, &end);
    *is_in_range = errno != ERANGE;
    bool is_whole = *end == '\0';
    free(copy);
    return is_whole && !isnan(*score);
}

bool parse_score(struct slice text, double *score)
{
    bool is_in_range;
    return text.length > 0 && !isspace((unsigned char)text.data[0]) &&
           memchr(text.data, '\0', text.length) == NULL &&
           parse_score_loosely(text, score, &is_in_range) &&
           (is_in_range || (*score != 0 && !isinf(*score)));
}

int compare_bytes(struct slice a, struct slice b)
{
    size_t shared = MIN(a.length, b.length);
    int order = shared > 0 ? memcmp(a.data, b.data, shared) : 0;
    return order != 0 ? order : (a.length > b.length) - (a.length < b.length);
}

int compare_elements(const struct element *a, const struct element *b)
{
    if (a->score != b->score)
        return a->score < b->score ? -1 : 1;
    return compare_bytes(a->bytes, b->bytes);
}
