/* Records, the unit of everything on the wire: a msgpack `bin 32` that holds a type and then the
 * fields, as plain msgpack values. The length in front lets a reader skip types and trailing
 * fields that it does not know.
 *
 * msgpack-c packs. Reading uses a cursor instead of its unpacker, which allocates for declared
 * lengths before the data has arrived; the cursor allocates nothing and never reads past the end.
 */
#ifndef HEARSAY_COMMON_RECORD_H
#define HEARSAY_COMMON_RECORD_H

#include <stdint.h>

#include "common/buffer.h"

enum {
    RECORD_PREFIX_BYTES = 5
};

/* Starts a record, and returns the mark to give to record_end() after its fields. */
size_t record_begin(struct buffer *out, unsigned type);
void record_end(struct buffer *out, size_t mark);

/* A whole record whose only field is a number. */
void record_write_uint(struct buffer *out, unsigned type, uint64_t value);

/* For a writer that sends some of a field's bytes from elsewhere: what goes before a field of
 * `length` bytes, and the end of a record of which `absent_bytes` are not in the buffer. */
void pack_bytes_length(struct buffer *out, size_t length);
void record_end_with(struct buffer *out, size_t mark, size_t absent_bytes);

/* Changes the type of the record at `mark`. Both types must be below 128. */
void record_retype(struct buffer *out, size_t mark, unsigned type);

void pack_uint(struct buffer *out, uint64_t value);
void pack_int(struct buffer *out, int64_t value);
void pack_bytes(struct buffer *out, struct slice bytes);
void pack_text(struct buffer *out, const char *text);

/* After a bad field `failed` stays set and every read gives zero, so check it once, at the end. */
struct reader {
    const unsigned char *at;
    const unsigned char *end;
    bool failed;
};

static inline struct reader reader_of(struct slice bytes)
{
    const unsigned char *start = (const unsigned char *)bytes.data;
    return (struct reader){start, bytes.length > 0 ? start + bytes.length : start, false};
}

static inline struct slice reader_rest(const struct reader *reader)
{
    return (struct slice){(const char *)reader->at, (size_t)(reader->end - reader->at)};
}

static inline bool reader_more(const struct reader *reader)
{
    return reader->at < reader->end;
}

void reader_fail(struct reader *reader);

uint64_t read_uint(struct reader *reader);
uint64_t read_uint_max(struct reader *reader, uint64_t max);
int64_t read_int(struct reader *reader);
struct slice read_bytes(struct reader *reader);

/* A field that was added to the end of a record. It is 0 from a release that lacks it. */
uint64_t read_later_uint(struct reader *reader);

/* The whole length of the record that `bytes` starts with, once its prefix is there. Before that
 * it gives the prefix's length, and for something that is no record, SIZE_MAX. */
size_t record_length(struct slice bytes);

/* Takes the next record. Returns false at the end, or with `failed` set at anything else. */
bool read_record(struct reader *reader, unsigned *type, struct reader *fields);

/* Takes the next record only if it is of this type. */
bool read_record_of(struct reader *reader, unsigned type, struct reader *fields);

#endif
