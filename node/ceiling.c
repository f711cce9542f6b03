#include "node/ceiling.h"

#include <fcntl.h>
#include <malloc.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/alloc.h"

enum {
    /* The program, its libraries and an idle ZeroMQ come on top of `memory`. */
    BASE_BYTES = 8 << 20,
    TRIM_BYTES = 2 << 20,
    HEAP_BLOCK_BYTES_MAX = 2 << 20,
};

void ceiling_init(struct ceiling *ceiling, size_t memory_bytes)
{
    *ceiling = (struct ceiling){.memory_bytes = memory_bytes, .statm = -1};
    /* A sanitizer's own memory would leave the store nothing. */
#ifndef __SANITIZE_ADDRESS__
    ceiling->statm = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
#endif
#ifdef __GLIBC__
    mallopt(M_MMAP_THRESHOLD, HEAP_BLOCK_BYTES_MAX);
    mallopt(M_TRIM_THRESHOLD, 2 * HEAP_BLOCK_BYTES_MAX);
#endif
}

void ceiling_destroy(struct ceiling *ceiling)
{
    if (ceiling->statm >= 0)
        close(ceiling->statm);
}

void ceiling_apply(const struct ceiling *ceiling, struct store *store)
{
    size_t others =
        buffers_total_bytes() + MAX(ceiling->unaccounted_bytes, BASE_BYTES) - BASE_BYTES;
    store_set_limit(store, ceiling->memory_bytes - MIN(others, ceiling->memory_bytes / 8 * 7));
}

static size_t read_unaccounted(const struct ceiling *ceiling, const struct store *store)
{
    char text[128] = {0};
    if (pread(ceiling->statm, text, sizeof text - 1, 0) <= 0)
        return 0;
    size_t resident = strtoul(text + strcspn(text, " "), NULL, 10) * (size_t)getpagesize();
    size_t accounted = store_stats(store).bytes + buffers_total_bytes();
    return resident - MIN(accounted, resident);
}

void ceiling_measure(struct ceiling *ceiling, const struct store *store)
{
    ceiling->unaccounted_bytes = read_unaccounted(ceiling, store);
    ceiling->untrimmed_bytes = MIN(ceiling->untrimmed_bytes, ceiling->unaccounted_bytes);
#ifdef __GLIBC__
    if (ceiling->unaccounted_bytes > ceiling->untrimmed_bytes + TRIM_BYTES) {
        malloc_trim(0);
        ceiling->untrimmed_bytes = ceiling->unaccounted_bytes = read_unaccounted(ceiling, store);
    }
#endif
}
