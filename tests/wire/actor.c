#include "tests/wire/actor.h"

#include <stdlib.h>

#include "common/alloc.h"

#define EPOCH_MS UINT64_C(1700000000000)

enum {
    ALONE_MS = 3200,
    TOGETHER_MS = 6800,
    LEAVING_MS = 7300,
};

static const char *const addresses[ROLE_COUNT] = {"192.0.2.1:7400", "192.0.2.2:7400"};

struct errand {
    struct op op;
    struct actor *actor;
    struct buffer key;
    struct buffer value;
};

uint64_t boot_of(unsigned role)
{
    return UINT64_C(0x1111111111111111) * (role + 1);
}

static void host_send(void *context, const char *address, enum channel channel, struct slice head,
                      struct slice body)
{
    struct actor *actor = context;
    struct buffer packet = {0};
    (void)address, (void)channel;
    buffer_add(&packet, head);
    buffer_add(&packet, body);
    if (actor->story_ms >= STORY_MEETING_MS)
        pack_bytes(&actor->sent, buffer_slice(&packet));
    buffer_free(&packet);
}

static void ignore_address(void *context, const char *address)
{
    (void)context, (void)address;
}

static void host_write_log(void *context, enum log_level level, const char *text)
{
    struct actor *actor = context;
    (void)text;
    actor->complaints += level != LOG_INFO && actor->story_ms >= STORY_MEETING_MS;
}

void actor_open(struct actor *actor, unsigned role)
{
    *actor = (struct actor){.role = role};
    struct cluster_options cluster = {
        .identity = {.cluster = "story",
                     .name = role == 0 ? "first" : "second",
                     .address = addresses[role],
                     .zone = addresses[role],
                     .weight = WEIGHT_NORMAL,
                     .boot = boot_of(role),
                     .ring = {ring_hash_named("slots"), 4, 2},
                     .seeds = addresses,
                     .seed_count = role,
                     .ports = {7401, 7402}},
        .host = {actor, host_send, ignore_address, ignore_address, host_write_log},
        .waits_for_replicas = true,
        .min_members = 1,
        .memory_bytes = 64 << 20};
    keyspace_open(&actor->keyspace,
                  (struct store_options){1 << 20, true, .seed = 1, .part_bits = 4}, cluster,
                  64 << 10, EPOCH_MS);
}

void actor_close(struct actor *actor)
{
    keyspace_close(&actor->keyspace);
    buffer_free(&actor->sent);
}

static void on_done(struct op *op, const struct result *result)
{
    struct errand *errand = CONTAINER_OF(op, struct errand, op);
    errand->actor->failures += result->status != STATUS_OK;
    buffer_free(&errand->key);
    buffer_free(&errand->value);
    free(errand);
}

/* The key is its kind, the actor's role and the number. */
static void submit(struct actor *actor, const char *kind, unsigned number, struct request request)
{
    struct errand *errand = must_calloc(1, sizeof *errand);
    struct result result;
    buffer_printf(&errand->key, "%s:%u:%u", kind, actor->role, number);
    if (request.code == OP_SET_ALL)
        pack_bytes(&errand->value, buffer_slice(&errand->key));
    if (request.value.length > 0)
        buffer_add(&errand->value, request.value);
    request.key.bytes = buffer_slice(&errand->key);
    request.value = buffer_slice(&errand->value);
    request.traits = request_traits(&request);
    store_prepare(actor->keyspace.store, &request.key);
    errand->actor = actor;
    errand->op = (struct op){request, on_done};
    if (cluster_submit(actor->keyspace.cluster, &errand->op, &result))
        on_done(&errand->op, &result);
}

static void write_alone(struct actor *actor, unsigned number)
{
    static const char zeroes[256];
    submit(actor, "text", number,
           (struct request){.code = OP_SET,
                            .value = slice_of("alone"),
                            .flags = 77,
                            .options = OPTION_EXPIRES | OPTION_TIMED,
                            .expiry_ms = 3600000});
    submit(actor, "hash", number,
           (struct request){.code = OP_HASH_SET,
                            .value = slice_of("\xa1n\xa2"
                                              "42")});
    submit(actor, "gone", number, (struct request){.code = OP_SET, .value = slice_of("x")});
    if (number < 2)
        submit(actor, "long", number, (struct request){.code = OP_SET, .value = {zeroes, 256}});
}

static void work_together(struct actor *actor, unsigned number)
{
    submit(actor, "text", number, (struct request){.code = OP_GET});
    submit(actor, "gone", number, (struct request){.code = OP_DELETE});
    submit(actor, "count", number, (struct request){.code = OP_INCREMENT, .amount = -5});
    submit(actor, "group", number,
           (struct request){.code = OP_SET_ALL, .value = slice_of("\xa1g")});
    if (number < 2)
        submit(actor, "long", number,
               (struct request){.code = OP_APPEND, .value = slice_of("end")});
}

void actor_begin_step(struct actor *actor, uint64_t story_ms)
{
    struct cluster *cluster = actor->keyspace.cluster;
    actor->story_ms = story_ms;
    keyspace_advance(&actor->keyspace, EPOCH_MS + story_ms);
    for (unsigned number = 0; number < STORY_KEYS; number++) {
        if (story_ms == ALONE_MS)
            write_alone(actor, number);
        else if (story_ms == TOGETHER_MS)
            work_together(actor, number);
    }
    if (story_ms == TOGETHER_MS && actor->role == 0) {
        uint64_t version = cluster_next_version(cluster);
        membership_flush(cluster_membership(cluster), 3, version);
        membership_plan_flush(cluster_membership(cluster), version, version * 2);
    }
    if (story_ms >= LEAVING_MS && actor->role == 0)
        cluster_leave(cluster);
    if (cluster_is_drained(cluster))
        cluster_depart(cluster);
}

void actor_receive(struct actor *actor, struct slice bytes)
{
    struct packet packet;
    if (packet_read(bytes, &packet))
        cluster_receive(actor->keyspace.cluster, &packet, bytes);
}

void actor_turn(struct actor *actor)
{
    for (int turns = 0; turns < 8 && cluster_turn(actor->keyspace.cluster) == 0; turns++)
        continue;
}
