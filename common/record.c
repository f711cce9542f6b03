#include "common/record.h"

#include <msgpack.h>

/* msgpack's type bytes. Each family doubles its width from one byte to the next. */
enum {
    FIXINT_LAST = 0x7f,
    FIXSTR = 0xa0,
    FIXSTR_LAST = 0xbf,
    BIN_8 = 0xc4,
    BIN_32 = 0xc6,
    UINT_8 = 0xcc,
    UINT_64 = 0xcf,
    INT_8 = 0xd0,
    INT_64 = 0xd3,
    STR_8 = 0xd9,
    STR_32 = 0xdb,
    NEGATIVE_FIXINT = 0xe0,
    NEVER_USED = 0xc1,
};

static inline int append(void *buffer, const char *bytes, size_t length)
{
    buffer_append(buffer, bytes, length);
    return 0;
}

__attribute__((flatten)) void pack_uint(struct buffer *out, uint64_t value)
{
    msgpack_pack_uint64(&(msgpack_packer){out, append}, value);
}

__attribute__((flatten)) void pack_int(struct buffer *out, int64_t value)
{
    msgpack_pack_int64(&(msgpack_packer){out, append}, value);
}

__attribute__((flatten)) void pack_bytes_length(struct buffer *out, size_t length)
{
    msgpack_pack_bin(&(msgpack_packer){out, append}, length);
}

__attribute__((flatten)) void pack_bytes(struct buffer *out, struct slice bytes)
{
    pack_bytes_length(out, bytes.length);
    buffer_add(out, bytes);
}

void pack_text(struct buffer *out, const char *text)
{
    msgpack_pack_str_with_body(&(msgpack_packer){out, append}, text, strlen(text));
}

size_t record_begin(struct buffer *out, unsigned type)
{
    size_t mark = buffer_length(out);
    buffer_append(out, (unsigned char[RECORD_PREFIX_BYTES]){BIN_32}, RECORD_PREFIX_BYTES);
    pack_uint(out, type);
    return mark;
}

void record_end_with(struct buffer *out, size_t mark, size_t absent_bytes)
{
    uint32_t length =
        htonl((uint32_t)(buffer_length(out) + absent_bytes - mark - RECORD_PREFIX_BYTES));
    memcpy(out->memory + out->start + mark + 1, &length, sizeof length);
}

void record_end(struct buffer *out, size_t mark)
{
    record_end_with(out, mark, 0);
}

void record_write_uint(struct buffer *out, unsigned type, uint64_t value)
{
    size_t mark = record_begin(out, type);
    pack_uint(out, value);
    record_end(out, mark);
}

void record_retype(struct buffer *out, size_t mark, unsigned type)
{
    out->memory[out->start + mark + RECORD_PREFIX_BYTES] = (char)type;
}

void reader_fail(struct reader *reader)
{
    reader->failed = true;
    reader->at = reader->end;
}

static inline const unsigned char *take(struct reader *reader, uint64_t length)
{
    if ((uint64_t)(reader->end - reader->at) < length) {
        reader_fail(reader);
        return NULL;
    }
    const unsigned char *taken = reader->at;
    reader->at += length;
    return taken;
}

static inline unsigned take_type(struct reader *reader)
{
    return reader_more(reader) ? *reader->at++ : NEVER_USED;
}

static inline uint64_t take_number(struct reader *reader, unsigned log_width)
{
    const unsigned char *bytes = take(reader, 1U << log_width);
    uint64_t value = 0;
    if (bytes == NULL)
        return 0;
    switch (log_width) {
    case 3:
        memcpy(&value, bytes, sizeof value);
        return be64toh(value);
    case 2:
        return (uint32_t)bytes[0] << 24 | (uint32_t)bytes[1] << 16 | (uint32_t)bytes[2] << 8 |
               bytes[3];
    case 1:
        return (uint32_t)bytes[0] << 8 | bytes[1];
    default:
        return bytes[0];
    }
}

static int64_t take_signed(struct reader *reader, unsigned log_width)
{
    uint64_t sign = UINT64_C(1) << ((8U << log_width) - 1);
    return (int64_t)((take_number(reader, log_width) ^ sign) - sign);
}

uint64_t read_uint(struct reader *reader)
{
    unsigned type = take_type(reader);
    if (type <= FIXINT_LAST)
        return type;
    if (type >= UINT_8 && type <= UINT_64)
        return take_number(reader, type - UINT_8);
    int64_t value = type >= INT_8 && type <= INT_64 ? take_signed(reader, type - INT_8) : -1;
    if (value >= 0)
        return (uint64_t)value;
    reader_fail(reader);
    return 0;
}

uint64_t read_uint_max(struct reader *reader, uint64_t max)
{
    uint64_t value = read_uint(reader);
    if (value <= max)
        return value;
    reader_fail(reader);
    return 0;
}

uint64_t read_later_uint(struct reader *reader)
{
    struct reader ahead = *reader;
    uint64_t value = read_uint(&ahead);
    reader->at = ahead.at;
    return value;
}

int64_t read_int(struct reader *reader)
{
    unsigned type = reader_more(reader) ? *reader->at : NEVER_USED;
    if (type >= NEGATIVE_FIXINT)
        return (int64_t)take_type(reader) - 256;
    if (type < INT_8 || type > INT_64)
        return (int64_t)read_uint_max(reader, INT64_MAX);
    return take_signed(reader, take_type(reader) - INT_8);
}

struct slice read_bytes(struct reader *reader)
{
    unsigned type = take_type(reader);
    uint64_t length = UINT64_MAX;
    if (type >= BIN_8 && type <= BIN_32)
        length = take_number(reader, type - BIN_8);
    else if (type >= FIXSTR && type <= FIXSTR_LAST)
        length = type - FIXSTR;
    else if (type >= STR_8 && type <= STR_32)
        length = take_number(reader, type - STR_8);
    const unsigned char *bytes = take(reader, length);
    if (reader->failed)
        return (struct slice){"", 0};
    return (struct slice){(const char *)bytes, (size_t)length};
}

size_t record_length(struct slice bytes)
{
    struct reader reader = reader_of(bytes);
    if (bytes.length < RECORD_PREFIX_BYTES)
        return RECORD_PREFIX_BYTES;
    if (take_type(&reader) != BIN_32)
        return SIZE_MAX;
    uint64_t length = take_number(&reader, 2);
    return length > INT32_MAX ? SIZE_MAX : (size_t)length + RECORD_PREFIX_BYTES;
}

bool read_record(struct reader *reader, unsigned *type, struct reader *fields)
{
    if (!reader_more(reader))
        return false;
    *fields = reader_of(read_bytes(reader));
    *type = (unsigned)read_uint_max(fields, UINT16_MAX);
    if (fields->failed)
        reader_fail(reader);
    return !reader->failed;
}

bool read_record_of(struct reader *reader, unsigned type, struct reader *fields)
{
    struct reader ahead = *reader;
    unsigned found;
    if (!read_record(&ahead, &found, fields) || found != type)
        return false;
    *reader = ahead;
    return true;
}
