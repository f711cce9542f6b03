#include <endian.h>

#include "common/hash.h"
#include "tests/unit/unit.h"

START_TEST(hashes_give_their_published_check_values)
{
    ck_assert_uint_eq(hash_crc16(BYTES("123456789")), 0x31c3);
    ck_assert_uint_eq(hash_crc16(BYTES("")), 0);
    ck_assert_uint_eq(hash_xxh3(BYTES(""), 0), UINT64_C(0x2d06800538d394c2));
    ck_assert_uint_eq(hash_xxh3(BYTES("abc"), 0), UINT64_C(0x78af5f94892f3950));
    ck_assert_uint_eq(hash_xxh3(BYTES("message digest"), 0), UINT64_C(0x160d8e9329be94f9));
    ck_assert_uint_eq(hash_crc32(BYTES("123456789")), 0xcbf43926);
    ck_assert_uint_eq(hash_crc32(BYTES("")), 0);
    ck_assert_uint_eq(hash_fnv1(BYTES("")), 0x811c9dc5);
    ck_assert_uint_eq(hash_fnv1(BYTES("a")), 0x050c5d7e);
    ck_assert_uint_eq(hash_fnv1(BYTES("foobar")), 0x31f0b262);
    ck_assert_uint_eq(hash_murmur3(BYTES(""), 1), 0x514e28b7);
    ck_assert_uint_eq(hash_murmur3(BYTES("hello"), 0), 0x248bfa47);
    ck_assert_uint_eq(hash_mix32(1), 0x514e28b7);
}
END_TEST

/* SMHasher's: the hash of the hashes of 0, 0 1, 0 1 2 and so on, each with its own seed. */
START_TEST(murmur3_gives_its_verification_value)
{
    char key[256];
    uint32_t hashes[256];
    for (uint32_t i = 0; i < 256; i++) {
        key[i] = (char)i;
        hashes[i] = htole32(hash_murmur3((struct slice){key, i}, 256 - i));
    }
    ck_assert_uint_eq(hash_murmur3((struct slice){(char *)hashes, sizeof hashes}, 0), 0xb0f57ee3);
}
END_TEST

/* RFC 1321 gives 900150983cd24fb0d6963f7d28e17f72. */
START_TEST(md5_is_read_as_little_endian_words)
{
    static const uint32_t expected[] = {0x98500190, 0xb04fd23c, 0x7d3f96d6, 0x727fe128};
    uint32_t words[4];
    hash_md5(BYTES("abc"), words);
    ck_assert_mem_eq(words, expected, sizeof words);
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
                   murmur3_gives_its_verification_value, md5_is_read_as_little_endian_words,
                   crc16_agrees_with_long_division, tags_follow_redis_cluster);
}
