/* What the parser makes of some input is written down as a transcript: [word|word] for a command,
 * <error> for one that is too large, and !error where it gives up. */
#include "common/text.h"
#include "node/redis/resp/parser.h"
#include "tests/unit/unit.h"

static const struct resp_limits tight = {.argument_bytes = 12, .command_bytes = 120};
static const struct resp_limits loose = {.argument_bytes = 1 << 20, .command_bytes = 64 << 20};

struct reading {
    struct resp_parser parser;
    struct buffer input;
    struct buffer transcript;
    bool is_broken;
};

/* The input moves to new memory each time, so that a pointer kept into the old is caught. */
static void feed(struct reading *reading, const struct resp_limits *limits, struct slice bytes)
{
    struct buffer moved = {0};
    buffer_add(&moved, buffer_slice(&reading->input));
    buffer_add(&moved, bytes);
    buffer_free(&reading->input);
    reading->input = moved;
    while (!reading->is_broken) {
        struct resp_command command;
        enum resp_outcome outcome = resp_parse(&reading->parser, limits, &reading->input, &command);
        if (outcome == RESP_STARVED)
            return;
        reading->is_broken = outcome == RESP_BROKEN;
        if (outcome != RESP_COMMAND) {
            buffer_printf(&reading->transcript, reading->is_broken ? "!%s" : "<%s>",
                          reading->parser.error);
            continue;
        }
        for (size_t i = 0; i < command.count; i++) {
            buffer_add_text(&reading->transcript, i == 0 ? "[" : "|");
            text_escape(&reading->transcript, command.words[i]);
        }
        buffer_add_text(&reading->transcript, "]");
    }
}

static void reading_free(struct reading *reading)
{
    resp_parser_free(&reading->parser);
    buffer_free(&reading->input);
    buffer_free(&reading->transcript);
}

static void check_cut(const struct resp_limits *limits, struct slice input, size_t first,
                      size_t later, const char *expected)
{
    struct reading reading = {0};
    for (size_t length = first; input.length > 0; length = later) {
        length = MIN(length, input.length);
        feed(&reading, limits, (struct slice){input.data, length});
        input = slice_from(input, length);
    }
    if (strcmp(buffer_text(&reading.transcript), expected) != 0)
        ck_abort_msg("cut at %zu: got %.200s, expected %.200s", first,
                     buffer_text(&reading.transcript), expected);
    reading_free(&reading);
}

/* Whole, a byte at a time, and cut in two at every byte. */
static void check(struct slice input, const char *expected)
{
    check_cut(&tight, input, 1, 1, expected);
    for (size_t first = 1; first <= input.length; first++)
        check_cut(&tight, input, first, SIZE_MAX, expected);
}

START_TEST(arrays_are_read_however_they_are_cut)
{
    check(BYTES("*3\r\n$3\r\nSET\r\n$0\r\n\r\n$12\r\n\r\n\0*$456789x\r\n*1\r\n$4\r\nPING\r\n"),
          "[SET||\\x0d\\x0a\\x00*$456789x][PING]");
    check(BYTES("*0\r\n*-1\r\n\r\n\n*1\r\n$1\r\na\r\nb c\r\n*1\r\n$1\r\nd\r\n"), "[a][b|c][d]");
    check(BYTES("*2\r\n$1\r\na\r\n$1\r\nb\r"), "");
}
END_TEST

START_TEST(inline_commands_take_quotes_and_escapes)
{
    check(BYTES("  set\ta   b \nget a\r\n"), "[set|a|b][get|a]");
    check(BYTES("\"a b\" '' 'c \"d' e\"f g\"\r\n"), "[a b||c \"d|ef g]");
    check(BYTES("\"\\x41\\x7a\\x4A\\n\\t\\\"\\\\\\q\\xZ1\\x4\"\n"), "[AzJ\\x0a\\x09\"\\qxZ1x4]");
    check(BYTES("'it\\'s \\n' a\\n\n"), "[it's \\n|a\\n]");
    static const char *const unbalanced[] = {"\"a\r\n", "'a\n", "\"a\"b\n", "'a'b\n", "\"a\\\n"};
    for (size_t i = 0; i < COUNT_OF(unbalanced); i++)
        check(slice_of(unbalanced[i]), "!Protocol error: unbalanced quotes in request");
}
END_TEST

START_TEST(bad_lengths_end_the_input)
{
    static const char *const counts[] = {"*\r\n",   "*x\r\n",       "*+1\r\n",
                                         "*01\r\n", "*1048577\r\n", "*99999999999999999999\r\n",
                                         "*1\rx",   "*10\rx"};
    static const char *const lengths[] = {"*1\r\n$\r\n", "*1\r\n$-1\r\n", "*1\r\n$1 \r\n",
                                          "*1\r\n$536870913\r\n", "*1\r\n$1\rxa\r\n"};
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        check(slice_of(counts[i]), "!Protocol error: invalid multibulk length");
    for (size_t i = 0; i < COUNT_OF(lengths); i++)
        check(slice_of(lengths[i]), "!Protocol error: invalid bulk length");
    check(BYTES("*1048576\r\n"), "");
    check(BYTES("a\n*1\r\n:1\r\n"), "[a]!Protocol error: expected '$', got ':'");
    check(BYTES("*1\r\n\r\n"), "!Protocol error: expected '$', got ' '");
}
END_TEST

