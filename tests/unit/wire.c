#include "common/wire.h"
#include "tests/unit/unit.h"

static const struct packet sample = {.kind = PACKET_PING,
                                     .from = UINT64_MAX,
                                     .to = 2,
                                     .via = 3,
                                     .clock = UINT64_C(1) << 60,
                                     .now_ms = UINT64_C(1) << 40,
                                     .token = 6};

START_TEST(a_header_round_trips_and_skips_later_fields)
{
    struct buffer out = {0};
    struct packet got;
    packet_write_header(&out, &sample);
    pack_text(&out, "a field of a later release");
    record_end(&out, 0);
    buffer_add_text(&out, "body");
    ck_assert(packet_read(buffer_slice(&out), &got));
    ck_assert(got.kind == sample.kind && got.version == WIRE_VERSION && got.token == sample.token);
    ck_assert(got.from == sample.from && got.to == sample.to && got.via == sample.via);
    ck_assert(got.clock == sample.clock && got.now_ms == sample.now_ms);
    ck_assert(slice_equal(got.body, BYTES("body")));
    buffer_free(&out);
}
END_TEST

START_TEST(a_header_cut_at_any_byte_is_no_packet)
{
    struct buffer out = {0};
    packet_write_header(&out, &sample);
    while (--out.end > RECORD_PREFIX_BYTES) {
        REQUIRE(!packet_read(buffer_slice(&out), &(struct packet){0}));
        record_end(&out, 0);
        REQUIRE(!packet_read(buffer_slice(&out), &(struct packet){0}));
    }
    ck_assert(!packet_read((struct slice){NULL, 0}, &(struct packet){0}));
    buffer_free(&out);
}
END_TEST

START_TEST(another_version_still_names_its_sender)
{
    struct packet got;
    ck_assert(packet_read(BYTES("\xc6\0\0\0\x05\x01\x63\x07\x08\xc0"), &got));
    ck_assert(got.kind == PACKET_HELLO && got.version == 99 && got.from == 7 && got.to == 8);
}
END_TEST

START_TEST(clocks_that_could_wrap_are_refused)
{
    const struct packet cases[] = {{.clock = UINT64_MAX}, {.now_ms = UINT64_C(1) << 44}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct buffer out = {0};
        packet_write_header(&out, &cases[i]);
        ck_assert(!packet_read(buffer_slice(&out), &(struct packet){0}));
        buffer_free(&out);
    }
}
END_TEST

TCase *wire_tests(void)
{
    return CASE_OF("wire", a_header_round_trips_and_skips_later_fields,
                   a_header_cut_at_any_byte_is_no_packet, another_version_still_names_its_sender,
                   clocks_that_could_wrap_are_refused);
}
