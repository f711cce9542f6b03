#include "common/text.h"
#include "tests/unit/unit.h"

START_TEST(only_printable_utf8_passes_unescaped)
{
    static const char *const cases[][2] = {
        {"", ""},
        {"plain ~", "plain ~"},
        {"\u00e9\u20ac\U0001f600", "\u00e9\u20ac\U0001f600"},
        {"\x1b[2J\n\t\x7f", "\\x1b[2J\\x0a\\x09\\x7f"},
        {"\xc2\x9b", "\\xc2\\x9b"},                   /* a C1 control */
        {"\xc0\xaf", "\\xc0\\xaf"},                   /* overlong */
        {"\xe0\x9f\xbf", "\\xe0\\x9f\\xbf"},          /* overlong */
        {"\xed\xa0\x80", "\\xed\\xa0\\x80"},          /* a surrogate */
        {"\xf4\x90\x80\x80", "\\xf4\\x90\\x80\\x80"}, /* past the last character */
        {"\xe2\x80\xa8", "\\xe2\\x80\\xa8"},          /* a line separator */
        {"x\xe2\x82", "x\\xe2\\x82"},                 /* cut short */
        {"\xe2x\xff", "\\xe2x\\xff"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct slice text = exact_copy(slice_of(cases[i][0]));
        struct buffer out = {0};
        text_escape(&out, text);
        ck_assert_str_eq(buffer_text(&out), cases[i][1]);
        ck_assert(text_is_printable(text) == (strcmp(cases[i][0], cases[i][1]) == 0));
        buffer_free(&out);
        exact_free(text);
    }
}
END_TEST

START_TEST(lines_and_tabs_can_stay)
{
    struct buffer out = {0};
    text_escape_lines(&out, BYTES("a\tb\r\n\0"));
    ck_assert_str_eq(buffer_text(&out), "a\tb\\x0d\n\\x00");
    buffer_free(&out);
}
END_TEST

START_TEST(the_closest_word_is_suggested)
{
    static const char *const candidates[] = {"points", "port", "copies", "ack"};
    static const char *const cases[][2] = {
        {"copys", "copies"}, {"PROT", "port"},
        {"pors", "port"},    {"point", "points"},
        {"ak", "ack"},       {"xyz", NULL},
        {"", NULL},          {"a word that is longer than any that is compared", NULL},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct suggestion suggestion = {.word = cases[i][0]};
        for (size_t k = 0; k < COUNT_OF(candidates); k++)
            suggestion_consider(&suggestion, candidates[k]);
        ck_assert_pstr_eq(suggestion.best, cases[i][1]);
    }
}
END_TEST

TCase *text_tests(void)
{
    return CASE_OF("text", only_printable_utf8_passes_unescaped, lines_and_tabs_can_stay,
                   the_closest_word_is_suggested);
}
