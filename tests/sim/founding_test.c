/* What a starting node makes of its seeds. */
#include "tests/sim/script.h"

#include <stdlib.h>

#include "common/alloc.h"

enum {
    KEYS = 50,
    NAMED_HOST = HOSTS_MAX - 1, /* its address is used as a name for several others */
};

static uint32_t named_hosts;

/* So many more addresses come first in the name. They are other ports of the empty host 0. */
static size_t vacant_count;
static size_t vacant_tries;

static void resolve(void *context, const char *address, struct buffer *addresses)
{
    (void)context;
    if (network_host(address) != NAMED_HOST)
        return;
    for (size_t port = 1; port <= vacant_count; port++) {
        buffer_printf(addresses, "host0:%zu", port);
        buffer_append(addresses, "", 1);
    }
    for (size_t host = 0; host < HOSTS_MAX; host++) {
        struct host_address found = network_address(host);
        if (named_hosts >> host & 1)
            buffer_append(addresses, found.text, strlen(found.text) + 1);
    }
}

static void refuse(void *context, void *address)
{
    struct sim_node *node = context;
    if (node->state == HOST_RUNNING)
        cluster_refused(node_rouse(node), address);
    free(address);
}

static void test_connect(void *context, const char *address)
{
    if (vacant_count == 0 || network_host(address) != 0) {
        node_test_connect(context, address);
        return;
    }
    vacant_tries++;
    agenda_add(&world->agenda, world->agenda.now_ms + 1, refuse, context, must_strdup(address));
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
__typeof__(cluster_new) __real_cluster_new, __wrap_cluster_new;

struct cluster *__wrap_cluster_new(const struct cluster_options *options, uint64_t now_ms)
{
    struct cluster_options resolving = *options;
    if (named_hosts != 0) {
        resolving.host.resolve = resolve;
        resolving.host.test_connect = test_connect;
    }
    return __real_cluster_new(&resolving, now_ms);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static void await_readiness(size_t host)
{
    for (unsigned ms = 0; !world_is_ready(world, host); ms += 10) {
        ck_assert_uint_lt(ms, SETTLE_LIMIT_MS);
        world_run(world, 10);
    }
}

/* Nothing ever listens at the name's first address. */
START_TEST(one_name_for_several_addresses_founds_a_cluster_and_carries_a_rollout)
{
    struct node_spec spec = {.seeds = 1U << NAMED_HOST};
    named_hosts = 0xf;
    begin((struct world_options){.seed = (uint64_t)_i});
    for (size_t host = 1; host <= 3; host++)
        world_start(world, host, spec);
    settle();
    await_readiness(1);
    write_keys(1, 0, KEYS, 1);
    for (size_t host = 1; host <= 3; host++) {
        size_t successor = _i % 2 == 0 ? host : host + 3;
        world_crash(world, host, HOST_EMPTY);
        named_hosts = (named_hosts & ~(1U << host)) | 1U << successor;
        world_start(world, successor, spec);
        await_readiness(successor);
    }
    expect_keys(0, KEYS, 1);
    named_hosts = 0;
}
END_TEST

START_TEST(a_name_with_hundreds_of_addresses_is_swept_a_few_at_a_time)
{
    struct node_spec spec = {.seeds = 1U << NAMED_HOST};
    named_hosts = 0xe;
    vacant_count = 300;
    begin((struct world_options){.seed = (uint64_t)_i});
    for (size_t host = 1; host <= 3; host++)
        world_start(world, host, spec);
    await_readiness(1);
    settle();
    write_keys(1, 0, KEYS, 1);

    /* No member calls a new address, and the sweep takes longer than a lone seed would listen. */
    for (size_t host = 1; host <= 3; host++) {
        world_crash(world, host, HOST_SILENT);
        named_hosts ^= 1U << host | 1U << (host + 3);
        world_start(world, host + 3, spec);
        await_readiness(host + 3);
    }
    expect_keys(0, KEYS, 1);
    ck_assert(!was_logged("serving alone"));

    vacant_tries = 0;
    world_run(world, 10000);
    ck_assert_uint_gt(vacant_tries, 0);
    ck_assert_uint_le(vacant_tries, (size_t)3 * 11 * 16); /* nodes, seconds, tries in each */
    named_hosts = 0;
    vacant_count = 0;
}
END_TEST

START_TEST(new_seeds_do_not_outvote_one_that_is_only_paused)
{
    begin((struct world_options){.seed = (uint64_t)_i});
    world_start(world, 0, (struct node_spec){.seeds = 7});
    await_readiness(0);
    write_keys(0, 0, KEYS, 1);
    world_pause(world, 0);
    for (size_t host = 1; host < 3; host++)
        world_start(world, host, (struct node_spec){.seeds = 7});
    world_run(world, 30000);
    ck_assert(!world_is_ready(world, 1) && !world_is_ready(world, 2));
    world_resume(world, 0);
    await_readiness(1);
    expect_keys(0, KEYS, 1);
}
END_TEST

TCase *founding_tests(void)
{
    TCase *tests = story_case("founding");
    tcase_add_loop_test(
        tests, one_name_for_several_addresses_founds_a_cluster_and_carries_a_rollout, 0, 4);
    tcase_add_loop_test(tests, a_name_with_hundreds_of_addresses_is_swept_a_few_at_a_time, 0, 2);
    tcase_add_loop_test(tests, new_seeds_do_not_outvote_one_that_is_only_paused, 0, 2);
    return tests;
}
