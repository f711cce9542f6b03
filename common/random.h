/* A small seeded generator (SplitMix64), so that equal seeds replay equal runs. Not for secrets. */
#ifndef HEARSAY_COMMON_RANDOM_H
#define HEARSAY_COMMON_RANDOM_H

#include <stdint.h>

/* Spreads every bit of `value` over the result. */
static inline uint64_t mix64(uint64_t value)
{
    value = (value ^ (value >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ (value >> 27)) * UINT64_C(0x94d049bb133111eb);
    return value ^ (value >> 31);
}

static inline uint64_t random_next(uint64_t *state)
{
    return mix64(*state += UINT64_C(0x9e3779b97f4a7c15));
}

/* From 0 to `bound` - 1. */
static inline uint32_t random_below(uint64_t *state, uint64_t bound)
{
    return (uint32_t)((random_next(state) >> 32) * bound >> 32);
}

#endif
