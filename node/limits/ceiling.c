#include "node/limits/ceiling.h"

#include <fcntl.h>
#include <malloc.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/alloc.h"
#include "common/block.h"
#include "common/buffer.h"
#include "common/name_table.h"

enum {
    /* The program, its libraries and an idle ZeroMQ come on top of `memory`. */
    BASE_BYTES = 8 << 20,
    /* With a tenth of `memory`, how far the process may go over for a moment. */
    SLACK_BYTES = 4 << 20,
    GROWTH_BYTES_MAX = 512 << 10, /* that is left for the end of the turn */
    VALUES_IN_TRANSIT = 4,
    TRIM_BYTES = 2 << 20,
    HEAP_BLOCK_BYTES_MAX = 2 << 20,
    HEADROOM_DIVISOR = 64,
    FREEING_MEASURES = 15,
    QUIET_MEASURES = 10, /* after which freed buffers are no longer expected to be used again */
};

size_t ceiling_headroom(size_t memory_bytes, bool evicts)
{
    return evicts ? memory_bytes / HEADROOM_DIVISOR : 0;
}

static size_t beyond_slack(size_t bytes, size_t memory_bytes)
{
    return bytes - MIN(bytes, memory_bytes / 10 + SLACK_BYTES);
}

/* A store that evicts makes room only after a value has been read into a buffer, so the slack
 * must cover one value; what it cannot cover comes off the limit. A store that does not evict
 * never makes room, so it must stay out of all that buffers may come to need beyond the slack. */
void ceiling_init(struct ceiling *ceiling, struct store *store, struct ceiling_options options)
{
    *ceiling = (struct ceiling){.store = store,
                                .memory_bytes = options.memory_bytes,
                                .client_bytes = options.client_bytes,
                                .statm = -1};
    size_t headroom = ceiling_headroom(options.memory_bytes, options.evicts);
    if (options.evicts)
        ceiling->memory_bytes +=
            headroom - beyond_slack(options.max_value + headroom, options.memory_bytes);
    else
        ceiling->reserved_bytes = beyond_slack(
            options.client_bytes + VALUES_IN_TRANSIT * options.max_value, options.memory_bytes);
        /* A sanitizer's own memory would leave the store nothing. */
#ifndef __SANITIZE_ADDRESS__
    ceiling->statm = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
#endif
#ifdef __GLIBC__
    mallopt(M_MMAP_THRESHOLD, HEAP_BLOCK_BYTES_MAX);
    mallopt(M_TRIM_THRESHOLD,
            (int)MIN(MAX(options.memory_bytes / 32, (size_t)2 * HEAP_BLOCK_BYTES_MAX), INT32_MAX));
#endif
}

void ceiling_destroy(struct ceiling *ceiling)
{
    if (ceiling->statm >= 0)
        close(ceiling->statm);
}

static size_t heap_bytes(void)
{
    return buffers_total_bytes() + name_tables_total_bytes();
}

/* The store always keeps an eighth, so that a burst of buffers cannot empty the cache. */
void ceiling_apply(struct ceiling *ceiling)
{
    ceiling->buffer_bytes = heap_bytes() + ceiling->socket_bytes;
    size_t others =
        ceiling->buffer_bytes + MAX(ceiling->unaccounted_bytes, BASE_BYTES) - BASE_BYTES;
    others = MAX(others, ceiling->reserved_bytes);
    store_set_limit(ceiling->store,
                    ceiling->memory_bytes - MIN(others, ceiling->memory_bytes / 8 * 7));
}

void ceiling_make_room(struct ceiling *ceiling, size_t bytes)
{
    if (heap_bytes() + ceiling->socket_bytes + bytes <= ceiling->buffer_bytes + GROWTH_BYTES_MAX)
        return;
    ceiling_apply(ceiling);
    store_make_room(ceiling->store, bytes);
}

size_t ceiling_used_bytes(const struct ceiling *ceiling)
{
    return store_stats(ceiling->store).bytes + heap_bytes();
}

static size_t read_unaccounted(const struct ceiling *ceiling)
{
    char text[128] = {0};
    if (pread(ceiling->statm, text, sizeof text - 1, 0) <= 0)
        return 0;
    size_t resident = strtoul(text + strcspn(text, " "), NULL, 10) * (size_t)getpagesize();
    size_t accounted = ceiling_used_bytes(ceiling) + blocks_freed_bytes();
    return resident - MIN(accounted, resident);
}

/* Fresh pages cost far more than the requests that use them, so the heap keeps what large buffers
 * leave for as long as those keep coming and the store has no use for the memory. */
static bool is_worth_keeping(struct ceiling *ceiling)
{
    size_t made = buffers_large_count();
    ceiling->quiet_measures = made == ceiling->large_buffers ? ceiling->quiet_measures + 1 : 0;
    ceiling->large_buffers = made;
    return ceiling->quiet_measures < QUIET_MEASURES &&
           ceiling_used_bytes(ceiling) + ceiling->unaccounted_bytes < ceiling->memory_bytes / 4 * 3;
}

void ceiling_expect_freeing(struct ceiling *ceiling)
{
    ceiling->measures_to_trim = FREEING_MEASURES;
}

size_t ceiling_client_bytes(const struct ceiling *ceiling)
{
    size_t taken = store_stats(ceiling->store).bytes + ceiling->socket_bytes;
    return MAX(ceiling->client_bytes,
               (ceiling->memory_bytes - MIN(taken, ceiling->memory_bytes)) / 2);
}

void ceiling_measure(struct ceiling *ceiling)
{
    ceiling->unaccounted_bytes = read_unaccounted(ceiling);
    ceiling->untrimmed_bytes = MIN(ceiling->untrimmed_bytes, ceiling->unaccounted_bytes);
    bool is_trim_due = ceiling->measures_to_trim == 1;
    ceiling->measures_to_trim -= ceiling->measures_to_trim > 0;
    if (is_worth_keeping(ceiling) && !is_trim_due)
        return;
#ifdef __GLIBC__
    if (is_trim_due || ceiling->unaccounted_bytes > ceiling->untrimmed_bytes + TRIM_BYTES) {
        malloc_trim(0);
        ceiling->untrimmed_bytes = ceiling->unaccounted_bytes = read_unaccounted(ceiling);
    }
#endif
}
