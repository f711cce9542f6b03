/* Allocation that ends the process on failure. Every size that a client or peer can choose is
 * checked against a limit first, so a failure here means that the host itself has no memory. */
#ifndef HEARSAY_COMMON_ALLOC_H
#define HEARSAY_COMMON_ALLOC_H

#include <stdbool.h>
#include <stddef.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CONTAINER_OF(pointer, type, field)                                                         \
    ((type *)(void *)((char *)(pointer)-offsetof(type, field)))

_Noreturn void out_of_memory(size_t bytes);

void *must_malloc(size_t bytes) __attribute__((returns_nonnull));
void *must_calloc(size_t count, size_t size) __attribute__((returns_nonnull));
void *must_realloc(void *memory, size_t count, size_t size) __attribute__((returns_nonnull));
char *must_strndup(const char *text, size_t length) __attribute__((returns_nonnull));
char *must_strdup(const char *text) __attribute__((returns_nonnull));

/* Returns `array`, moved if need be so that it has room for `count + 1` elements. */
void *must_grow(void *array, size_t count, size_t *capacity, size_t size)
    __attribute__((returns_nonnull));

/* Zeroed pages straight from the kernel, which become resident when touched, or now if `is_eager`.
 */
void *must_map(size_t bytes, bool is_eager) __attribute__((returns_nonnull));
void unmap(void *memory, size_t bytes);

#endif
