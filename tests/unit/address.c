#include "common/address.h"
#include "tests/unit/unit.h"

START_TEST(addresses_parse_to_one_spelling)
{
    static const char *const cases[][2] = {
        {"127.0.0.1:1", "127.0.0.1:1"},
        {"10.1.2.3", "10.1.2.3:7400"},
        {"cache-1.a_b:65535", "cache-1.a_b:65535"},
        {"localhost", "localhost:7400"},
        {"[::1]:80", "[::1]:80"},
        {"[::1]", "[::1]:7400"},
        {"fe80::1:80", "[fe80::1:80]:7400"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct address address;
        ck_assert_pstr_eq(address_parse(cases[i][0], &address), NULL);
        struct address_text text = address_format(address.host, address.port);
        ck_assert_str_eq(text.text, cases[i][1]);
    }
}
END_TEST

START_TEST(bad_addresses_are_refused)
{
    static const char *const cases[] = {
        "",
        ":",
        ":80",
        "a:",
        "a:0",
        "a:65536",
        "a:-1",
        "a:8x",
        "a:1:2",
        "a b:1",
        "-a:1",
        "[::1",
        "[::1]80",
        "[]:1",
        "1.2.3:1",
        "1.2.3.256:1",
        "7400",
        "tcp://a:1",
        "a:18446744073709551617",
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        ck_assert_msg(address_parse(cases[i], &(struct address){0}) != NULL, "took %s", cases[i]);
}
END_TEST

START_TEST(the_longest_host_fits)
{
    char host[HOST_BYTES_MAX + 2] = {0};
    struct address address;
    memset(host, 'h', HOST_BYTES_MAX);
    ck_assert_pstr_eq(address_parse(host, &address), NULL);
    ck_assert_uint_eq(strlen(address_format(address.host, 65535).text), HOST_BYTES_MAX + 6);
    host[HOST_BYTES_MAX] = 'h';
    ck_assert_ptr_nonnull(address_parse(host, &address));
    ck_assert(!host_is_valid(host));
}
END_TEST

START_TEST(hosts_are_classified)
{
    static const struct {
        const char *host;
        bool is_numeric, is_loopback, is_wildcard;
    } cases[] = {
        {"127.0.0.1", true, true, false},     {"127.9.8.7", true, true, false},
        {"::1", true, true, false},           {"LocalHost", false, true, false},
        {"127.example", false, false, false}, {"localhost.example", false, false, false},
        {"0.0.0.0", true, false, true},       {"::", true, false, true},
        {"10.0.0.0", true, false, false},     {"::10", true, false, false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *host = cases[i].host;
        ck_assert_msg(host_is_numeric(host) == cases[i].is_numeric &&
                          host_is_loopback(host) == cases[i].is_loopback &&
                          host_is_wildcard(host) == cases[i].is_wildcard,
                      "%s", host);
    }
}
END_TEST

START_TEST(socket_addresses_round_trip)
{
    static const char *const ips[] = {"127.0.0.1", "::1",
                                      "1111:2222:3333:4444:5555:6666:7777:8888"};
    struct sockaddr_storage address;
    for (size_t i = 0; i < COUNT_OF(ips); i++) {
        ck_assert_uint_gt(ip_to_sockaddr(ips[i], 80, &address), 0);
        struct ip_text ip = ip_from_sockaddr((struct sockaddr *)&address);
        ck_assert_str_eq(ip.text, ips[i]);
    }
    ck_assert_uint_eq(ip_to_sockaddr("localhost", 80, &address), 0);
}
END_TEST

TCase *address_tests(void)
{
    return CASE_OF("address", addresses_parse_to_one_spelling, bad_addresses_are_refused,
                   the_longest_host_fits, hosts_are_classified, socket_addresses_round_trip);
}
