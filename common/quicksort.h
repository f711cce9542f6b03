/* Sorting in place. Unlike qsort(), it allocates nothing, and can sort just a part. */
#ifndef HEARSAY_COMMON_QUICKSORT_H
#define HEARSAY_COMMON_QUICKSORT_H

#include <stddef.h>
#include <stdint.h>

struct sortable {
    void *all;
    size_t count;
    size_t size; /* of each, a multiple of 8 */
    /* To give up, it may return 0 from some call on. The order is then unspecified. */
    int (*compare)(void *context, const void *a, const void *b);
    void *context;
};

/* Puts in the `count` places from `first` what a whole sort would put there. Pivots are random, so
 * no input is slow. */
void quicksort(const struct sortable *array, size_t first, size_t count, uint64_t *random);

#endif
