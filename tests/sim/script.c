#include "tests/sim/script.h"

#include <stdio.h>
#include <stdlib.h>

struct world *world;

struct key_name {
    char text[24];
};

static struct key_name name_of(size_t key)
{
    struct key_name name;
    snprintf(name.text, sizeof name.text, "key%zu", key);
    return name;
}

static void end(void)
{
    if (world == NULL)
        return;
    ck_assert_msg(!world_has_failed(world), "%s", buffer_text(&world->failure));
    world_free(world);
    world = NULL;
}

void begin(struct world_options options)
{
    end();
    if (options.ring.hash == NULL)
        options.ring =
            (struct ring_options){&coarse_hash, 16, options.ring.copies ? options.ring.copies : 2};
    if (options.weather.delay_ms == 0)
        options.weather.delay_ms = 2;
    options.is_verbose = getenv("HEARSAY_SIM_LOG") != NULL;
    world = world_new(options);
}

TCase *story_case(const char *name)
{
    TCase *tests = tcase_create(name);
    tcase_set_timeout(tests, 300);
    tcase_add_checked_fixture(tests, NULL, end);
    return tests;
}

void settle(void)
{
    ck_assert_msg(world_settle(world), "%s", buffer_text(&world->failure));
}

void start_cluster(size_t count)
{
    for (size_t host = 0; host < count; host++)
        world_start(world, host, (struct node_spec){.seeds = 7 & ((1U << count) - 1)});
    settle();
}

void partition(uint32_t side)
{
    world_cut(world, side, ~side, false);
    world_cut(world, ~side, side, false);
}

void heal(void)
{
    network_mend_all(&world->network);
    settle();
}

struct result call_on(size_t host, enum op_code code, size_t key)
{
    struct key_name name = name_of(key);
    return world_call(world, host,
                      (struct request){.code = (uint8_t)code,
                                       .key.bytes = slice_of(name.text),
                                       .amount = code == OP_INCREMENT});
}

struct result write_key(size_t host, size_t key, unsigned generation)
{
    struct key_name name = name_of(key);
    char value[48];
    snprintf(value, sizeof value, "%u of %s", generation, name.text);
    return world_call(world, host,
                      (struct request){.code = OP_SET,
                                       .key.bytes = slice_of(name.text),
                                       .value = slice_of(value)});
}

void write_keys(size_t host, size_t first, size_t count, unsigned generation)
{
    for (size_t key = first; key < first + count; key++)
        ck_assert_uint_eq(write_key(host, key, generation).status, STATUS_OK);
}

void delete_keys(size_t host, size_t first, size_t count)
{
    for (size_t key = first; key < first + count; key++)
        ck_assert(!status_is_failure(call_on(host, OP_DELETE, key).status));
}

void expire_key(size_t host, size_t key, int64_t after_ms)
{
    struct key_name name = name_of(key);
    struct request expire = {.code = OP_EXPIRE,
                             .key.bytes = slice_of(name.text),
                             .options = OPTION_EXPIRES,
                             .expiry_ms = after_ms};
    ck_assert_uint_eq(world_call(world, host, expire).status, STATUS_OK);
}

unsigned read_generation(size_t host, size_t key)
{
    struct result result = call_on(host, OP_GET, key);
    if (result.status == STATUS_MISS)
        return 0;
    ck_assert_msg(result.status == STATUS_OK, "%s", status_text(result.status));
    char *rest;
    unsigned generation = (unsigned)strtoul(buffer_text(&world->value), &rest, 10);
    ck_assert_str_eq(rest + strlen(" of "), name_of(key).text);
    return generation;
}

void expect_keys(size_t first, size_t count, unsigned generation)
{
    for (size_t host = 0; host < HOSTS_MAX; host++) {
        for (size_t key = first; node_is_up(&world->nodes[host]) && key < first + count; key++) {
            unsigned found = read_generation(host, key);
            ck_assert_msg(found == generation, "key%zu is %u through host%zu, not %u", key, found,
                          host, generation);
        }
    }
}

size_t holder_of(size_t key, size_t rank)
{
    const struct cluster *cluster =
        world->nodes[__builtin_ctz(world_up_hosts(world))].keyspace.cluster;
    struct key_name name = name_of(key);
    struct ring_span span = ring_span_at(
        cluster_ring(cluster), world->options.ring.hash->key_position(slice_of(name.text)));
    ck_assert_uint_lt(rank, span.count);
    return network_host(membership_at(cluster_membership(cluster), span.holders[rank])->address);
}

size_t key_owned_by(size_t host)
{
    size_t key = 0;
    while (holder_of(key, 0) != host)
        ck_assert_uint_lt(++key, 10000);
    return key;
}

bool was_logged(const char *text)
{
    return strstr(buffer_text(&world->log), text) != NULL;
}
