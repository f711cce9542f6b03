/* What a starting node makes of its seeds. */
#include "tests/sim/script.h"

enum {
    KEYS = 50,
    NAMED_HOST = HOSTS_MAX - 1, /* its address is used as a name for several others */
};

static uint32_t named_hosts;

static void resolve(void *context, const char *address, struct buffer *addresses)
{
    (void)context;
    for (size_t host = 0; network_host(address) == NAMED_HOST && host < HOSTS_MAX; host++) {
        struct host_address found = network_address(host);
        if (named_hosts >> host & 1)
            buffer_append(addresses, found.text, strlen(found.text) + 1);
    }
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
__typeof__(cluster_new) __real_cluster_new, __wrap_cluster_new;

struct cluster *__wrap_cluster_new(const struct cluster_options *options, uint64_t now_ms)
{
    struct cluster_options resolving = *options;
    if (named_hosts != 0)
        resolving.host.resolve = resolve;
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
    tcase_add_loop_test(tests, new_seeds_do_not_outvote_one_that_is_only_paused, 0, 2);
    return tests;
}
