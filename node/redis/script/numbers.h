/* Between Lua's numbers and the machine's, for replies and for the libraries that pack bytes. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_NUMBERS_H
#define HEARSAY_NODE_REDIS_SCRIPT_NUMBERS_H

#include <math.h>
#include <stdio.h>

#include "common/units.h"

enum {
    NUMBER_TEXT_MAX = 32
};

/* What does not fit becomes INT64_MIN, as it does in Redis on x86. */
static inline int64_t number_truncated(double number)
{
    return fabs(number) < 0x1p63 ? (int64_t)number : INT64_MIN;
}

/* As "%.*g" does, for up to 17 digits, but several times faster for a whole number. */
static inline struct slice number_format(char text[NUMBER_TEXT_MAX], double number, int digits)
{
    int64_t whole = number_truncated(number);
    size_t length = whole != 0 && (double)whole == number ? format_integer(text, whole) : SIZE_MAX;
    if (length > (size_t)digits)
        length = (size_t)snprintf(text, NUMBER_TEXT_MAX, "%.*g", digits, number);
    return (struct slice){text, length};
}

/* The low 64 bits of an integer of any length. */
static inline uint64_t number_bits(struct slice bytes, bool is_big_endian)
{
    uint64_t bits = 0;
    for (size_t i = 0; i < bytes.length; i++)
        bits = bits << 8 | (unsigned char)bytes.data[is_big_endian ? i : bytes.length - 1 - i];
    return bits;
}

/* These read the bits of a value that is `size` bytes long. */
static inline int64_t number_signed(uint64_t bits, size_t size)
{
    uint64_t sign = size > 0 && size < sizeof bits ? UINT64_C(1) << (8 * size - 1) : 0;
    return (int64_t)((bits ^ sign) - sign);
}

static inline double number_real(uint64_t bits, size_t size)
{
    float narrow;
    double wide;
    memcpy(&narrow, &(uint32_t){(uint32_t)bits}, sizeof narrow);
    memcpy(&wide, &bits, sizeof wide);
    return size == sizeof narrow ? narrow : wide;
}

#endif
