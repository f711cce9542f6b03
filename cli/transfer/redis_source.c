/* Finding the databases of a Redis, or the masters of a Redis Cluster. */
#include "cli/transfer/sources.h"

#include <stdio.h>
#include <stdlib.h>

#include "cli/transfer/redis_keys.h"
#include "common/alloc.h"
#include "common/name_table.h"

enum {
    CLUSTER_SLOTS = 16384,
    WORDS_BEFORE_FLAGS = 2, /* in a line of CLUSTER NODES */
    WORDS_BEFORE_SLOTS = 8,
};

static bool add_size(struct redis_client *client, bool *is_empty)
{
    redis_queue_word(client, "DBSIZE");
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
                          const struct address *address, uint64_t database, bool counts_expiries)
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
    is_well = is_well && redis_read_database(clients, database, counts_expiries);
    while (opened-- > 0)
        redis_close(&clients[opened]);
    return is_well;
}

/* Packs its number if it has keys. Only a database that is out of range may be passed over: any
 * other refusal would leave keys out unseen. */
static bool list_database(struct redis_client *client, uint64_t database, bool may_not_exist,
                          struct buffer *numbers)
{
    bool is_empty;
    if (database > 0) {
        ask_to_select(client, database);
        const redisReply *reply = redis_next(client);
        if (reply == NULL)
            return false;
        if (reply->type != REDIS_REPLY_STATUS)
            return (may_not_exist && reply->str != NULL &&
                    strcasestr(reply->str, "index") != NULL) ||
                   server_has_answered(&client->server,
                                       "SELECT (end the URL with /0 to copy just that database)",
                                       redis_slice(reply));
    }
    if (!add_size(client, &is_empty))
        return false;
    if (!is_empty)
        pack_uint(numbers, database);
    return true;
}

/* INFO names the databases that have keys. Hearsay's speaks for one node alone, so the databases
 * that Hearsay has are tried whatever it says. */
static bool list_databases(struct redis_client *client, const char *info, struct buffer *numbers)
{
    bool is_well = true;
    for (uint64_t database = 0; is_well && database < CLIENT_DATABASES; database++)
        is_well = list_database(client, database, true, numbers);
    while (is_well && (info = strstr(info, "\ndb")) != NULL) {
        char *end;
        uint64_t database = strtoull(info + strlen("\ndb"), &end, 10);
        if (*end == ':' && database >= CLIENT_DATABASES)
            is_well = list_database(client, database, false, numbers);
        info = end;
    }
    return is_well;
}

/* Other servers and proxies that speak the protocol may estimate INFO's counts, or give those of
 * one node, as Hearsay does. This field is about the inside of Redis's own expiry. */
static bool is_redis_itself(const char *info)
{
    return strstr(info, "\nexpired_stale_perc:") != NULL;
}

static bool read_databases(struct redis_client *client, const struct server_url *url,
                           const char *info)
{
    if (strstr(info, "\nmaster_link_status:down") != NULL)
        return transfer_fail(client->server.run,
                             "%s is a replica that is cut off from its master, so its keys may be "
                             "old or missing; import from the master",
                             client->server.name.text);
    struct buffer numbers = {0};
    bool is_well = url->database < 0
                       ? list_databases(client, info, &numbers)
                       : list_database(client, (uint64_t)url->database, false, &numbers);
    for (struct reader rest = reader_of(buffer_slice(&numbers)); is_well && reader_more(&rest);)
        is_well = read_database(client->server.run, url, &url->address, read_uint(&rest),
                                is_redis_itself(info));
    buffer_free(&numbers);
    return is_well;
}

