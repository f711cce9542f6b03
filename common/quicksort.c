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

/* Returns where the pivot and its equals end up. */
static struct run partition(const struct sortable *array, struct run run, uint64_t *random)
{
    struct run equal = {run.first, run.first + 1};
    swap(array, run.first, run.first + random_below(random, run.end - run.first));
    while (equal.end < run.end) {
        int order = array->compare(array->context, at(array, equal.end), at(array, equal.first));
        if (order < 0)
            swap(array, equal.first++, equal.end++);
        else if (order > 0)
            swap(array, equal.end, --run.end);
        else
            equal.end++;
    }
    return equal;
}

void quicksort(const struct sortable *array, size_t first, size_t count, uint64_t *random)
{
    struct run waiting[WAITING_MAX] = {{0, array->count}};
    for (size_t depth = count > 0; depth > 0;) {
        struct run run = waiting[--depth];
        if (run.end - run.first < 2 || run.end <= first || run.first >= first + count)
            continue;
        struct run equal = partition(array, run, random);
        struct run below = {run.first, equal.first};
        struct run above = {equal.end, run.end};
        bool is_below_shorter = below.end - below.first < above.end - above.first;
        waiting[depth++] = is_below_shorter ? above : below;
        waiting[depth++] = is_below_shorter ? below : above;
    }
}
