/* CLUSTER: the ring as a Redis Cluster of masters, so that a client can go straight to each owner.
 * The map is only advice. Any node answers for any key, so there is never a MOVED or an ASK. */
#include "node/redis/commands/server.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/address.h"
#include "common/alloc.h"
#include "common/hash.h"
#include "common/random.h"

enum {
    SLOT_COUNT = 1 << SLOT_BITS
};

struct range {
    unsigned first;
    unsigned last;
    struct shard *shard;
    struct range *next; /* of the same shard */
};

/* A member that clients can reach, and its slots. */
struct shard {
    const struct member *member;
    struct address address; /* with its ZeroMQ port */
    struct redis_id id;
    struct range *ranges;
    size_t range_count;
};

struct map {
    const struct cluster *cluster;
    struct shard *shards;
    size_t shard_count;
    const struct shard *local;
    struct range *ranges; /* in order, covering every slot */
    size_t range_count;
};

struct redis_id redis_id_of(const struct member *member)
{
    struct redis_id id;
    snprintf(id.text, sizeof id.text, "%016" PRIx64 "%016" PRIx64 "%08" PRIx32, member->boot,
             hash_xxh3(slice_of(member->name), 0), (uint32_t)mix64(member->boot));
    return id;
}

/* Fills in `by_id`, which has room for every member id. */
static void find_shards(struct map *map, struct shard **by_id)
{
    const struct membership *membership = cluster_membership(map->cluster);
    for (size_t id = 0; id < membership_id_limit(membership); id++) {
        const struct member *member = membership_at(membership, (member_id)id);
        bool is_local = member == membership_local(membership);
        if (member == NULL ||
            !(is_local || (cluster_is_on_ring(map->cluster, member) && member->ports.redis != 0)))
            continue;
        struct shard *shard = by_id[id] = &map->shards[map->shard_count++];
        *shard = (struct shard){.member = member, .id = redis_id_of(member)};
        address_parse(member->address, &shard->address);
    }
}

/* This node stands in for an owner that has no Redis port, or has gone since the ring was built. */
static struct map map_of(const struct cluster *cluster)
{
    size_t id_limit = membership_id_limit(cluster_membership(cluster));
    struct shard **by_id = must_calloc(id_limit, sizeof(struct shard *));
    struct map map = {.cluster = cluster,
                      .shards = must_calloc(id_limit, sizeof *map.shards),
                      .ranges = must_calloc(SLOT_COUNT, sizeof *map.ranges)};
    find_shards(&map, by_id);
    struct shard *local = by_id[membership_local(cluster_membership(cluster))->id];
    map.local = local;
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
        member_id owner = ring_owner(cluster_ring(cluster), slot << SLOT_SHIFT);
        struct shard *shard = owner < id_limit && by_id[owner] != NULL ? by_id[owner] : local;
        if (slot == 0 || map.ranges[map.range_count - 1].shard != shard)
            map.ranges[map.range_count++] = (struct range){.first = slot, .shard = shard};
        map.ranges[map.range_count - 1].last = slot;
    }
    for (size_t i = map.range_count; i-- > 0;) {
        struct range *range = &map.ranges[i];
        range->next = range->shard->ranges;
        range->shard->ranges = range;
        range->shard->range_count++;
    }
    free(by_id);
    return map;
}

static void write_slots(struct redis_session *session, const struct map *map)
{
    struct buffer *out = session_reply(session);
    reply_array(out, map->range_count);
    for (const struct range *range = map->ranges; range < map->ranges + map->range_count; range++) {
        reply_array(out, 3);
        reply_integer(out, range->first);
        reply_integer(out, range->last);
        reply_array(out, 4);
        reply_text(out, range->shard->address.host);
        reply_integer(out, range->shard->member->ports.redis);
        reply_text(out, range->shard->id.text);
        reply_map(out, session->resp, 0);
    }
}

static void write_shards(struct redis_session *session, const struct map *map)
{
    struct buffer *out = session_reply(session);
    reply_array(out, map->shard_count);
    for (const struct shard *shard = map->shards; shard < map->shards + map->shard_count; shard++) {
        reply_map(out, session->resp, 2);
        reply_text(out, "slots");
        reply_array(out, 2 * shard->range_count);
        for (const struct range *range = shard->ranges; range != NULL; range = range->next) {
            reply_integer(out, range->first);
            reply_integer(out, range->last);
        }
        reply_text(out, "nodes");
        reply_array(out, 1);
        reply_map(out, session->resp, 7);
        reply_text_field(out, "id", shard->id.text);
        reply_integer_field(out, "port", shard->member->ports.redis);
        reply_text_field(out, "ip", shard->address.host);
        reply_text_field(out, "endpoint", shard->address.host);
        reply_text_field(out, "role", "master");
        reply_integer_field(out, "replication-offset", 0);
        reply_text_field(out, "health", "online");
    }
}