/* Packs the first slot, the last, and the master's host and port, for each range. */
static bool read_slots(struct redis_client *client, struct buffer *map)
{
    redis_queue(client, "CLUSTER", slice_of("SLOTS"));
    const redisReply *ranges = redis_expect(client, REDIS_REPLY_ARRAY, "CLUSTER SLOTS");
    long long covered = 0;
    for (size_t i = 0; ranges != NULL && i < ranges->elements; i++) {
        const redisReply *range = ranges->element[i];
        if (range->elements < 3 || range->element[2]->elements < 2)
            return server_has_answered(&client->server, "CLUSTER SLOTS", slice_of("a bad range"));
        covered += range->element[1]->integer - range->element[0]->integer + 1;
        pack_int(map, range->element[0]->integer);
        pack_int(map, range->element[1]->integer);
        pack_bytes(map, redis_slice(range->element[2]->element[0]));
        pack_int(map, range->element[2]->element[1]->integer);
    }
    return ranges != NULL &&
           (covered == CLUSTER_SLOTS ||
            transfer_fail(
                client->server.run,
                "only %lld of the source's %d slots have a master, so keys may be missing", covered,
                CLUSTER_SLOTS));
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

/* Packs the slots that a master claims. Only its own line of CLUSTER NODES shows those that are on
 * their way out or in, whose keys can move to a master that has been read already. */
static bool read_own_slots(struct redis_client *client, struct buffer *claims)
{
    redis_queue(client, "CLUSTER", slice_of("NODES"));
    const redisReply *nodes = redis_expect(client, REDIS_REPLY_STRING, "CLUSTER NODES");
    if (nodes == NULL)
        return false;
    const char *flags = strstr(nodes->str, " myself,");
    if (flags == NULL)
        return server_has_answered(&client->server, "CLUSTER NODES",
                                   slice_of("no line of its own"));
    const char *slots = flags;
    for (int word = WORDS_BEFORE_FLAGS; word < WORDS_BEFORE_SLOTS && *slots == ' '; word++)
        slots += 1 + strcspn(slots + 1, " \n");
    struct slice own = {slots, strcspn(slots, "\n")};
    pack_bytes(claims, own);
    return (memmem(own.data, own.length, "->-", 3) == NULL &&
            memmem(own.data, own.length, "-<-", 3) == NULL) ||
           transfer_fail(client->server.run,
                         "%s is moving a slot, so keys may be missing; import once the resharding "
                         "has ended",
                         client->server.name.text);
}

/* Who has which slots, by the word of the URL's node and of each master. */
struct slot_map {
    struct buffer ranges;
    struct buffer masters; /* an array of `struct address`, with none twice */
    struct buffer claims;
};

static void list_masters(struct slot_map *map, const struct address *asked)
{
    struct name_table seen = {0};
    for (struct reader ranges = reader_of(buffer_slice(&map->ranges)); reader_more(&ranges);) {
        struct address master = take_master(&ranges, asked);
        struct address_text name = address_format(master.host, master.port);
        if (name_table_hold(&seen, slice_of(name.text), 0)->value++ == 0)
            buffer_append(&map->masters, &master, sizeof master);
    }
    name_table_clear(&seen);
}

static bool master_at(const struct slot_map *map, size_t index, struct address *master)
{
    struct slice masters = buffer_slice(&map->masters);
    if (index >= masters.length / sizeof *master)
        return false;
    memcpy(master, masters.data + index * sizeof *master, sizeof *master);
    return true;
}

/* On new connections, since a node may have closed an idle one by the end. */
static bool map_cluster(struct transfer_run *run, const struct server_url *url,
                        struct slot_map *map)
{
    struct redis_client client;
    struct address master;
    bool is_read =
        redis_open(&client, run, url, &url->address) && read_slots(&client, &map->ranges);
    redis_close(&client);
    list_masters(map, &url->address);
    for (size_t i = 0; is_read && master_at(map, i, &master); i++) {
        is_read = redis_open(&client, run, url, &master) && read_own_slots(&client, &map->claims);
        redis_close(&client);
    }
    return is_read;
}

static void free_map(struct slot_map *map)
{
    buffer_free(&map->ranges);
    buffer_free(&map->masters);
    buffer_free(&map->claims);
}

/* A slot that moves to a master which has been read already takes its keys along unseen. */
static bool read_cluster(struct transfer_run *run, const struct server_url *url)
{
    if (url->database > 0)
        return transfer_fail(run,
                             "a Redis Cluster has only database 0; take the number off the URL");
    struct slot_map before = {0};
    struct slot_map after = {0};
    struct address master;
    bool is_read = map_cluster(run, url, &before);
    for (size_t i = 0; is_read && master_at(&before, i, &master); i++)
        is_read =
            read_database(run, url, &master, 0, false); /* no transaction may span its slots */
    is_read = is_read && map_cluster(run, url, &after) &&
              ((slice_equal(buffer_slice(&before.ranges), buffer_slice(&after.ranges)) &&
                slice_equal(buffer_slice(&before.claims), buffer_slice(&after.claims))) ||
               transfer_fail(run, "the source's slots moved meanwhile, so keys may be missing"));
    free_map(&before);
    free_map(&after);
    return is_read;
}

bool redis_source_read(struct transfer_run *run, const struct server_url *url)
{
    struct redis_client client;
    redisReply *info = NULL;
    if (redis_open(&client, run, url, &url->address)) {
        redis_queue_word(&client, "INFO");
        if (redis_expect(&client, REDIS_REPLY_STRING, "INFO") != NULL)
            info = redis_keep(&client);
    }
    bool is_read = info != NULL && (strstr(info->str, "_mode:cluster") != NULL
                                        ? read_cluster(run, url)
                                        : read_databases(&client, url, info->str));
    redis_free_reply(info);
    redis_close(&client);
    return is_read;
}
