/* Matching keys against a pattern, as Redis's KEYS does: * ? [a-z] [^a] and \ to escape. */
#ifndef HEARSAY_COMMON_GLOB_H
#define HEARSAY_COMMON_GLOB_H

#include "common/slice.h"

enum {
    PATTERN_BYTES_MAX = 4096
};

/* Takes at most the product of the two lengths, whatever the pattern. */
bool glob_matches(struct slice pattern, struct slice text);

#endif
