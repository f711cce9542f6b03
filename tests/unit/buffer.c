#include "common/copy.h"
#include "tests/unit/unit.h"

START_TEST(a_buffer_is_a_queue)
{
    struct buffer buffer = {0};
    size_t others = buffers_total_bytes();
    size_t written = 0;
    size_t read = 0;
    uint64_t seed = 1;
    for (int step = 0; step < 3000; step++) {
        for (uint32_t left = random_below(&seed, step % 100 ? 100 : 20000); left > 0; left--)
            buffer_append(&buffer, &(unsigned char){(unsigned char)(written++ % 251)}, 1);
        size_t length = random_below(&seed, buffer_length(&buffer) + 1);
        for (size_t i = 0; i < length; i++)
            REQUIRE((unsigned char)buffer_slice(&buffer).data[i] == (read + i) % 251);
        buffer_consume(&buffer, length);
        read += length;
        if (step % 7 == 0)
            buffer_trim(&buffer);
        REQUIRE(buffer_length(&buffer) == written - read);
        REQUIRE(buffers_total_bytes() == others + buffer.capacity);
    }
    buffer_free(&buffer);
    ck_assert_uint_eq(buffers_total_bytes(), others);
}
END_TEST

START_TEST(a_large_buffer_stays_near_what_it_holds)
{
    struct buffer buffer = {0};
    while (buffer_length(&buffer) < 4 << 20)
        buffer_repeat(&buffer, 'x', 10000);
    ck_assert_uint_lt(buffer.capacity, 5 << 20);
    buffer_consume(&buffer, buffer_length(&buffer) - 3);
    buffer_trim(&buffer);
    ck_assert_uint_lt(buffer.capacity, 4096);
    ck_assert_str_eq(buffer_text(&buffer), "xxx");
    buffer_consume(&buffer, 3);
    buffer_trim(&buffer);
    ck_assert_ptr_null(buffer.memory);
}
END_TEST

START_TEST(printing_fits_at_every_length)
{
    for (int width = 1; width < 300; width++) {
        struct buffer buffer = {0};
        REQUIRE(*buffer_text(&buffer) == '\0');
        buffer_printf(&buffer, "%*d", width, 7);
        buffer_printf(&buffer, "%s", "");
        REQUIRE(buffer_length(&buffer) == (size_t)width);
        REQUIRE(strcmp(buffer_text(&buffer) + width - 1, "7") == 0);
        buffer_free(&buffer);
    }
}
END_TEST

START_TEST(a_cold_copy_is_a_memmove_at_any_alignment_and_overlap)
{
    uint64_t seed = 1;
    for (int trial = 0; trial < 5000; trial++) {
        char ours[1024];
        char expected[sizeof ours];
        for (size_t i = 0; i < sizeof ours; i++)
            ours[i] = expected[i] = (char)random_next(&seed);
        size_t to = random_below(&seed, 700);
        size_t from = random_below(&seed, 700);
        size_t length = random_below(&seed, 324);
        copy_cold(ours + to, ours + from, length);
        memmove(expected + to, expected + from, length);
        REQUIRE(memcmp(ours, expected, sizeof ours) == 0);
    }
}
END_TEST

TCase *buffer_tests(void)
{
    return CASE_OF("buffer", a_cold_copy_is_a_memmove_at_any_alignment_and_overlap,
                   a_buffer_is_a_queue, a_large_buffer_stays_near_what_it_holds,
                   printing_fits_at_every_length);
}
