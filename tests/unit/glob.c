#include "common/glob.h"
#include "tests/unit/unit.h"

static bool matches(struct slice pattern, struct slice text)
{
    pattern = exact_copy(pattern);
    text = exact_copy(text);
    bool does = glob_matches(pattern, text);
    exact_free(pattern);
    exact_free(text);
    return does;
}

START_TEST(each_element_takes_what_it_should)
{
    static const char *const rows[][3] = {
        /* a pattern, a text that it matches and one that it does not */
        {"", "", "a"},
        {"**", "a", ""},
        {"a?c", "abc", "ac"},
        {"a*", "a", "ba"},
        {"*ab", "aab", "aba"},
        {"a*b*c", "abbcc", "acb"},
        {"[abc]", "b", "d"},
        {"[^abc]", "d", "b"},
        {"[b-d]", "d", "e"},
        {"[d-b]", "c", "a"},
        {"[\\]]", "]", "\\"},
        {"\\*", "*", "a"},
        {"a\\", "a\\", "a"},
        {"[ab", "b", "[ab"},
        {"[^", "x", ""},
        {"key", "key", "KEY"},
        {"[\x80-\xff]", "\xc3", "a"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        ck_assert_msg(matches(slice_of(rows[i][0]), slice_of(rows[i][1])), "row %zu", i);
        ck_assert_msg(!matches(slice_of(rows[i][0]), slice_of(rows[i][2])), "row %zu", i);
    }
    ck_assert(matches(BYTES("*"), BYTES("")));
    ck_assert(matches(BYTES("a\0?"), BYTES("a\0\0")));
    ck_assert(!matches(BYTES("a\0b"), BYTES("a\0c")));
}
END_TEST

/* NOLINTNEXTLINE(misc-no-recursion): the definition itself, on a few bytes */
static bool matches_by_trying(const char *pattern, const char *text)
{
    if (*pattern == '*')
        return matches_by_trying(pattern + 1, text) ||
               (*text != '\0' && matches_by_trying(pattern, text + 1));
    if (*pattern == '\0' || *text == '\0')
        return *pattern == *text;
    return (*pattern == '?' || *pattern == *text) && matches_by_trying(pattern + 1, text + 1);
}

static void spell(char *text, const char *letters, uint64_t *random)
{
    for (size_t i = random_below(random, 8); i-- > 0;)
        text[i] = letters[random_below(random, strlen(letters))];
}

START_TEST(stars_agree_with_trying_every_way)
{
    uint64_t random = 1;
    for (int i = 0; i < 50000; i++) {
        char pattern[8] = {0};
        char text[8] = {0};
        spell(pattern, "ab*?", &random);
        spell(text, "ab", &random);
        text[0] = "ab"[i % 2];
        REQUIRE(matches(slice_of(pattern), slice_of(text)) == matches_by_trying(pattern, text));
    }
}
END_TEST

START_TEST(many_stars_come_to_an_end)
{
    struct buffer pattern = {0};
    struct buffer text = {0};
    for (int i = 0; i < 1000; i++)
        buffer_add_text(&pattern, "a*");
    buffer_add_text(&pattern, "b");
    buffer_repeat(&text, 'a', 10000);
    ck_assert(!matches(buffer_slice(&pattern), buffer_slice(&text)));
    buffer_free(&pattern);
    buffer_free(&text);
}
END_TEST

TCase *glob_tests(void)
{
    return CASE_OF("glob", each_element_takes_what_it_should, stars_agree_with_trying_every_way,
                   many_stars_come_to_an_end);
}
