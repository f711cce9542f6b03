/* What one operation may cost. Some can go through far more than any value holds, by naming a key
 * many times or comparing its elements again and again, and a node that is held up is taken for
 * dead. They count their work as they go, and fail before they have changed anything. */
#ifndef HEARSAY_NODE_OPS_WORK_H
#define HEARSAY_NODE_OPS_WORK_H

#include "node/ops/keyspace.h"

enum {
    WORK_ELEMENTS_MAX = 1 << 21,
    WORK_BYTES_MAX = 256 << 20, /* or WORK_VALUES_MAX times `max_value`, if that is more */
    WORK_VALUES_MAX = 4,
    WORK_SCRATCH_BYTES = 512 << 10, /* the ceiling's slack covers this much */
};

/* Counts elements that are visited, and bytes that are read. Returns false, with the status, if
 * that passes a limit or the operation has failed already. */
bool work_add(struct keyspace *keyspace, size_t elements, size_t bytes, struct result *result);

/* Whether the operation has done enough for one page, and should leave the rest to the next. */
bool work_fills_page(const struct keyspace *keyspace);

/* As glob_matches() and compare_bytes(). After a failure, they give false and 0. */
bool work_matches(struct keyspace *keyspace, struct slice pattern, struct slice text,
                  struct result *result);
int work_compare(struct keyspace *keyspace, struct slice a, struct slice b, struct result *result);

/* Has the store give way to `bytes` of scratch memory, which is all that the operation will then
 * hold. Returns true if what was looked up before is void. A store that does not evict has left
 * room for four values, so an operation must stay within that. */
bool work_make_room(struct keyspace *keyspace, size_t bytes);

#endif
