#include "cluster/membership/membership.h"
#include "common/address.h"
#include "tests/unit/settings_fixture.h"

START_TEST(the_defaults_are_the_documented_ones)
{
    static const char *const lines[] = {
        "bind = \"127.0.0.1\";",
        "\nport = 7400;",
        "redis_port = 7401;",
        "join = [];",
        "name = \"127.0.0.1:7400\";",
        "cluster = \"hearsay\";",
        "weight = 100;",
        "zone = \"127.0.0.1\";",
        "copies = 2;",
        "ack = \"all\";",
        "min_members = 1;",
        "hash = \"slots\";",
        "points = 1024;",
        "memory = \"256MB\";",
        "eviction = true;",
        "max_value = \"16MB\";",
        "insecure = false;",
    };
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        check_taken("", NO_FILE, lines[i]);
}
END_TEST

START_TEST(flags_beat_the_environment_which_beats_the_file)
{
    struct slice file = BYTES("copies = 3; join = [\"a:1\"];");
    check_taken("", file, "copies = 3;");
    check_taken("HEARSAY_COPIES=", file, "copies = 3;");
    check_taken("HEARSAY_COPIES=4", file, "copies = 4;");
    check_taken("HEARSAY_COPIES=4 --copies 5", file, "copies = 5;");
    check_taken("HEARSAY_JOIN=b:2,c", file, "join = [\"b:2\", \"c:7400\"];");
    check_taken("HEARSAY_JOIN=b:2 --join d:4 --join=e:5", file, "join = [\"d:4\", \"e:5\"];");
    check_taken("--join=", file, "join = [];");
}
END_TEST

START_TEST(values_and_derived_defaults_are_taken)
{
    static const char *const cases[][2] = {
        {"--port 8000", "redis_port = 8001;"},
        {"--port 65535 --redis-port 0 --memcached-port 0", "redis_port = 0;"},
        {"--bind ::1", "name = \"[::1]:7400\";"},
        {"--bind 0.0.0.0 --advertise cache1 --insecure", "zone = \"cache1\";"},
        {"--memory 16m", "max_value = \"2MB\";"},
        {"--max_value=1k", "max_value = \"1KB\";"},
        {"--ack OWNER", "ack = \"owner\";"},
        {"--eviction Volatile", "eviction = \"volatile\";"},
        {"--eviction No", "eviction = false;"},
        {"--insecure --copies 1", "insecure = true;"},
        {"--help", "--max-value"},
        {"--version", "hearsayd " PACKAGE_VERSION},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        check_taken(cases[i][0], NO_FILE, cases[i][1]);
}
END_TEST

START_TEST(errors_name_the_place_the_cause_and_the_way_out)
{
    static const char *const cases[][2] = {
        {"--port 0", "--port: \"port\" cannot be \"0\": expected a whole number from 1 to 65535"},
        {"--port 65536", "from 1 to 65535"},
        {"--weight -1", "from 0 to 10000"},
        {"--copies 18446744073709551618", "from 1 to 8"},
        {"--weight 010", "without a leading zero"},
        {"HEARSAY_COPIES=two", "HEARSAY_COPIES: \"copies\" cannot be \"two\""},
        {"--memory 64", "a size from 4MB to 4TB"},
        {"--memory lots", "such as 64MB"},
        {"--ack some", "\"all\" or \"owner\""},
        {"--eviction maybe", "\"on\" or \"off\""},
        {"--bind 127.0.0.1:7400", "without a port"},
        {"--name=", "bytes of UTF-8"},
        {"--name a\x1bz", "\"a\\x1bz\""},
        {"--join a:1,b:0", "expected HOST:PORT"},
        {"--copys 2", "did you mean \"--copies\"?"},
        {"--frobnicate", "--help lists them"},
        {"--port", "--port needs a value"},
        {"--port --copies 2", "--port needs a value"},
        {"7400", "unexpected argument"},
        {"--config /dev/null/node.cfg", "cannot read the config file /dev/null/node.cfg"},
        {"--port 65535", "set \"redis_port\""},
        {"--redis-port 7400", "they must differ"},
        {"--memory 16m --max-value 3m", "an eighth of \"memory\""},
        {"--points 16384 --weight 500", "lower one of them"},
        {"--bind 0.0.0.0 --insecure", "set \"advertise\""},
        {"--bind 192.0.2.1", "set \"insecure\""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        check_refused(cases[i][0], NO_FILE, cases[i][1]);
}
END_TEST

START_TEST(seeds_are_limited)
{
    struct buffer words = {0};
    buffer_add_text(&words, "--join=");
    for (int i = 1; i <= SEEDS_MAX; i++)
        buffer_printf(&words, "a:%d,", i);
    check_taken(buffer_text(&words), NO_FILE, "[\"a:1\", ");
    buffer_add_text(&words, "b:1");
    check_refused(buffer_text(&words), NO_FILE, "expected at most");
    buffer_free(&words);
}
END_TEST

START_TEST(the_longest_default_name_can_also_be_given)
{
    struct buffer words = {0};
    buffer_add_text(&words, "--port=65000 --advertise=");
    buffer_repeat(&words, 'h', HOST_BYTES_MAX);
    struct printed printed = load_settings(buffer_text(&words), NO_FILE);
    check_taken("", slice_of(printed.text), "hh:65000\";");
    buffer_free(&words);
}
END_TEST

TCase *settings_tests(void)
{
    return CASE_OF("settings", the_defaults_are_the_documented_ones,
                   flags_beat_the_environment_which_beats_the_file,
                   values_and_derived_defaults_are_taken,
                   errors_name_the_place_the_cause_and_the_way_out, seeds_are_limited,
                   the_longest_default_name_can_also_be_given);
}
