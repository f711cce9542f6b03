#include "node/store/locks.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/random.h"

enum {
    BUCKETS = 4096
};

static struct held_lock **link_to(const struct locks *locks, uint32_t position)
{
    struct held_lock **link = &locks->buckets[mix64(position) % BUCKETS];
    while (*link != NULL && (*link)->position != position)
        link = &(*link)->next_in_bucket;
    return link;
}

struct held_lock *locks_find(const struct locks *locks, uint32_t position)
{
    return LIST_EMPTY(&locks->all) ? NULL : *link_to(locks, position);
}

void locks_count(struct locks *locks, uint32_t position, size_t bytes, int change, int64_t now_ms)
{
    if (locks->buckets == NULL)
        locks->buckets = must_calloc(BUCKETS, sizeof(struct held_lock *));
    struct held_lock **link = link_to(locks, position);
    struct held_lock *lock = *link;
    if (lock == NULL) {
        lock = *link = must_malloc(sizeof *lock);
        *lock = (struct held_lock){.position = position};
        LIST_INSERT_HEAD(&locks->all, lock, link);
    }
    locks->bytes += (size_t)change * bytes;
    lock->since_ms = now_ms;
    lock->item_count += change;
    if (lock->item_count > 0)
        return;
    *link = lock->next_in_bucket;
    LIST_REMOVE(lock, link);
    free(lock);
}

void locks_free(struct locks *locks)
{
    for (struct held_lock *lock = LIST_FIRST(&locks->all), *next; lock != NULL; lock = next) {
        next = LIST_NEXT(lock, link);
        free(lock);
    }
    free(locks->buckets);
}
