/* A growable queue of bytes: append at the back, consume from the front. All zeroes is empty.
 * Any append may move the contents. Buffers belong to one thread. */
#ifndef HEARSAY_COMMON_BUFFER_H
#define HEARSAY_COMMON_BUFFER_H

#include <stdarg.h>

#include "common/slice.h"

struct buffer {
    char *memory;
    size_t start;
    size_t end;
    size_t capacity;
};

/* The memory held by all buffers together, and by blocks that are in transit. It counts towards the
 * `memory` ceiling. */
size_t buffers_total_bytes(void);

/* How many times any buffer has been given 128 KB or more. */
size_t buffers_large_count(void);

void buffer_grow(struct buffer *buffer, size_t extra);
void buffer_free(struct buffer *buffer);

/* Gives back memory when the buffer holds far less than it has room for. */
void buffer_trim(struct buffer *buffer);

void buffer_printf(struct buffer *buffer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));

/* The contents as a C string, valid until the next append. */
const char *buffer_text(struct buffer *buffer);

static inline size_t buffer_length(const struct buffer *buffer)
{
    return buffer->end - buffer->start;
}

static inline struct slice buffer_slice(const struct buffer *buffer)
{
    if (buffer->memory == NULL)
        return (struct slice){"", 0};
    return (struct slice){buffer->memory + buffer->start, buffer_length(buffer)};
}

/* Returns room for `extra` bytes at the back; buffer_commit() adds those that were written. */
static inline char *buffer_reserve(struct buffer *buffer, size_t extra)
{
    if (buffer->capacity - buffer->end <= extra)
        buffer_grow(buffer, extra);
    return buffer->memory + buffer->end;
}

static inline void buffer_commit(struct buffer *buffer, size_t length)
{
    buffer->end += length;
}

static inline void buffer_append(struct buffer *buffer, const void *data, size_t length)
{
    if (length == 0)
        return;
    memcpy(buffer_reserve(buffer, length), data, length);
    buffer->end += length;
}

static inline void buffer_add(struct buffer *buffer, struct slice bytes)
{
    buffer_append(buffer, bytes.data, bytes.length);
}

static inline void buffer_add_text(struct buffer *buffer, const char *text)
{
    buffer_add(buffer, slice_of(text));
}

static inline void buffer_clear(struct buffer *buffer)
{
    buffer->start = buffer->end = 0;
}

/* The consumed bytes stay readable until the next append. */
static inline void buffer_consume(struct buffer *buffer, size_t length)
{
    buffer->start += length;
    if (buffer->start == buffer->end)
        buffer_clear(buffer);
}

#endif
