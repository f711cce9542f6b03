#include "common/quicksort.h"

#include <stdbool.h>
#include <string.h>

#include "common/random.h"

enum {
    WAITING_MAX = 64 /* the shorter side goes first, so each run that waits halves the work */
};

struct run {
    size_t first;
    size_t end;
};

static char *at(const struct sortable *array, size_t place)
{
    return (char *)array->all + place * array->size;
}

static void swap(const struct sortable *array, size_t a, size_t b)
{
    char *left = at(array, a);
    char *right = at(array, b);
    for (size_t i = 0, size = array->size; i < size; i += sizeof(uint64_t)) {
        uint64_t words[2];
        memcpy(&words[0], left + i, sizeof *words);
        memcpy(&words[1], right + i, sizeof *words);
        memcpy(left + i, &words[1], sizeof *words);
        memcpy(right + i, &words[0], sizeof *words);
    }
}

/* Returns where the pivot ends up. Its equals are shared between the two sides. */
static size_t partition(const struct sortable *array, struct run run, uint64_t *random)
{
    swap(array, run.first, run.first + random_below(random, run.end - run.first));
    const char *pivot = at(array, run.first);
    size_t low = run.first + 1;
    size_t high = run.end - 1;
    for (;; swap(array, low++, high--)) {
        while (low <= high && array->compare(array->context, at(array, low), pivot) < 0)
            low++;
        while (low < high && array->compare(array->context, at(array, high), pivot) > 0)
            high--;
        if (low >= high)
            break;
    }
    swap(array, run.first, low - 1);
    return low - 1;
}

void quicksort(const struct sortable *array, size_t first, size_t count, uint64_t *random)
{
    struct run waiting[WAITING_MAX] = {{0, array->count}};
    for (size_t depth = count > 0; depth > 0;) {
        struct run run = waiting[--depth];
        if (run.end - run.first < 2 || run.end <= first || run.first >= first + count)
            continue;
        size_t pivot = partition(array, run, random);
        struct run below = {run.first, pivot};
        struct run above = {pivot + 1, run.end};
        bool is_below_shorter = pivot - run.first < run.end - pivot;
        waiting[depth++] = is_below_shorter ? above : below;
        waiting[depth++] = is_below_shorter ? below : above;
    }
}
