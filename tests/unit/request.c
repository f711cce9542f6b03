#include "common/request.h"
#include "common/wire.h"
#include "tests/unit/unit.h"

static struct reader fields_of(const struct buffer *out, unsigned type)
{
    struct reader reader = reader_of(buffer_slice(out));
    struct reader fields;
    REQUIRE(read_record_of(&reader, type, &fields) && !reader_more(&reader));
    return fields;
}

/* Each bit of `present` gives one of the optional fields a value. */
static struct request sample_request(unsigned present)
{
    return (struct request){.key = {.bytes = BYTES("k\0y"), .database = DATABASE_COUNT - 1},
                            .value = present & 1 ? BYTES("v\0") : BYTES(""),
                            .expiry_ms = present & 2 ? DEADLINE_MS_MAX : 0,
                            .amount = present & 4 ? INT64_MIN : 0,
                            .version = present & 8 ? UINT64_MAX : 0,
                            .flags = present & 16 ? UINT32_MAX : 0,
                            .options = present & 32 ? OPTION_EXPIRES : 0,
                            .client = present & 64 ? UINT64_MAX : 0,
                            .reply_room = 70000,
                            .code = OP_SET,
                            .traits = TRAIT_WRITES};
}

START_TEST(requests_round_trip_with_any_fields_left_out)
{
    for (unsigned present = 0; present < 128; present++) {
        struct request sent = sample_request(present);
        struct request got;
        struct buffer out = {0};
        uint64_t id;
        request_write(&out, present, &sent);
        struct reader fields = fields_of(&out, RECORD_REQUEST);
        REQUIRE(request_read(&fields, &id, &got) && id == present);
        REQUIRE(slice_equal(got.key.bytes, sent.key.bytes) && slice_equal(got.value, sent.value));
        REQUIRE(got.key.database == sent.key.database && got.reply_room == sent.reply_room);
        REQUIRE(got.expiry_ms == sent.expiry_ms && got.amount == sent.amount);
        REQUIRE(got.version == sent.version && got.flags == sent.flags);
        REQUIRE(got.options == sent.options && got.code == sent.code && got.traits == sent.traits);
        REQUIRE(got.client == sent.client);
        buffer_free(&out);
    }
}
END_TEST

START_TEST(results_round_trip_with_any_fields_left_out)
{
    for (unsigned present = 0; present < 32; present++) {
        struct result sent = {.value = present & 1 ? BYTES("v\0") : BYTES(""),
                              .number = present & 2 ? INT64_MIN : 0,
                              .ttl_ms = present & 4 ? DEADLINE_MS_MAX : 0,
                              .version = present & 8 ? UINT64_MAX : 0,
                              .flags = present & 16 ? UINT32_MAX : 0,
                              .status = STATUS_UNMET};
        struct result got;
        struct buffer out = {0};
        uint64_t id;
        result_write(&out, present, &sent);
        struct reader fields = fields_of(&out, RECORD_RESULT);
        REQUIRE(result_read(&fields, &id, &got) && id == present);
        REQUIRE(slice_equal(got.value, sent.value) && got.status == sent.status);
        REQUIRE(got.number == sent.number && got.ttl_ms == sent.ttl_ms);
        REQUIRE(got.version == sent.version && got.flags == sent.flags);
        buffer_free(&out);
    }
}
END_TEST

START_TEST(a_request_may_end_only_between_its_groups_of_fields)
{
    struct request request = sample_request(63);
    struct buffer out = {0};
    request_write(&out, 1, &request);
    size_t known = reader_rest((struct reader[]){fields_of(&out, RECORD_REQUEST)}).length;
    pack_text(&out, "a field of a later release");
    record_end(&out, 0);
    struct reader fields = fields_of(&out, RECORD_REQUEST);
    struct slice whole = reader_rest(&fields);
    ck_assert(request_read(&fields, &(uint64_t){0}, &request));

    int taken = 0;
    for (size_t length = 0; length < known; length++) {
        struct slice cut = exact_copy((struct slice){whole.data, length});
        fields = reader_of(cut);
        taken += request_read(&fields, &(uint64_t){0}, &request);
        exact_free(cut);
    }
    ck_assert_int_eq(taken, 2); /* before the value, and before the numbers */
    buffer_free(&out);
}
END_TEST

START_TEST(a_database_out_of_range_is_refused)
{
    struct request request = sample_request(0);
    struct buffer out = {0};
    request.key.database = DATABASE_COUNT;
    request_write(&out, 1, &request);
    struct reader fields = fields_of(&out, RECORD_REQUEST);
    ck_assert(!request_read(&fields, &(uint64_t){0}, &request));
    buffer_free(&out);
}
END_TEST

static unsigned traits_of(uint8_t code, uint32_t options)
{
    return request_traits(&(struct request){.code = code, .options = options});
}

START_TEST(only_repeatable_writes_may_be_retried)
{
    ck_assert_uint_eq(traits_of(OP_GET, 0), 0);
    ck_assert_uint_eq(traits_of(OP_DELETE, 0), TRAIT_WRITES);
    ck_assert_uint_eq(traits_of(OP_SET, OPTION_EXPIRES), TRAIT_WRITES | TRAIT_GROWS);
    ck_assert(traits_of(OP_SET, OPTION_IF_ABSENT) & TRAIT_ONCE);
    ck_assert(traits_of(OP_SET, OPTION_IF_PRESENT) & TRAIT_ONCE);
    ck_assert(traits_of(OP_INCREMENT, 0) & TRAIT_ONCE);
}
END_TEST

START_TEST(deadlines_saturate)
{
    ck_assert_int_eq(deadline_shift(1000, -1), 999);
    ck_assert_int_eq(deadline_shift(1000, -1000), 1);
    ck_assert_int_eq(deadline_shift(INT64_MIN, -1), 1);
    ck_assert_int_eq(deadline_shift(DEADLINE_MS_MAX, 1), DEADLINE_MS_MAX);
    ck_assert_int_eq(deadline_shift(INT64_MAX, 1), DEADLINE_MS_MAX);
    ck_assert_int_eq(deadline_shift(1000, INT64_MAX), DEADLINE_MS_MAX);
}
END_TEST

TCase *request_tests(void)
{
    return CASE_OF("request", requests_round_trip_with_any_fields_left_out,
                   results_round_trip_with_any_fields_left_out,
                   a_request_may_end_only_between_its_groups_of_fields,
                   a_database_out_of_range_is_refused, only_repeatable_writes_may_be_retried,
                   deadlines_saturate);
}
