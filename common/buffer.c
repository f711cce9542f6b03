#include "common/buffer.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/block.h"

enum {
    CAPACITY_MIN = 64,
    DOUBLING_MAX = 1 << 20, /* larger buffers grow by an eighth, to stay near what they hold */
    TRIM_MIN = 4096,
    LARGE_BYTES = 128 << 10,
#ifdef __SANITIZE_ADDRESS__
    SPARES_MAX = 1, /* so that most uses after a free are still caught */
#else
    SPARES_MAX = 16,
#endif
};

static size_t total_bytes;
static size_t large_count;

/* Freed memory of CAPACITY_MIN bytes. A transaction or script makes and frees several such buffers,
 * and malloc() would be a twentieth of its cost. */
static char *spares[SPARES_MAX];
static size_t spare_count;

size_t buffers_large_count(void)
{
    return large_count;
}

size_t buffers_total_bytes(void)
{
    return total_bytes + blocks_unpaid_bytes();
}

static void move_to_front(struct buffer *buffer)
{
    if (buffer->start == 0)
        return;
    memmove(buffer->memory, buffer->memory + buffer->start, buffer_length(buffer));
    buffer->end -= buffer->start;
    buffer->start = 0;
}

static void resize(struct buffer *buffer, size_t capacity)
{
    if (capacity > buffer->capacity)
        blocks_give_back(capacity - buffer->capacity);
    buffer->memory = must_realloc(buffer->memory, capacity, 1);
    total_bytes += capacity - buffer->capacity;
    large_count += capacity >= LARGE_BYTES;
    buffer->capacity = capacity;
}

void buffer_grow(struct buffer *buffer, size_t extra)
{
    if (buffer->capacity == 0 && extra < CAPACITY_MIN && spare_count > 0) {
        *buffer = (struct buffer){.memory = spares[--spare_count], .capacity = CAPACITY_MIN};
        total_bytes += CAPACITY_MIN;
        return;
    }
    move_to_front(buffer);
    size_t needed = buffer->end + extra + 1;
    /* The spare eighth keeps a nearly full queue from being moved on every append. */
    size_t wanted = needed + buffer->end / 8;
    if (wanted > buffer->capacity)
        resize(buffer, MAX(wanted, MAX(MIN(buffer->capacity * 2, DOUBLING_MAX), CAPACITY_MIN)));
}

void buffer_free(struct buffer *buffer)
{
    total_bytes -= buffer->capacity;
    if (buffer->capacity == CAPACITY_MIN && spare_count < SPARES_MAX)
        spares[spare_count++] = buffer->memory;
    else if (buffer->memory != NULL)
        free(buffer->memory);
    *buffer = (struct buffer){0};
}

void buffer_trim(struct buffer *buffer)
{
    size_t length = buffer_length(buffer);
    if (length == 0) {
        buffer_free(buffer);
    } else if (buffer->capacity > TRIM_MIN && length < buffer->capacity / 4) {
        move_to_front(buffer);
        resize(buffer, length * 2);
    }
}

void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
{
    va_list again;
    va_copy(again, arguments);
    int length = vsnprintf(NULL, 0, format, again);
    va_end(again);
    if (length <= 0)
        return;
    size_t room = (size_t)length + 1;
    vsnprintf(buffer_reserve(buffer, room), room, format, arguments);
    buffer_commit(buffer, (size_t)length);
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(buffer, format, arguments);
    va_end(arguments);
}

const char *buffer_text(struct buffer *buffer)
{
    *buffer_reserve(buffer, 1) = '\0';
    return buffer->memory + buffer->start;
}
