/* Numbers, sizes and durations, to and from text. Parsers take the whole text or fail. */
#ifndef HEARSAY_COMMON_UNITS_H
#define HEARSAY_COMMON_UNITS_H

#include <stdint.h>

#include "common/buffer.h"

enum {
    INTEGER_TEXT_MAX = 21
};

/* Decimal digits and nothing else. */
bool parse_unsigned(struct slice text, uint64_t *value);

/* Only the spelling that format_integer() gives: no "+", no leading zero, no "-0". */
bool parse_integer(struct slice text, int64_t *value);

/* Anything that strtold() reads, but for NaN and surrounding space. */
bool parse_float(struct slice text, long double *value);

/* With up to 17 decimals, and no exponent. */
void format_float(struct buffer *out, long double value);

/* "1048576", "64m", "64MB", "1.5 GiB": every unit is a power of 1024. */
bool parse_size(const char *text, uint64_t *bytes);

/* "250ms", "30s", "1.5m", "2h", "7d"; a bare number is seconds. */
bool parse_duration(const char *text, uint64_t *ms);

/* These return the length, and add no terminator. */
size_t format_unsigned(char out[INTEGER_TEXT_MAX], uint64_t value);
size_t format_integer(char out[INTEGER_TEXT_MAX], int64_t value);

/* Returned by value, to be used within one expression: printf("%s", size_text(n).text). */
struct short_text {
    char text[32];
};

struct short_text size_text(uint64_t bytes);       /* "5.2 MB" */
struct short_text exact_size_text(uint64_t bytes); /* "256MB", which parse_size() reads back */
struct short_text count_text(uint64_t count);      /* "33,412" */

#endif
