/* The Redis port. An input's first byte picks the parser's limits and where the rest is cut. The
 * parser must read the same from the pieces as from the whole, and a one-node cluster that is sent
 * the pieces must give one well-formed reply to each command. */
#include "tests/fuzz/fuzz.h"

#include "common/alloc.h"
#include "common/units.h"
#include "node/redis/session/session.h"
#include "tests/fuzz/port.h"

/* Notes all that the parser reads, and returns how many replies it calls for. */
static size_t transcribe(struct slice rest, uint64_t cuts, struct resp_limits limits,
                         struct buffer *notes)
{
    struct resp_parser parser = {0};
    struct buffer input = {0};
    size_t count = 0;
    for (enum resp_outcome outcome = RESP_STARVED; outcome != RESP_BROKEN;) {
        struct resp_command command;
        if (outcome == RESP_STARVED && rest.length == 0)
            break;
        if (outcome == RESP_STARVED)
            buffer_add(&input, take_piece(&rest, &cuts));
        outcome = resp_parse(&parser, &limits, &input, &command);
        if (outcome == RESP_STARVED)
            continue;
        count++;
        pack_uint(notes, outcome);
        if (outcome != RESP_COMMAND)
            pack_bytes(notes, slice_of(parser.error));
        for (size_t i = 0; outcome == RESP_COMMAND && i < command.count; i++)
            pack_bytes(notes, command.words[i]);
    }
    resp_parser_free(&parser);
    buffer_free(&input);
    return count;
}

static size_t check_parser(struct slice input, uint64_t cuts, struct resp_limits limits)
{
    struct buffer whole = {0};
    struct buffer pieces = {0};
    size_t count = transcribe(input, 0, limits, &whole);
    transcribe(input, cuts, limits, &pieces);
    insist(slice_equal(buffer_slice(&whole), buffer_slice(&pieces)), "that cuts change nothing");
    buffer_free(&whole);
    buffer_free(&pieces);
    return count;
}

static size_t count_replies(struct slice rest)
{
    size_t count = 0;
    int64_t owed = 0; /* elements, to the reply that is being read */
    while (rest.length > 0) {
        const char *end = memchr(rest.data, '\r', rest.length);
        char type = rest.data[0];
        int64_t number = -1;
        insist(type != '\0' && strchr("+-:$*_%~=,#(>", type) != NULL, "a type of reply");
        insist(end != NULL && end + 1 < rest.data + rest.length && end[1] == '\n', "a line's end");
        struct slice line = {rest.data + 1, (size_t)(end - rest.data) - 1};
        insist(strchr(":$*%~=>", type) == NULL || parse_integer(line, &number), "a number");
        rest = slice_from(rest, line.length + 3);
        count += owed == 0;
        owed -= owed > 0;
        if (number >= 0 && (type == '$' || type == '=')) {
            insist((size_t)number + 2 <= rest.length && rest.data[number] == '\r', "a whole bulk");
            rest = slice_from(rest, (size_t)number + 2);
        } else if (number >= 0 && type != ':') {
            owed += type == '%' ? 2 * number : number;
        }
    }
    insist(owed == 0, "a whole array");
    return count;
}

static size_t replies_to(struct slice input, uint64_t cuts)
{
    struct buffer replies = converse(redis_service(the_node()->redis), input, cuts);
    size_t count = count_replies(buffer_slice(&replies));
    buffer_free(&replies);
    return count;
}

/* Commands that may end the connection or its replies, and those that may bring more than one. */
static const char *const silencers[] = {"quit", "post", "host:", "reply", "kill", NULL};
static const char *const listeners[] = {"subscribe", "tracking", NULL};

static bool mentions(struct slice input, struct resp_limits limits, const char *const *words)
{
    struct buffer notes = {0};
    bool may = false;
    transcribe(input, 0, limits, &notes);
    for (size_t i = 0; i < buffer_length(&notes); i++)
        notes.memory[i] |= 32;
    struct slice text = buffer_slice(&notes);
    for (size_t i = 0; words[i] != NULL; i++)
        may |= memmem(text.data, text.length, words[i], strlen(words[i])) != NULL;
    buffer_free(&notes);
    return may;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0)
        return 0;
    const struct node *node = the_node();
    struct slice input = {(const char *)data + 1, size - 1};
    struct resp_limits limits = {node->keyspace.max_value, node->connections.bytes_max};
    check_parser(input, data[0], (struct resp_limits){data[0] % 32U, 40 + data[0]});
    size_t commands = check_parser(input, data[0], limits);

    /* The last field makes the hash a table, which few inputs would be long enough to do. */
    static char start[8 << 10];
    if (start[0] == '\0')
        snprintf(start, sizeof start,
                 "FLUSHALL\nSET s 10\nHSET h f 1 g x\nHSET t f 1 g x w %05000d\n", 0);
    insist(replies_to(slice_of(start), 0) == 4, "a fresh start");
    size_t replies = replies_to(input, data[0]);
    insist(replies == commands ||
               mentions(input, limits, replies < commands ? silencers : listeners),
           "one reply to each command");
    return 0;
}
