/* Collections with bytes that a faulty peer could send, for the unit tests and the fuzzer. */
#ifndef HEARSAY_TESTS_UNIT_DAMAGE_H
#define HEARSAY_TESTS_UNIT_DAMAGE_H

#include "common/slice.h"

/* The first two bytes of `plan` pick a type and a size. Each three after them overwrite one byte of
 * that collection, which is then read and changed in every way. Returns whether it was found to be
 * damaged. */
bool damage_and_use(struct slice plan);

#endif
