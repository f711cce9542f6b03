/* The positions whose locks the store holds. A lock is an item in LOCK_DATABASE, so it is copied,
 * handed over and merged like any other. This table finds them without a search of the index. */
#ifndef HEARSAY_NODE_STORE_LOCKS_H
#define HEARSAY_NODE_STORE_LOCKS_H

#include <stddef.h>
#include <stdint.h>
#include <sys/queue.h>

struct held_lock {
    uint32_t position;
    int item_count;   /* two for the moment in which one replaces another */
    int64_t since_ms; /* when its item was last written here */
    int64_t quiet_ms; /* for recovery, which leaves it alone until then */
    struct held_lock *next_in_bucket;
    LIST_ENTRY(held_lock) link;
};

/* All zeroes is empty. */
struct locks {
    struct held_lock **buckets;
    LIST_HEAD(, held_lock) all;
    size_t bytes; /* of their items' values */
};

/* NULL if it is not locked. */
struct held_lock *locks_find(const struct locks *locks, uint32_t position);

/* `change` is 1 for an item that enters the index, and -1 for one that leaves. */
void locks_count(struct locks *locks, uint32_t position, size_t bytes, int change, int64_t now_ms);
void locks_free(struct locks *locks);

#endif
