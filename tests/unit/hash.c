#include "common/hash.h"
#include "tests/unit/unit.h"

START_TEST(hashes_give_their_published_check_values)
{
    ck_assert_uint_eq(hash_crc16(BYTES("123456789")), 0x31c3);
    ck_assert_uint_eq(hash_crc16(BYTES("")), 0);
    ck_assert_uint_eq(hash_xxh3(BYTES(""), 0), UINT64_C(0x2d06800538d394c2));
}
END_TEST

START_TEST(crc16_agrees_with_long_division)
{
    char bytes[100];
    uint64_t seed = 1;
    unsigned remainder = 0;
    for (size_t i = 0; i < sizeof bytes; i++) {
        unsigned byte = random_below(&seed, 256);
        bytes[i] = (char)byte;
        for (int bit = 7; bit >= 0; bit--)
            remainder = (remainder << 1 ^ ((remainder >> 15 ^ byte >> bit) & 1) * 0x1021) & 0xffff;
        REQUIRE(hash_crc16((struct slice){bytes, i + 1}) == remainder);
    }
}
END_TEST

START_TEST(tags_follow_redis_cluster)
{
    static const char *const cases[][2] = {
        {"{user1000}.following", "user1000"},
        {"foo{}{bar}", "foo{}{bar}"},
        {"foo{{bar}}zap", "{bar"},
        {"foo{bar}{zap}", "bar"},
        {"plain", "plain"},
        {"", ""},
        {"open{", "open{"},
        {"}a{b", "}a{b"},
        {"}{b}", "b"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct slice key = exact_copy(slice_of(cases[i][0]));
        ck_assert_msg(slice_equal(hash_tag(key), slice_of(cases[i][1])), "%s", cases[i][0]);
        exact_free(key);
    }
    ck_assert(slice_equal(hash_tag(BYTES("\0{a\0b}")), BYTES("a\0b")));
}
END_TEST

TCase *hash_tests(void)
{
    return CASE_OF("hash", hashes_give_their_published_check_values,
                   crc16_agrees_with_long_division, tags_follow_redis_cluster);
}
