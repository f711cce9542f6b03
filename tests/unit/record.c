#include <msgpack.h>

#include "common/record.h"
#include "tests/unit/unit.h"

/* What msgpack-c makes of `bytes`, which must be exactly one value. Strings point into them. */
static msgpack_object unpack(struct slice bytes)
{
    msgpack_unpacked unpacked;
    size_t offset = 0;
    msgpack_unpacked_init(&unpacked);
    REQUIRE(msgpack_unpack_next(&unpacked, bytes.data, bytes.length, &offset) ==
            MSGPACK_UNPACK_SUCCESS);
    REQUIRE(offset == bytes.length);
    msgpack_object object = unpacked.data;
    msgpack_unpacked_destroy(&unpacked);
    return object;
}

static void check_number(uint64_t bits)
{
    struct buffer out = {0};
    pack_uint(&out, bits);
    struct reader reader = reader_of(buffer_slice(&out));
    REQUIRE(read_uint(&reader) == bits && !reader.failed && !reader_more(&reader));
    REQUIRE(unpack(buffer_slice(&out)).via.u64 == bits);
    reader = reader_of(buffer_slice(&out));
    REQUIRE(read_int(&reader) == (bits > INT64_MAX ? 0 : (int64_t)bits));
    REQUIRE(reader.failed == (bits > INT64_MAX));

    buffer_clear(&out);
    pack_int(&out, (int64_t)bits);
    reader = reader_of(buffer_slice(&out));
    REQUIRE(read_int(&reader) == (int64_t)bits && !reader.failed && !reader_more(&reader));
    REQUIRE(unpack(buffer_slice(&out)).via.i64 == (int64_t)bits);
    reader = reader_of(buffer_slice(&out));
    read_uint(&reader);
    REQUIRE(reader.failed == ((int64_t)bits < 0));
    buffer_free(&out);
}

START_TEST(numbers_round_trip_at_every_width)
{
    for (int bit = 0; bit < 64; bit++) {
        for (uint64_t near = 0; near < 3; near++) {
            check_number((UINT64_C(1) << bit) + near - 1);
            check_number(0 - (UINT64_C(1) << bit) + near - 1);
        }
    }
}
END_TEST

START_TEST(a_number_may_come_in_any_format_that_holds_it)
{
    for (unsigned log_width = 0; log_width < 4; log_width++) {
        size_t width = (size_t)1 << log_width;
        for (unsigned char family = 0xcc; family <= 0xd0; family += 4) {
            unsigned char bytes[9] = {(unsigned char)(family + log_width)};
            struct slice packed = {(const char *)bytes, 1 + width};
            bytes[width] = 100;
            struct reader reader = reader_of(packed);
            REQUIRE(read_uint(&reader) == 100 && !reader.failed && !reader_more(&reader));
            reader = reader_of(packed);
            REQUIRE(read_int(&reader) == 100 && !reader.failed && !reader_more(&reader));
            bytes[1] |= 0x80;
            reader = reader_of(packed);
            read_uint(&reader);
            REQUIRE(reader.failed == (family == 0xd0));
        }
    }
}
END_TEST

START_TEST(strings_round_trip_at_every_width)
{
    static const size_t lengths[] = {0, 1, 31, 32, 255, 256, 65535, 65536};
    for (size_t i = 0; i < COUNT_OF(lengths) * 2; i++) {
        struct buffer text = {0};
        struct buffer out = {0};
        buffer_repeat(&text, 'x', lengths[i / 2]);
        if (i % 2 == 0)
            pack_bytes(&out, buffer_slice(&text));
        else
            pack_text(&out, buffer_text(&text));
        struct reader reader = reader_of(buffer_slice(&out));
        REQUIRE(slice_equal(read_bytes(&reader), buffer_slice(&text)));
        REQUIRE(!reader.failed && !reader_more(&reader));
        msgpack_object object = unpack(buffer_slice(&out));
        REQUIRE(object.type == (i % 2 == 0 ? MSGPACK_OBJECT_BIN : MSGPACK_OBJECT_STR));
        REQUIRE(object.via.bin.size == lengths[i / 2]);
        buffer_free(&text);
        buffer_free(&out);
    }
}
END_TEST

