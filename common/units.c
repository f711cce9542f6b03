#include "common/units.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/alloc.h"

struct unit {
    const char *name;
    uint64_t scale;
};

#define KB (UINT64_C(1) << 10)
#define MB (UINT64_C(1) << 20)
#define GB (UINT64_C(1) << 30)
#define TB (UINT64_C(1) << 40)

static const struct unit size_units[] = {
    {"", 1},     {"b", 1},  {"k", KB},  {"kb", KB},  {"kib", KB}, {"m", MB},  {"mb", MB},
    {"mib", MB}, {"g", GB}, {"gb", GB}, {"gib", GB}, {"t", TB},   {"tb", TB}, {"tib", TB},
};
static const struct unit duration_units[] = {
    {"", 1000}, {"ms", 1}, {"s", 1000}, {"m", 60000}, {"h", 3600000}, {"d", 86400000},
};
static const char *const size_names[] = {"B", "KB", "MB", "GB", "TB"};

bool parse_unsigned(struct slice text, uint64_t *value)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < text.length; i++) {
        unsigned digit = (unsigned)(text.data[i] - '0');
        if (digit > 9 || __builtin_mul_overflow(sum, 10, &sum) ||
            __builtin_add_overflow(sum, digit, &sum))
            return false;
    }
    *value = sum;
    return text.length > 0;
}

bool parse_integer(struct slice text, int64_t *value)
{
    bool negative = text.length > 0 && text.data[0] == '-';
    struct slice digits = negative ? slice_from(text, 1) : text;
    uint64_t magnitude;
    if (!parse_unsigned(digits, &magnitude) || (digits.data[0] == '0' && text.length > 1) ||
        magnitude > (uint64_t)INT64_MAX + negative)
        return false;
    *value = (int64_t)(negative ? 0 - magnitude : magnitude);
    return true;
}

bool parse_float(struct slice text, long double *value)
{
    char copy[5 << 10];
    char *end;
    if (text.length == 0 || text.length >= sizeof copy || isspace((unsigned char)text.data[0]))
        return false;
    memcpy(copy, text.data, text.length);
    copy[text.length] = '\0';
    errno = 0;
    *value = strtold(copy, &end);
    bool is_out_of_range = errno == ERANGE && (isinf(*value) || *value == 0);
    return end == copy + text.length && !is_out_of_range && !isnan(*value);
}

void format_float(struct buffer *out, long double value)
{
    size_t start = buffer_length(out);
    buffer_printf(out, "%.17Lf", value);
    while (out->memory[out->end - 1] == '0')
        out->end--;
    out->end -= out->memory[out->end - 1] == '.';
    if (slice_equal(slice_from(buffer_slice(out), start), slice_of("-0"))) {
        out->end -= 2;
        buffer_add_text(out, "0");
    }
}

static struct slice take_digits(const char **text)
{
    struct slice digits = {*text, strspn(*text, "0123456789")};
    *text += digits.length;
    return digits;
}

static bool parse_scaled(const char *text, const struct unit *units, size_t count, uint64_t *value)
{
    enum {
        DECIMALS_MAX = 6
    };
    uint64_t whole;
    uint64_t fraction = 0;
    uint64_t divisor = 1;
    if (!parse_unsigned(take_digits(&text), &whole))
        return false;
    if (*text == '.') {
        text++;
        struct slice decimals = take_digits(&text);
        if (decimals.length > DECIMALS_MAX || !parse_unsigned(decimals, &fraction))
            return false;
        for (size_t i = 0; i < decimals.length; i++)
            divisor *= 10;
    }
    text += strspn(text, " ");
    for (size_t i = 0; i < count; i++) {
        if (strcasecmp(text, units[i].name) == 0)
            return !__builtin_mul_overflow(whole, units[i].scale, &whole) &&
                   !__builtin_add_overflow(whole, fraction * units[i].scale / divisor, value);
    }
    return false;
}

bool parse_size(const char *text, uint64_t *bytes)
{
    return parse_scaled(text, size_units, COUNT_OF(size_units), bytes);
}

bool parse_duration(const char *text, uint64_t *ms)
{
    return parse_scaled(text, duration_units, COUNT_OF(duration_units), ms);
}

size_t format_unsigned(char out[INTEGER_TEXT_MAX], uint64_t value)
{
    size_t length = 1;
    for (uint64_t rest = value; rest >= 10; rest /= 10)
        length++;
    for (size_t i = length; i-- > 0; value /= 10)
        out[i] = (char)('0' + value % 10);
    return length;
}

size_t format_integer(char out[INTEGER_TEXT_MAX], int64_t value)
{
    if (value >= 0)
        return format_unsigned(out, (uint64_t)value);
    char digits[INTEGER_TEXT_MAX];
    size_t length = format_unsigned(digits, 0 - (uint64_t)value);
    out[0] = '-';
    memcpy(out + 1, digits, length);
    return length + 1;
}

struct short_text size_text(uint64_t bytes)
{
    struct short_text out;
    double amount = (double)bytes;
    size_t unit = 0;
    for (; amount >= 1000 && unit + 1 < COUNT_OF(size_names); unit++)
        amount /= 1024;
    snprintf(out.text, sizeof out.text, "%.*f %s", unit > 0, amount, size_names[unit]);
    return out;
}

struct short_text exact_size_text(uint64_t bytes)
{
    struct short_text out;
    size_t unit = 0;
    for (; bytes > 0 && bytes % 1024 == 0 && unit + 1 < COUNT_OF(size_names); unit++)
        bytes /= 1024;
    snprintf(out.text, sizeof out.text, "%" PRIu64 "%s", bytes, size_names[unit]);
    return out;
}

struct short_text count_text(uint64_t count)
{
    struct short_text out = {{0}};
    char digits[INTEGER_TEXT_MAX];
    size_t length = format_unsigned(digits, count);
    for (size_t i = 0, at = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            out.text[at++] = ',';
        out.text[at++] = digits[i];
    }
    return out;
}
