#include "node/ops/work.h"

#include "common/alloc.h"
#include "common/elements.h"
#include "common/glob.h"

enum {
    GLOB_STEP_BYTES = 4, /* a step of matching takes about as long as reading so many */
    PAGE_DIVISOR = 4,
    COMPARED_BYTES = 256, /* at a time */
};

static size_t bytes_max(const struct keyspace *keyspace)
{
    return MAX(WORK_BYTES_MAX, WORK_VALUES_MAX * keyspace->max_value);
}

bool work_add(struct keyspace *keyspace, size_t elements, size_t bytes, struct result *result)
{
    if (status_is_failure(result->status))
        return false;
    keyspace->work.elements += elements;
    keyspace->work.bytes += bytes;
    if (keyspace->work.elements > WORK_ELEMENTS_MAX)
        result->status = STATUS_TOO_MANY_ELEMENTS;
    else if (keyspace->work.bytes > bytes_max(keyspace))
        result->status = STATUS_TOO_MANY_BYTES;
    return !status_is_failure(result->status);
}

bool work_fills_page(const struct keyspace *keyspace)
{
    return keyspace->work.bytes > bytes_max(keyspace) / PAGE_DIVISOR;
}

bool work_matches(struct keyspace *keyspace, struct slice pattern, struct slice text,
                  struct result *result)
{
    if (status_is_failure(result->status))
        return false;
    size_t steps_max = (bytes_max(keyspace) - keyspace->work.bytes) / GLOB_STEP_BYTES;
    size_t steps;
    bool matches = glob_matches_within(pattern, text, steps_max, &steps);
    return work_add(keyspace, 0, steps * GLOB_STEP_BYTES, result) && matches;
}

/* Only a long beginning that the two share is counted: the rest costs no more than a visit. */
int work_compare(struct keyspace *keyspace, struct slice a, struct slice b, struct result *result)
{
    if (status_is_failure(result->status))
        return 0;
    size_t same = 0;
    while (same + COMPARED_BYTES <= MIN(a.length, b.length) &&
           memcmp(a.data + same, b.data + same, COMPARED_BYTES) == 0)
        same += COMPARED_BYTES;
    if (same == 0)
        return compare_bytes(a, b);
    work_add(keyspace, 0, same, result);
    return compare_bytes(slice_from(a, same), slice_from(b, same));
}

bool work_make_room(struct keyspace *keyspace, size_t bytes)
{
    if (bytes <= WORK_SCRATCH_BYTES || !store_space(keyspace->store).evicts)
        return false;
    store_make_room(keyspace->store, bytes);
    return true;
}
