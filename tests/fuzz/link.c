/* Any bytes at the link port. However they are cut into reads, the same packets come out, and none
 * before a greeting. */
#include <sys/socket.h>
#include <unistd.h>

#include "common/hash.h"
#include "node/peers/link.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/port.h"

struct outcome {
    uint64_t digest; /* of the packets */
    bool is_greeted;
    bool has_ended;
};

static bool on_greeting(void *context, struct link *link, uint64_t boot)
{
    struct outcome *outcome = context;
    (void)link;
    insist(!outcome->is_greeted, "one greeting");
    return outcome->is_greeted = boot == 2;
}

static void on_packet(void *context, const struct packet *packet, struct slice bytes)
{
    struct outcome *outcome = context;
    insist(outcome->is_greeted, "a greeting first");
    insist(packet->body.length <= bytes.length && bytes.length <= PACKET_BYTES_MAX,
           "a bounded packet");
    outcome->digest = hash_xxh3(bytes, outcome->digest);
}

static void on_end(void *context, struct link *link)
{
    ((struct outcome *)context)->has_ended = true;
    link_free(link);
}

static struct outcome feed(struct slice rest, uint64_t cuts)
{
    static struct link_site site = {
        .boot = 1, .on_greeting = on_greeting, .on_packet = on_packet, .on_end = on_end};
    static struct outcome outcome;
    int ends[2];
    outcome = (struct outcome){0};
    site.context = &outcome;
    if (site.base == NULL)
        site.base = event_base_new();
    insist(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0, "a pair of sockets");
    link_accept(&site, ends[1]);
    while (!outcome.has_ended) {
        struct slice piece = take_piece(&rest, &cuts);
        send(ends[0], piece.data, piece.length, MSG_NOSIGNAL);
        if (rest.length == 0)
            shutdown(ends[0], SHUT_WR);
        event_base_loop(site.base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
    }
    close(ends[0]);
    return outcome;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice input = {(const char *)data, size};
    struct outcome whole = feed(input, 0);
    struct outcome cut = feed(input, hash_xxh3(input, 0) | 1);
    insist(whole.digest == cut.digest && whole.is_greeted == cut.is_greeted, "the same packets");
    return 0;
}
