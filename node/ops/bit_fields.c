/* Reading and changing integers of any width, at any bit of a string. */
#include <stdlib.h>

#include "common/alloc.h"
#include "node/ops/bits.h"
#include "node/ops/ops.h"

__extension__ typedef __int128 wide_int;
__extension__ typedef unsigned __int128 wide_uint;

void bit_field_pack(struct buffer *out, const struct bit_field *field)
{
    pack_uint(out, field->action);
    pack_uint(out, field->overflow);
    pack_uint(out, field->is_signed);
    pack_uint(out, field->width);
    pack_uint(out, field->offset);
    pack_int(out, field->operand);
}

static bool read_field(struct reader *reader, struct bit_field *field)
{
    field->action = (enum bit_action)read_uint_max(reader, BITS_ADD);
    field->overflow = (enum bit_overflow)read_uint_max(reader, OVERFLOW_FAIL);
    field->is_signed = read_uint_max(reader, 1);
    field->width = (unsigned)read_uint_max(reader, field->is_signed ? 64 : 63);
    field->offset = read_uint_max(reader, BIT_OFFSET_MAX);
    field->operand = read_int(reader);
    return !reader->failed && field->width > 0;
}

static size_t first_byte(const struct bit_field *field)
{
    return field->offset / 8;
}

static size_t end_byte(const struct bit_field *field)
{
    return (field->offset + field->width + 7) / 8;
}

/* The length that the changes need. Returns false, with the status, if a field makes no sense. */
static bool measure(const struct request *request, size_t *length, struct result *result)
{
    struct bit_field field;
    for (struct reader reader = reader_of(request->value); reader_more(&reader);) {
        if (!read_field(&reader, &field) ||
            (field.action != BITS_READ && request->code == OP_BITS_GET)) {
            result->status = STATUS_MALFORMED;
            return false;
        }
        if (field.action != BITS_READ)
            *length = MAX(*length, end_byte(&field));
    }
    return true;
}

/* A string where it lies, and the bytes by which it is growing. */
struct string {
    struct slice head;
    char *tail;
    size_t length;
    struct buffer splices;
};

static unsigned char *byte_at(const struct string *string, size_t place)
{
    const char *at = place < string->head.length ? string->head.data + place
                                                 : string->tail + (place - string->head.length);
    return (unsigned char *)at;
}

/* The bytes that the field lies in, as one number. */
static wide_uint load(const struct string *string, const struct bit_field *field)
{
    wide_uint window = 0;
    for (size_t place = first_byte(field); place < end_byte(field); place++)
        window = window << 8 | (place < string->length ? *byte_at(string, place) : 0);
    return window;
}

static void save(struct string *string, const struct bit_field *field, wide_uint window)
{
    unsigned char bytes[sizeof window];
    size_t count = end_byte(field) - first_byte(field);
    for (size_t i = count; i-- > 0; window >>= 8)
        *byte_at(string, first_byte(field) + i) = bytes[i] = (unsigned char)window;
    pack_uint(&string->splices, first_byte(field));
    pack_bytes(&string->splices, (struct slice){(const char *)bytes, count});
}

static wide_int wrap(const struct bit_field *field, wide_uint bits)
{
    wide_uint span = (wide_uint)1 << field->width;
    bits &= span - 1;
    return field->is_signed && bits >= span / 2 ? (wide_int)bits - (wide_int)span : (wide_int)bits;
}

/* Returns false if it does not fit and may not be made to. */
static bool fit(const struct bit_field *field, wide_int *number)
{
    wide_int span = (wide_int)1 << field->width;
    wide_int least = field->is_signed ? -span / 2 : 0;
    wide_int nearest = MIN(MAX(*number, least), least + span - 1);
    if (nearest != *number && field->overflow == OVERFLOW_FAIL)
        return false;
    *number = field->overflow == OVERFLOW_SATURATE ? nearest : wrap(field, (wide_uint)*number);
    return true;
}

static void apply(struct string *string, const struct bit_field *field, struct buffer *answer)
{
    unsigned shift = (unsigned)(end_byte(field) * 8 - field->offset - field->width);
    wide_uint window = load(string, field);
    wide_int old = wrap(field, window >> shift);
    /* As in Redis, a negative number is a very large one to an unsigned field. */
    wide_int given =
        field->is_signed ? (wide_int)field->operand : (wide_int)(uint64_t)field->operand;
    wide_int number = field->action == BITS_SET   ? given
                      : field->action == BITS_ADD ? old + field->operand
                                                  : old;
    bool fits = fit(field, &number);
    pack_uint(answer, fits);
    if (!fits)
        return;
    pack_int(answer, (int64_t)(field->action == BITS_SET ? old : number));
    wide_uint mask = (((wide_uint)1 << field->width) - 1) << shift;
    if (number != old)
        save(string, field, (window & ~mask) | ((wide_uint)number << shift & mask));
}

static void apply_all(struct keyspace *keyspace, const struct request *request,
                      struct string *string, struct result *result)
{
    struct bit_field field;
    for (struct reader reader = reader_of(request->value);
         reader_more(&reader) && read_field(&reader, &field);)
        apply(string, &field, &keyspace->answer);
    result->value = buffer_slice(&keyspace->answer);
}

void op_bits_get(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    if (!measure(request, &(size_t){0}, result) ||
        (!ops_read(keyspace, request, ENTRY_STRING, &entry, result) &&
         result->status != STATUS_MISS))
        return;
    result->status = STATUS_OK;
    apply_all(keyspace, request, &(struct string){entry.value, .length = entry.value.length},
              result);
}

void op_bits_change(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    size_t length = 0;
    if (!measure(request, &length, result) ||
        !ops_open(keyspace, request, ENTRY_STRING, &entry, result))
        return;
    if (length > MAX(keyspace->max_value, entry.value.length))
        result->status = STATUS_VALUE_TOO_LARGE;
    else if (entry.version != 0)
        ops_make_room_to_patch(keyspace, &entry, MAX(length, entry.value.length), result);
    else if (!ops_make_room(keyspace, &request->key, length))
        result->status = STATUS_FULL;
    /* Making room may have evicted it. */
    if (result->status != STATUS_OK || !ops_open(keyspace, request, ENTRY_STRING, &entry, result))
        return;
    size_t old_length = entry.value.length;
    length = MAX(length, old_length);
    store_open_value(keyspace->store, &entry, old_length);
    struct string string = {entry.value, must_calloc(length - old_length + 1, 1), length};
    apply_all(keyspace, request, &string, result);
    entry.value.length = length;
    if (entry.version == 0) {
        entry.value.data = string.tail;
        ops_write(keyspace, &entry, result);
    } else if (length > old_length || buffer_length(&string.splices) > 0) {
        ops_patch(keyspace, &entry, buffer_slice(&string.splices), result);
    }
    buffer_free(&string.splices);
    free(string.tail);
}