static void write_sample(struct buffer *out, unsigned type)
{
    size_t mark = record_begin(out, type);
    pack_uint(out, UINT64_MAX);
    pack_int(out, -70000);
    pack_bytes(out, BYTES("a\0b"));
    record_end(out, mark);
}

static bool read_sample(struct reader fields)
{
    bool is_same = read_uint(&fields) == UINT64_MAX;
    is_same &= read_int(&fields) == -70000;
    is_same &= slice_equal(read_bytes(&fields), BYTES("a\0b"));
    REQUIRE(is_same == !fields.failed);
    return is_same;
}

START_TEST(records_are_msgpack_and_can_be_skipped)
{
    struct buffer out = {0};
    buffer_repeat(&out, 'x', 50);
    buffer_consume(&out, 49);
    write_sample(&out, 300); /* moves the contents to the front in mid-record */
    buffer_consume(&out, 1);
    size_t length = buffer_length(&out);
    ck_assert_int_eq(unpack(buffer_slice(&out)).type, MSGPACK_OBJECT_BIN);
    write_sample(&out, 7);
    ck_assert_uint_eq(record_length(buffer_slice(&out)), length);

    struct reader reader = reader_of(buffer_slice(&out));
    struct reader fields;
    unsigned type;
    ck_assert(!read_record_of(&reader, 7, &fields));
    ck_assert(read_record(&reader, &type, &fields) && type == 300);
    ck_assert(read_record_of(&reader, 7, &fields) && read_sample(fields));
    ck_assert(!read_record(&reader, &type, &fields) && !reader.failed);
    buffer_free(&out);
}
END_TEST

START_TEST(a_cut_at_any_byte_fails)
{
    struct buffer out = {0};
    write_sample(&out, 7);
    for (size_t length = 1; length < buffer_length(&out); length++) {
        struct slice cut = exact_copy((struct slice){out.memory, length});
        struct reader reader = reader_of(cut);
        REQUIRE(!read_record(&reader, &(unsigned){0}, &(struct reader){0}) && reader.failed);
        REQUIRE(record_length(cut) > length);
        if (length > RECORD_PREFIX_BYTES)
            REQUIRE(!read_sample(reader_of(slice_from(cut, RECORD_PREFIX_BYTES + 1))));
        exact_free(cut);
    }
    buffer_free(&out);
}
END_TEST

START_TEST(huge_lengths_and_other_types_fail)
{
    const struct slice cases[] = {
        BYTES("\xc6\xff\xff\xff\xff\x01"), BYTES("\xdb\xff\xff\xff\xff\x01"),
        BYTES("\xdd\xff\xff\xff\xff\x01"), BYTES("\xdf\xff\xff\xff\xff\x01"),
        BYTES("\xc0\x01\x01\x01\x01"),     BYTES("\xca\0\0\0\0\x01"),
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct reader reader = reader_of(cases[i]);
        REQUIRE(read_bytes(&reader).length == 0 && reader.failed);
        reader = reader_of(cases[i]);
        REQUIRE(read_int(&reader) == 0 && reader.failed);
        REQUIRE(read_uint(&reader) == 0 && !reader_more(&reader));
        REQUIRE(record_length(cases[i]) == SIZE_MAX);
    }
    struct reader reader = reader_of(BYTES("\x05\x06\x01"));
    ck_assert_uint_eq(read_uint_max(&reader, 5), 5);
    ck_assert(read_uint_max(&reader, 5) == 0 && reader.failed);
}
END_TEST

TCase *record_tests(void)
{
    return CASE_OF("record", numbers_round_trip_at_every_width,
                   a_number_may_come_in_any_format_that_holds_it, strings_round_trip_at_every_width,
                   records_are_msgpack_and_can_be_skipped, a_cut_at_any_byte_fails,
                   huge_lengths_and_other_types_fail);
}
