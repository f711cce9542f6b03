#include <uchar.h>

#include "tests/unit/settings_fixture.h"

#define CLEAN                                                                                      \
    "port = 7500;\nzone = \"z\u00fcrich\";\nmemory = \"8GB\";\neviction = false;\njoin = "         \
    "[\"a:1\"];\n"
#define CLEAN_FLAGS "--port 7500 --zone z\u00fcrich --memory 8GB --eviction off --join a:1"

static void check_is_clean(struct slice file)
{
    struct printed expected = load_settings(CLEAN_FLAGS, NO_FILE);
    ck_assert(expected.is_good);
    check_taken("", file, expected.text);
}

START_TEST(files_as_people_write_them_give_the_clean_settings)
{
    static const char *const files[] = {
        CLEAN,
        "\xef\xbb\xbf" CLEAN,
        "port = 7500;\r\nzone = \"z\u00fcrich\";\r\nmemory = 8g\r\neviction = off\r\njoin = "
        "a:1\r\n",
        "# old Mac\rport = 7500\rzone = z\u00fcrich\rmemory = 8 GiB\reviction = no\rjoin = \"a:1\"",
        "PORT = \"7500\"; Zone: \"z\u00fcrich\"; Memory = 8589934592; EVICTION = FALSE; Join = "
        "(\"a:1\")",
        "port=7500L,zone=\"z\u00fcrich\",memory=8589934592L,eviction=0,join=[\"a:1\", /* more */],",
        "port\u00a0=\u00a07500\u00a0;zone = \"z\u00fcrich\"; memory = 8\u00a0GB; eviction = off; "
        "join = [\n a:1, # it's \"x\n]# end",
        "port = 7500// a\nzone = \"z\u00fcrich\" # caf\xe9\nmemory = 8 GB // b\neviction = off /* "
        "c */\njoin = a:1",
        "port =\n  7500;\nzone =\n  \"z\u00fcrich\";\nmemory = # big\n  8589934592;\neviction =\n  "
        "false;\njoin =\n[\"a:1\"];",
    };
    for (size_t i = 0; i < COUNT_OF(files); i++)
        check_is_clean(slice_of(files[i]));
}
END_TEST

START_TEST(wide_encodings_are_read_with_or_without_a_mark)
{
    static const char32_t text[] = U"\ufeff" CLEAN;
    for (unsigned form = 0; form < 8; form++) {
        struct buffer file = {0};
        unsigned width = form & 1 ? 4 : 2;
        for (const char32_t *at = form & 2 ? text : text + 1; *at != 0; at++) {
            for (unsigned i = 0; i < width; i++)
                buffer_repeat(&file, (char)(*at >> 8 * (form & 4 ? i : width - 1 - i)), 1);
        }
        check_is_clean(buffer_slice(&file));
        file.end--;
        check_refused("", buffer_slice(&file), "save it as UTF-8");
        buffer_free(&file);
    }
}
END_TEST

START_TEST(a_file_may_be_empty)
{
    check_taken("", BYTES(""), "copies = 2;");
    check_taken("", BYTES("\xff\xfe"), "copies = 2;");
    check_taken("", BYTES("# copies = 3"), "copies = 2;");
}
END_TEST

START_TEST(text_is_taken_whole)
{
    check_taken("", BYTES("name = node#1;"), "name = \"node#1\";");
    check_taken("", BYTES("name = 1a#2//3;"), "name = \"1a#2//3\";");
    check_taken("", BYTES("name = true#1"), "name = \"true\";"); /* libconfig's own word */
    check_taken("", BYTES("name = 007 # Bond"), "name = \"007\";");
    check_taken("", BYTES("name = \"a, ] # // /* @\";"), "name = \"a, ] # // /* @\";");
}
END_TEST

START_TEST(mistakes_are_refused_with_their_line)
{
    static const char *const cases[][2] = {
        {"\n\r\n\rcopys = 2;", ":4: unknown setting \"copys\" (did you mean \"copies\"?)"},
        {"/* a\nb */ frobnicate = 1;", ":2: unknown setting \"frobnicate\""},
        {"copies = 2;\ncopies = 3;", ":2: duplicate setting name"},
        {"max_value = 1k;\nMax-Value = 2k;", ":2: \"max_value\" is set twice"},
        {"\ncopies = 4294967298;", ":2: \"copies\" cannot be \"4294967298\""},
        {"weight = 010;", "without a leading zero"},
        {"copies = 2.5;", "expected a whole number"},
        {"weight = 1,000;", ":1: syntax error"},
        {"copies = [2];", "takes one value"},
        {"join = { a = 1; };", "takes one value"},
        {"join = ([\"a:1\"]);", "expected HOST:PORT"},
        {"join =\n 7400;", "expected HOST:PORT"},
        {"join = [\"a\"\n \"b\"];", ":2: a comma is missing"},
        {"join = a \"b\";", ":1: a comma is missing"},
        {"name =\ncopies = 2;", ":1: the value is missing"},
        {"\ncopies = ;", ":2: the value is missing"},
        {"copies = # none\n\n", ":1: the value is missing"},
        {"name = two words;", ":1: syntax error"},
        {"\"copies\" = 2;", ":1: only a value takes quotes"},
        {"copies 2", "name = value;"},
        {"\nname = \"open;\nzone = \"z\";", ":2: a quote is not closed"},
        {"name = \"a\\", ":1: a quote is not closed"},
        {"name = 'a';", "straight double quotes"},
        {"name = \u201ca\u201d;", "straight double quotes"},
        {"name = \"caf\xe9\";", "UTF-8"},
        {"copies = 3;\n/* zone = z;", ":2: a comment is never closed"},
        {"@include \"other.cfg\"", "@include is not supported"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        check_refused("", slice_of(cases[i][0]), cases[i][1]);
    check_refused("", BYTES("copies = 3;\0copies = 4;"), "not a text file");
}
END_TEST

START_TEST(what_check_prints_reads_back_the_same)
{
    static const char *const cases[] = {
        "",
        CLEAN_FLAGS,
        "--bind ::1 --join [::1]:1,b:2 --memory 4194305 --redis-port 0 --weight 0",
        "--name a\"b\\n\\x41#c\\ --cluster 'x'//y/*",
        "--name a\u00a0b --zone c\ufeffd",
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct printed printed = load_settings(cases[i], NO_FILE);
        ck_assert_msg(printed.is_good, "%s", printed.text);
        check_taken("", slice_of(printed.text), printed.text);
    }
}
END_TEST

TCase *settings_file_tests(void)
{
    return CASE_OF("settings_file", files_as_people_write_them_give_the_clean_settings,
                   wide_encodings_are_read_with_or_without_a_mark, a_file_may_be_empty,
                   text_is_taken_whole, mistakes_are_refused_with_their_line,
                   what_check_prints_reads_back_the_same);
}
