/* The memcached port: text, meta and binary. An input's first byte picks where the rest is cut. The
 * node must find as many commands in the pieces as in the whole, and frame every reply properly. */
#include "tests/fuzz/fuzz.h"

#include "common/units.h"
#include "node/memcached/line.h"
#include "tests/fuzz/port.h"

enum {
    HEADER_BYTES = 24
};

static void check_packets(struct slice rest)
{
    while (rest.length > 0) {
        const unsigned char *header = (const unsigned char *)rest.data;
        insist(rest.length >= HEADER_BYTES && header[0] == 0x81, "a header");
        size_t body = 0;
        for (size_t i = 8; i < 12; i++)
            body = body << 8 | header[i];
        insist((size_t)(header[2] << 8 | header[3]) + header[4] <= body, "parts within the body");
        insist(HEADER_BYTES + body <= rest.length, "a whole body");
        rest = slice_from(rest, HEADER_BYTES + body);
    }
}

static bool is_reply(struct slice word)
{
    struct slice known = slice_of("VALUE END STORED NOT_STORED EXISTS NOT_FOUND DELETED TOUCHED OK "
                                  "STAT RESET VERSION VA HD EN NS EX NF MN ME "
                                  "ERROR CLIENT_ERROR SERVER_ERROR");
    while (known.length > 0) {
        if (slice_equal(take_word(&known), word))
            return true;
    }
    return parse_unsigned(word, &(uint64_t){0});
}

static void check_lines(struct slice rest)
{
    while (rest.length > 0) {
        const char *end = memchr(rest.data, '\n', rest.length);
        insist(end != NULL && end > rest.data && end[-1] == '\r', "a line's end");
        struct slice line = {rest.data, (size_t)(end - rest.data) - 1};
        rest = slice_from(rest, line.length + 2);
        struct slice name = take_word(&line);
        insist(is_reply(name), "a known reply");
        if (slice_equal(name, slice_of("VALUE"))) {
            take_word(&line);
            take_word(&line);
        } else if (!slice_equal(name, slice_of("VA"))) {
            continue;
        }
        uint64_t length = 0;
        insist(parse_unsigned(take_word(&line), &length) && length + 2 <= rest.length &&
                   memcmp(rest.data + length, "\r\n", 2) == 0,
               "a whole value");
        rest = slice_from(rest, length + 2);
    }
}

/* Keys of every kind: a counter, a stale item, a hash, and one long enough to be patched. */
static void start_afresh(void)
{
    static char start[1 << 10];
    if (start[0] == '\0')
        snprintf(start, sizeof start,
                 "flush_all\nset n 1 0 2\n10\r\nms s 1 T99\nx\r\nmd s I\nms l 300\n%0300d\r\n", 0);
    struct buffer replies = converse(memcached_service(the_node()->settings), slice_of(start), 0);
    insist(slice_equal(buffer_slice(&replies), slice_of("OK\r\nSTORED\r\nHD\r\nHD\r\nHD\r\n")),
           "a fresh start");
    buffer_free(&replies);
    replies = converse(redis_service(the_node()->redis), slice_of("HSET h f 1\n"), 0);
    buffer_free(&replies);
}

static uint64_t count_commands(struct slice input, uint64_t cuts)
{
    uint64_t before = the_node()->pipelines.counters.commands;
    struct buffer replies = converse(memcached_service(the_node()->settings), input, cuts);
    if ((unsigned char)input.data[0] == 0x80)
        check_packets(buffer_slice(&replies));
    else
        check_lines(buffer_slice(&replies));
    buffer_free(&replies);
    return the_node()->pipelines.counters.commands - before;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;
    struct slice input = {(const char *)data + 1, size - 1};
    the_node();
    start_afresh();
    uint64_t commands = count_commands(input, 0);
    insist(count_commands(input, data[0]) == commands, "that cuts change nothing");
    return 0;
}
