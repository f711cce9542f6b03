#include "common/alloc.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

void out_of_memory(size_t bytes)
{
    fprintf(stderr, "the host is out of memory (wanted %zu more bytes)\n", bytes);
    abort();
}

void *must_malloc(size_t bytes)
{
    return must_realloc(NULL, bytes, 1);
}

void *must_calloc(size_t count, size_t size)
{
    void *memory = calloc(MAX(count, 1), size);
    if (memory == NULL)
        out_of_memory(count * size);
    return memory;
}

void *must_realloc(void *memory, size_t count, size_t size)
{
    size_t bytes;
    if (__builtin_mul_overflow(count, size, &bytes))
        out_of_memory(SIZE_MAX);
    void *moved = realloc(memory, MAX(bytes, 1));
    if (moved == NULL)
        out_of_memory(bytes);
    return moved;
}

char *must_strndup(const char *text, size_t length)
{
    char *copy = must_malloc(length + 1);
    if (length > 0)
        memcpy(copy, text, length);
    copy[length] = '\0';
    return copy;
}

char *must_strdup(const char *text)
{
    return must_strndup(text, strlen(text));
}

void *must_grow(void *array, size_t count, size_t *capacity, size_t size)
{
    if (array != NULL && count < *capacity)
        return array;
    *capacity = MAX(count * 2, 4);
    return must_realloc(array, *capacity, size);
}

void *must_map(size_t bytes, bool is_eager)
{
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | (is_eager ? MAP_POPULATE : 0), -1, 0);
    if (memory == MAP_FAILED)
        out_of_memory(bytes);
    return memory;
}

void unmap(void *memory, size_t bytes)
{
    /* The kernel refuses to split a mapping beyond vm.max_map_count, but still takes the pages. */
    if (munmap(memory, bytes) != 0)
        madvise(memory, bytes, MADV_DONTNEED);
}
