#include "common/glob.h"

#include <stdint.h>

#include "common/alloc.h"

enum {
    STEPS_PER_PATTERN = 8 /* what it costs to fetch and start one */
};

/* `*at` is just past the "[", and ends up past the "]". A set that is never closed runs to the end.
 */
static bool set_matches(struct slice pattern, size_t *at, unsigned char byte)
{
    const unsigned char *p = (const unsigned char *)pattern.data;
    size_t i = *at;
    bool is_negated = i < pattern.length && p[i] == '^';
    bool is_in = false;
    for (i += is_negated; i < pattern.length && p[i] != ']'; i++) {
        if (p[i] == '\\' && i + 1 < pattern.length) {
            is_in |= p[++i] == byte;
        } else if (i + 2 < pattern.length && p[i + 1] == '-') {
            is_in |= byte >= MIN(p[i], p[i + 2]) && byte <= MAX(p[i], p[i + 2]);
            i += 2;
        } else {
            is_in |= p[i] == byte;
        }
    }
    *at = MIN(i + 1, pattern.length);
    return is_in != is_negated;
}

/* Matches one byte against the element at `*at`, which is not a star, and moves past the element.
 */
static bool element_matches(struct slice pattern, size_t *at, char byte)
{
    char first = pattern.data[(*at)++];
    if (first == '[')
        return set_matches(pattern, at, (unsigned char)byte);
    if (first == '\\' && *at < pattern.length)
        return pattern.data[(*at)++] == byte;
    return first == '?' || first == byte;
}

/* Only the latest star is ever gone back to: whatever an earlier one could take, it can too. */
bool glob_matches_within(struct slice pattern, struct slice text, size_t steps_max, size_t *steps)
{
    *steps = 0;
    /* As in Redis, where not even "**" matches an empty key. */
    if (text.length == 0)
        return pattern.length == 0 || slice_equal(pattern, slice_of("*"));
    size_t p = 0;
    size_t after_star = SIZE_MAX;
    size_t star_end = 0;
    size_t t = 0;
    size_t retraced = 0;
    while (t < text.length && retraced <= steps_max) {
        if (p < pattern.length && pattern.data[p] == '*') {
            after_star = ++p;
            star_end = t;
            if (p == pattern.length)
                t = text.length;
        } else if (p < pattern.length && element_matches(pattern, &p, text.data[t])) {
            t++;
        } else if (after_star != SIZE_MAX) {
            retraced += p - after_star;
            p = after_star;
            t = ++star_end;
        } else {
            break;
        }
    }
    while (p < pattern.length && pattern.data[p] == '*')
        p++;
    *steps = retraced + p;
    return t == text.length && p == pattern.length;
}

bool glob_matches(struct slice pattern, struct slice text)
{
    return glob_matches_within(pattern, text, SIZE_MAX, &(size_t){0});
}

bool glob_matches_spending(struct slice pattern, struct slice text, size_t *steps_left)
{
    size_t steps = 0;
    bool matches = *steps_left > 0 && (text.length > 0 || pattern.length == 0) &&
                   glob_matches_within(pattern, text, *steps_left, &steps);
    *steps_left -= MIN(steps + STEPS_PER_PATTERN, *steps_left);
    return matches;
}
