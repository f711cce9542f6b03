/* Matching keys against a pattern, as Redis's KEYS does: * ? [a-z] [^a] and \ to escape. */
#ifndef HEARSAY_COMMON_GLOB_H
#define HEARSAY_COMMON_GLOB_H

#include "common/slice.h"

enum {
    PATTERN_BYTES_MAX = 4096
};

/* Takes at most the product of the two lengths, whatever the pattern. */
bool glob_matches(struct slice pattern, struct slice text);

/* The same, but it counts the bytes of the pattern that it passes in `steps`. Once those are over
 * `steps_max` it gives up, and the answer means nothing. */
bool glob_matches_within(struct slice pattern, struct slice text, size_t steps_max, size_t *steps);

/* The same for a channel and one of many patterns, which share `steps_left`. Once that is 0, the
 * answer means nothing. As in Redis, not even "*" matches an empty channel. */
bool glob_matches_spending(struct slice pattern, struct slice text, size_t *steps_left);

#endif