static void write_nodes(struct redis_session *session, const struct map *map)
{
    struct buffer text = {0};
    for (const struct shard *shard = map->shards; shard < map->shards + map->shard_count; shard++) {
        buffer_printf(&text, "%s %s:%u@%u %smaster%s - 0 0 0 connected", shard->id.text,
                      shard->address.host, shard->member->ports.redis, shard->address.port,
                      shard == map->local ? "myself," : "",
                      shard->member->liveness == MEMBER_SUSPECT ? ",fail?" : "");
        for (const struct range *range = shard->ranges; range != NULL; range = range->next) {
            if (range->first == range->last)
                buffer_printf(&text, " %u", range->first);
            else
                buffer_printf(&text, " %u-%u", range->first, range->last);
        }
        buffer_add_text(&text, "\n");
    }
    session_reply_report(session, &text);
}

static void write_info(struct redis_session *session, const struct map *map)
{
    unsigned suspect_slots = 0;
    size_t owners = 0;
    for (const struct range *range = map->ranges; range < map->ranges + map->range_count; range++) {
        owners += range == range->shard->ranges;
        if (range->shard->member->liveness == MEMBER_SUSPECT)
            suspect_slots += range->last - range->first + 1;
    }
    struct buffer text = {0};
    buffer_printf(&text,
                  "cluster_state:%s\r\ncluster_slots_assigned:%d\r\ncluster_slots_ok:%u\r\n"
                  "cluster_slots_pfail:%u\r\ncluster_slots_fail:0\r\ncluster_known_nodes:%zu\r\n"
                  "cluster_size:%zu\r\ncluster_current_epoch:0\r\ncluster_my_epoch:0\r\n",
                  cluster_refusal(map->cluster) == STATUS_OK ? "ok" : "fail", SLOT_COUNT,
                  SLOT_COUNT - suspect_slots, suspect_slots, map->shard_count, owners);
    session_reply_report(session, &text);
}

/* The error starts as Redis's does, which some clients look for. */
static bool check_slots(struct redis_session *session)
{
    const struct settings *settings = session->server->settings;
    if (!has_slots(settings))
        reply_error(session_reply(session),
                    "ERR This instance has cluster support disabled: its hash is \"%s\", and "
                    "cluster clients need \"slots\"",
                    settings->hash);
    return has_slots(settings);
}

enum form {
    FORM_SLOTS,
    FORM_SHARDS,
    FORM_NODES,
    FORM_INFO,
};

/* The variant is the form. The reply is long, so it waits rather than queue behind others. */
static void describe_ring(struct redis_session *session)
{
    static void (*const writers[])(struct redis_session *, const struct map *) = {
        [FORM_SLOTS] = write_slots,
        [FORM_SHARDS] = write_shards,
        [FORM_NODES] = write_nodes,
        [FORM_INFO] = write_info,
    };
    if (!check_slots(session) || !session_await_idle(session))
        return;
    struct map map = map_of(session_cluster(session));
    writers[session->command->variant](session, &map);
    free(map.shards);
    free(map.ranges);
}

static void key_slot(struct redis_session *session)
{
    if (check_slots(session))
        reply_integer(session_reply(session),
                      session->connection.pipeline.all->key_position(session->words[2]) >>
                          SLOT_SHIFT);
}

static void my_id(struct redis_session *session)
{
    const struct membership *membership = cluster_membership(session_cluster(session));
    if (check_slots(session))
        reply_text(session_reply(session), redis_id_of(membership_local(membership)).text);
}

/* These ask a node to answer for slots that it does not own, or stop asking. It always does. */
static void agree(struct redis_session *session)
{
    if (check_slots(session))
        reply_simple(session_reply(session), "OK");
}

const struct command cluster_commands[] = {
    {"cluster", -2, COMMAND_PARENT},
    {"cluster|slots", 2, COMMAND_CHILD, NO_KEYS, describe_ring, FORM_SLOTS},
    {"cluster|shards", 2, COMMAND_CHILD, NO_KEYS, describe_ring, FORM_SHARDS},
    {"cluster|nodes", 2, COMMAND_CHILD, NO_KEYS, describe_ring, FORM_NODES},
    {"cluster|info", 2, COMMAND_CHILD, NO_KEYS, describe_ring, FORM_INFO},
    {"cluster|keyslot", 3, COMMAND_CHILD, NO_KEYS, key_slot},
    {"cluster|myid", 2, COMMAND_CHILD, NO_KEYS, my_id},
    {"cluster|help", 2, COMMAND_CHILD, NO_KEYS, list_subcommands},
    {"readonly", 1, COMMAND_FAST, NO_KEYS, agree},
    {"readwrite", 1, COMMAND_FAST, NO_KEYS, agree},
    {"asking", 1, COMMAND_FAST, NO_KEYS, agree},
    {0},
};
