/* Long values that a stream sends from where they lie. The stream's buffer has everything else, and
 * each loan says where in it a value belongs:
 *
 *   buffer   | record | start of a record |           | its end | record |
 *   loans                                 | a value...|
 *
 * A loan holds the value's block until the last byte is consumed, so the value stays as it was
 * whatever becomes of its item. */
#ifndef HEARSAY_CLUSTER_STREAMS_LOANS_H
#define HEARSAY_CLUSTER_STREAMS_LOANS_H

#include "common/block.h"
#include "common/buffer.h"

struct loan {
    size_t place; /* how many of the buffer's bytes come before it */
    struct slice bytes;
    struct block *block;
};

/* All zeroes is none. */
struct loans {
    struct loan *all; /* in order */
    size_t count;
    size_t capacity;
    size_t bytes;
};

void loans_add(struct loans *loans, struct loan loan);
void loans_free(struct loans *loans);

/* The bytes that are lent at places after `place`. */
size_t loans_bytes_after(const struct loans *loans, size_t place);

/* These two take the buffer and its loans as one queue. The first gives as many bytes as lie
 * together from `offset` on. */
struct slice loans_read(const struct loans *loans, const struct buffer *buffer, size_t offset);
void loans_consume(struct loans *loans, struct buffer *buffer, size_t length);

#endif
