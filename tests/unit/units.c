#include <inttypes.h>
#include <stdio.h>

#include "common/units.h"
#include "tests/unit/unit.h"

#define REFUSED UINT64_C(0xbad)

struct example {
    const char *text;
    uint64_t value;
};

static void check_examples(bool (*parse)(const char *, uint64_t *), const struct example *examples,
                           size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t value;
        if (!parse(examples[i].text, &value))
            value = REFUSED;
        ck_assert_msg(value == examples[i].value, "\"%s\" gave %" PRIu64, examples[i].text, value);
    }
}

START_TEST(integers_round_trip)
{
    uint64_t seed = 1;
    for (unsigned i = 0; i < 1000; i++) {
        int64_t edges[] = {0, -1, 9, 10, INT64_MAX, INT64_MIN};
        int64_t value =
            i < COUNT_OF(edges) ? edges[i] : (int64_t)random_next(&seed) / (INT64_C(1) << i % 63);
        char text[INTEGER_TEXT_MAX];
        char expected[INTEGER_TEXT_MAX];
        int64_t back;
        snprintf(expected, sizeof expected, "%" PRId64, value);
        struct slice written = {text, format_integer(text, value)};
        REQUIRE(slice_equal(written, slice_of(expected)));
        REQUIRE(parse_integer(written, &back) && back == value);
    }
}
END_TEST

START_TEST(integers_have_one_spelling)
{
    static const char *const cases[] = {"",
                                        "-",
                                        "+1",
                                        "01",
                                        "-0",
                                        "-01",
                                        " 1",
                                        "1 ",
                                        "1.0",
                                        "--1",
                                        "9223372036854775808",
                                        "-9223372036854775809",
                                        "18446744073709551617"};
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        ck_assert_msg(!parse_integer(slice_of(cases[i]), &(int64_t){0}), "took %s", cases[i]);
    uint64_t value;
    ck_assert(parse_unsigned(BYTES("18446744073709551615"), &value) && value == UINT64_MAX);
    ck_assert(!parse_unsigned(BYTES("18446744073709551616"), &value));
}
END_TEST

START_TEST(sizes_parse)
{
    static const struct example examples[] = {
        {"0", 0},
        {"1048576", 1 << 20},
        {"64m", 64 << 20},
        {"64MB", 64 << 20},
        {"64 MiB", 64 << 20},
        {"1.5 GiB", 3 << 29},
        {"2t", UINT64_C(2) << 40},
        {"", REFUSED},
        {"MB", REFUSED},
        {"-1", REFUSED},
        {"1.", REFUSED},
        {"1,5g", REFUSED},
        {"1e6", REFUSED},
        {"64 megs", REFUSED},
        {"16777216t", REFUSED},
    };
    check_examples(parse_size, examples, COUNT_OF(examples));
}
END_TEST

START_TEST(durations_parse)
{
    static const struct example examples[] = {
        {"250ms", 250},     {"30", 30000},
        {"0.25", 250},      {"1.5m", 90000},
        {"2H", 7200000},    {"7d", 604800000},
        {"s", REFUSED},     {"-1s", REFUSED},
        {"1m30s", REFUSED}, {"18446744073709552", REFUSED},
    };
    check_examples(parse_duration, examples, COUNT_OF(examples));
}
END_TEST

static void check_text(struct short_text got, const char *expected)
{
    ck_assert_str_eq(got.text, expected);
}

START_TEST(amounts_are_written_for_people)
{
    check_text(size_text(999), "999 B");
    check_text(size_text(1536), "1.5 KB");
    check_text(size_text(UINT64_MAX), "16777216.0 TB");
    check_text(exact_size_text(0), "0B");
    check_text(exact_size_text(256 << 20), "256MB");
    check_text(exact_size_text((1 << 20) + 1024), "1025KB");
    check_text(count_text(999), "999");
    check_text(count_text(33412), "33,412");
    check_text(count_text(UINT64_MAX), "18,446,744,073,709,551,615");
}
END_TEST

TCase *units_tests(void)
{
    return CASE_OF("units", integers_round_trip, integers_have_one_spelling, sizes_parse,
                   durations_parse, amounts_are_written_for_people);
}