/* As from a client that counts characters instead of bytes. */
START_TEST(a_word_longer_than_declared_is_never_cut_short)
{
    check(BYTES("*2\r\n$1\r\nk\r\n$2\r\nabcd\r\n"),
          "!Protocol error: a bulk string is not of its declared length");
}
END_TEST

START_TEST(an_oversized_command_is_skipped_and_the_input_stays_in_step)
{
    check(BYTES("*3\r\n$1\r\na\r\n$13\r\n*1\r\n$3\r\nbad\r\n\r\n$14\r\n*1\r\n$"
                "4\r\nevil\r\n\r\nnext\r\n"),
          "<value is larger than max_value (12 bytes)>[next]");
    check(BYTES("*1\r\n$13\r\n1234567890123\r\n*1\r\n$1\r\na\r\n"),
          "<value is larger than max_value (12 bytes)>[a]");
    check(BYTES("*2\r\n$13\r\n1234567890123\r\nx"),
          "<value is larger than max_value (12 bytes)>!Protocol error: expected '$', got 'x'");

    struct buffer input = {0};
    buffer_add_text(&input, "*20\r\n");
    for (int i = 0; i < 20; i++)
        buffer_add_text(&input, "$1\r\nx\r\n");
    buffer_add_text(&input, "next\n");
    check(buffer_slice(&input), "<command is larger than this node's limit (120 bytes)>[next]");
    buffer_free(&input);
}
END_TEST

START_TEST(what_is_skipped_is_not_kept)
{
    static const char zeroes[4096];
    struct reading reading = {0};
    feed(&reading, &tight, BYTES("*1\r\n$536870912\r\n"));
    for (int i = 0; i < 100; i++)
        feed(&reading, &tight, (struct slice){zeroes, sizeof zeroes});
    ck_assert(!reading.is_broken && buffer_length(&reading.input) == 0);
    reading_free(&reading);
}
END_TEST

START_TEST(lines_cannot_grow_without_end)
{
    static const char *const cases[][2] = {
        {"", "!Protocol error: too big inline request"},
        {"*", "!Protocol error: too big mbulk count string"},
        {"*1\r\n$", "!Protocol error: too big bulk count string"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct buffer input = {0};
        buffer_add_text(&input, cases[i][0]);
        buffer_repeat(&input, '1', RESP_INLINE_BYTES_MAX);
        check_cut(&loose, buffer_slice(&input), 10000, 10000, "");
        buffer_add_text(&input, "1");
        check_cut(&loose, buffer_slice(&input), 10000, 10000, cases[i][1]);
        buffer_free(&input);
    }
}
END_TEST

START_TEST(a_long_command_leaves_no_memory_behind)
{
    struct reading reading = {0};
    feed(&reading, &loose, BYTES("*1000\r\n"));
    for (int i = 0; i < 1000; i++)
        feed(&reading, &loose, BYTES("$1\r\nx\r\n"));
    ck_assert_uint_eq(buffer_length(&reading.transcript), 2001);
    ck_assert_uint_lt(reading.parser.arguments.capacity, 1000);
    reading_free(&reading);
}
END_TEST

START_TEST(garbage_reads_the_same_however_it_is_cut)
{
    static const char *const pieces[] = {
        "*1\r\n", "*2\r\n", "$1\r\n", "$1\r\na\r\n", "$13\r\n", "\r\n", "\n", "\r",
        "\"",     "'",      "\\",     " ",           "x",       "*",    "$",  "0"};
    uint64_t seed = 1;
    for (int trial = 0; trial < 2000; trial++) {
        struct buffer input = {0};
        struct reading whole = {0};
        for (int i = 0; i < 12; i++)
            buffer_add_text(&input, pieces[random_below(&seed, COUNT_OF(pieces))]);
        feed(&whole, &tight, buffer_slice(&input));
        check_cut(&tight, buffer_slice(&input), 1, 1, buffer_text(&whole.transcript));
        reading_free(&whole);
        buffer_free(&input);
    }
}
END_TEST

TCase *resp_parser_tests(void)
{
    return CASE_OF("resp_parser", arrays_are_read_however_they_are_cut,
                   inline_commands_take_quotes_and_escapes, bad_lengths_end_the_input,
                   a_word_longer_than_declared_is_never_cut_short,
                   an_oversized_command_is_skipped_and_the_input_stays_in_step,
                   what_is_skipped_is_not_kept, lines_cannot_grow_without_end,
                   a_long_command_leaves_no_memory_behind,
                   garbage_reads_the_same_however_it_is_cut);
}
