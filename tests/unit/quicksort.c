#include "common/quicksort.h"
#include "tests/unit/unit.h"

enum {
    COUNT_MAX = 300
};

static int compare_numbers(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

/* The context is how many more calls it answers before it gives up. */
static int compare(void *context, const void *a, const void *b)
{
    size_t *left = context;
    *left -= *left > 0;
    return *left > 0 ? compare_numbers(a, b) : 0;
}

START_TEST(any_part_agrees_with_a_whole_sort_and_giving_up_loses_nothing)
{
    uint64_t random = 1;
    for (int round = 0; round < 3000; round++) {
        uint64_t ours[COUNT_MAX];
        uint64_t theirs[COUNT_MAX];
        size_t size = random_below(&random, COUNT_MAX);
        size_t first = random_below(&random, size + 1);
        size_t count = random_below(&random, size - first + 1);
        size_t calls = round % 4 == 0 ? random_below(&random, 1000) : SIZE_MAX;
        for (size_t i = 0; i < size; i++)
            ours[i] = theirs[i] = random_below(&random, 1U << round % 11);
        quicksort(&(struct sortable){ours, size, sizeof *ours, compare, &calls}, first, count,
                  &random);
        qsort(theirs, size, sizeof *theirs, compare_numbers);
        REQUIRE(calls == 0 || memcmp(ours + first, theirs + first, count * sizeof *ours) == 0);
        qsort(ours, size, sizeof *ours, compare_numbers);
        REQUIRE(memcmp(ours, theirs, size * sizeof *ours) == 0);
    }
}
END_TEST

TCase *quicksort_tests(void)
{
    return CASE_OF("quicksort", any_part_agrees_with_a_whole_sort_and_giving_up_loses_nothing);
}
