/* Finding the databases of a Redis, or the masters of a Redis Cluster. */
#include "cli/transfer/sources.h"

#include <stdio.h>

#include "cli/transfer/redis_keys.h"
#include "common/alloc.h"
#include "common/name_table.h"

enum {
    DATABASES_MAX = 65536
};

static bool add_size(struct redis_client *client, bool *is_empty)
{
    redis_begin(client, 1);
    redis_text(client, "DBSIZE");
    const redisReply *reply = redis_expect(client, REDIS_REPLY_INTEGER, "DBSIZE");
    if (reply == NULL)
        return false;
    client->server.run->expected += (uint64_t)reply->integer;
    *is_empty = reply->integer == 0;
    return true;
}

static void ask_to_select(struct redis_client *client, uint64_t database)
{
    redis_begin(client, 2);
    redis_text(client, "SELECT");
    redis_number(client, database);
}

/* Each database gets new connections, so that none is idle for long. */
static bool read_database(struct transfer_run *run, const struct server_url *url,
                          const struct address *address, uint64_t database)
{
    struct redis_client clients[2];
    size_t opened = 0;
    bool is_well = true;
    for (; is_well && opened < COUNT_OF(clients); opened++) {
        is_well = redis_open(&clients[opened], run, url, address);
        if (is_well && database > 0) {
            ask_to_select(&clients[opened], database);
            is_well = redis_expect(&clients[opened], REDIS_REPLY_STATUS, "SELECT") != NULL;
        }
    }
    is_well = is_well && redis_read_database(clients, database);
    while (opened-- > 0)
        redis_close(&clients[opened]);
    return is_well;
}

/* Packs the numbers of those that have keys. They end where SELECT says so: any other refusal would
 * leave some out unseen. */
static bool list_databases(struct redis_client *client, int64_t only, struct buffer *numbers)
{
    uint64_t end = only >= 0 ? (uint64_t)only + 1 : DATABASES_MAX;
    for (uint64_t database = (uint64_t)MAX(only, 0); database < end; database++) {
        bool is_empty;
        if (database > 0) {
            ask_to_select(client, database);
            const redisReply *reply = redis_next(client);
            if (reply == NULL)
                return false;
            if (reply->type != REDIS_REPLY_STATUS)
                return (only < 0 && reply->str != NULL &&
                        strcasestr(reply->str, "index") != NULL) ||
                       server_has_answered(
                           &client->server,
                           "SELECT (end the URL with /0 to copy just that database)",
                           redis_slice(reply));
        }
        if (!add_size(client, &is_empty))
            return false;
        if (!is_empty)
            pack_uint(numbers, database);
    }
    return true;
}

static bool read_databases(struct redis_client *client, const struct server_url *url)
{
    struct buffer numbers = {0};
    bool is_well = list_databases(client, url->database, &numbers);
    for (struct reader rest = reader_of(buffer_slice(&numbers)); is_well && reader_more(&rest);)
        is_well = read_database(client->server.run, url, &url->address, read_uint(&rest));
    buffer_free(&numbers);
    return is_well;
}

/* Packs the first slot, the last, and the master's host and port, for each range. */
static bool read_slots(struct redis_client *client, struct buffer *map)
{
    redis_queue(client, "CLUSTER", slice_of("SLOTS"));
    const redisReply *ranges = redis_expect(client, REDIS_REPLY_ARRAY, "CLUSTER SLOTS");
    for (size_t i = 0; ranges != NULL && i < ranges->elements; i++) {
        const redisReply *range = ranges->element[i];
        if (range->elements < 3 || range->element[2]->elements < 2)
            return server_has_answered(&client->server, "CLUSTER SLOTS", slice_of("a bad range"));
        pack_int(map, range->element[0]->integer);
        pack_int(map, range->element[1]->integer);
        pack_bytes(map, redis_slice(range->element[2]->element[0]));
        pack_int(map, range->element[2]->element[1]->integer);
    }
    return ranges != NULL;
}

/* An empty host means the one that was asked. */
static struct address take_master(struct reader *map, const struct address *asked)
{
    struct address master = *asked;
    read_int(map);
    read_int(map);
    struct slice host = read_bytes(map);
    if (host.length > 0)
        snprintf(master.host, sizeof master.host, "%.*s", (int)MIN(host.length, sizeof master.host),
                 host.data);
    master.port = (uint16_t)read_int(map);
    return master;
}

static bool read_masters(struct transfer_run *run, const struct server_url *url, struct slice map)
{
    struct name_table done = {0};
    bool is_well = true;
    for (struct reader ranges = reader_of(map); is_well && reader_more(&ranges);) {
        struct address master = take_master(&ranges, &url->address);
        struct address_text name = address_format(master.host, master.port);
        if (name_table_hold(&done, slice_of(name.text), 0)->value++ == 0)
            is_well = read_database(run, url, &master, 0);
    }
    name_table_clear(&done);
    return is_well;
}

/* The first node may have closed its idle connection by the end. */
static bool map_cluster(struct transfer_run *run, const struct server_url *url, struct buffer *map)
{
    struct redis_client client;
    bool is_read = redis_open(&client, run, url, &url->address) && read_slots(&client, map);
    redis_close(&client);
    return is_read;
}

/* A slot that moves to a master which has been read already takes its keys along unseen. */
static bool read_cluster(struct transfer_run *run, const struct server_url *url)
{
    struct buffer before = {0};
    struct buffer after = {0};
    bool is_read =
        map_cluster(run, url, &before) &&
        (buffer_length(&before) > 0 || transfer_fail(run, "that Redis Cluster has no slots yet")) &&
        read_masters(run, url, buffer_slice(&before)) && map_cluster(run, url, &after) &&
        (slice_equal(buffer_slice(&before), buffer_slice(&after)) ||
         transfer_fail(run, "the source's slots moved meanwhile, so keys may be missing"));
    buffer_free(&before);
    buffer_free(&after);
    return is_read;
}

bool redis_source_read(struct transfer_run *run, const struct server_url *url)
{
    struct redis_client client;
    const redisReply *info = NULL;
    if (redis_open(&client, run, url, &url->address)) {
        redis_queue(&client, "INFO", slice_of("server"));
        info = redis_expect(&client, REDIS_REPLY_STRING, "INFO");
    }
    bool is_read =
        info != NULL && (strstr(info->str, "_mode:cluster") != NULL ? read_cluster(run, url)
                                                                    : read_databases(&client, url));
    redis_close(&client);
    return is_read;
}
