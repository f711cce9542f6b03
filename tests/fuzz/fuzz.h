/* What libFuzzer calls in a target, and how a target tells it of a failure. */
#ifndef HEARSAY_TESTS_FUZZ_FUZZ_H
#define HEARSAY_TESTS_FUZZ_FUZZ_H

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static inline void insist(int condition, const char *what)
{
    if (condition)
        return;
    fprintf(stderr, "expected: %s\n", what);
    abort();
}

#endif
