#include "tests/fuzz/port.h"

#include <sys/socket.h>
#include <unistd.h>

#include "common/alloc.h"
#include "common/random.h"
#include "common/timing.h"
#include "tests/fuzz/fuzz.h"

static struct node node;

/* Stands in for inbox_new(), so that the node opens no port. */
struct inbox *no_inbox(void) __asm__("__wrap_inbox_new");
struct inbox *no_inbox(void)
{
    return (struct inbox *)(void *)&node;
}

void no_reply(struct inbox *inbox, struct slice sender, struct slice head,
              struct slice body) __asm__("__wrap_inbox_reply");
void no_reply(struct inbox *inbox, struct slice sender, struct slice head, struct slice body)
{
    struct reader records = reader_of(body);
    struct reader fields;
    (void)inbox, (void)sender, (void)head;
    while (reader_more(&records))
        insist(read_record_of(&records, RECORD_RESULT, &fields) &&
                   result_read(&fields, &(uint64_t){0}, &(struct result){0}),
               "well-formed results");
}

struct slice take_piece(struct slice *rest, uint64_t *cuts)
{
    size_t length = rest->length;
    if (*cuts != 0)
        length = 1 + random_below(cuts, 1 + random_below(cuts, 64));
    struct slice piece = {rest->data, MIN(length, rest->length)};
    *rest = slice_from(*rest, piece.length);
    return piece;
}

static void take_turn(void)
{
    keyspace_advance(&node.keyspace, steady_ms());
    event_base_loop(node.base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
    connections_catch_up(&node.connections);
    coordinator_turn(node.coordinator);
    pipelines_run(&node.pipelines);
    store_maintain(node.keyspace.store);
    cluster_turn(node.keyspace.cluster);
    pipelines_end_turn(&node.pipelines);
    redis_turn(node.redis);
    connections_resume(&node.connections);
}

const struct node *the_node(void)
{
    static struct settings settings;
    if (node.settings != NULL)
        return &node;
    char *flags[] = {"hearsayd", "--memory", "64MB", "--max-value", "64KB", NULL};
    insist(settings_load(&settings, COUNT_OF(flags) - 1, flags) == SETTINGS_RUN, "good settings");
    settings.redis_port = settings.memcached_port = settings.http_port = 0;
    settings.has_links = false;
    insist(node_open(&node, &settings), "a node");
    while (!cluster_status(node.keyspace.cluster).is_serving)
        take_turn();
    return &node;
}

struct buffer converse(struct service service, struct slice rest, uint64_t cuts)
{
    enum {
        READ_BYTES = 16 << 10
    };
    struct buffer replies = {0};
    int ends[2];
    insist(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0, "a pair of sockets");
    connection_open(&node.connections, service, ends[1]);
    for (ssize_t length = 1; node.connections.counters.open > 0 || length > 0;) {
        struct slice piece = take_piece(&rest, &cuts);
        send(ends[0], piece.data, piece.length, MSG_NOSIGNAL);
        if (rest.length == 0)
            shutdown(ends[0], SHUT_WR);
        take_turn();
        length = read(ends[0], buffer_reserve(&replies, READ_BYTES), READ_BYTES);
        buffer_commit(&replies, (size_t)MAX(length, 0));
    }
    close(ends[0]);
    return replies;
}

void ask_as_cli(const struct packet *packet)
{
    the_node();
    control_receive(&node.control, slice_of("cli"), packet);
    while (node.control.count > 0)
        take_turn();
}
