/* The seeded trials, and proof that they can fail. */
#include <inttypes.h>

#include "cluster/replication/replication.h"
#include "tests/sim/script.h"
#include "tests/sim/trial.h"

enum {
    SEEDS_PER_TEST = 80,
    TEST_COUNT = 5,
};

static struct tally expect_sound(uint64_t seed)
{
    struct trial_report report = trial_run(seed, false);
    ck_assert_msg(buffer_length(&report.failure) == 0,
                  "%s; replay with: tests/simulate replay %" PRIu64, buffer_text(&report.failure),
                  seed);
    ck_assert_uint_gt(report.operations, 0);
    return report.tally;
}

START_TEST(random_faults_break_no_promise)
{
    struct tally tally = {0};
    for (uint64_t seed = 0; seed < SEEDS_PER_TEST; seed++)
        tally_add(&tally, expect_sound((uint64_t)_i * SEEDS_PER_TEST + seed));
    /* The checks of the audience had plenty to judge, and excused little. */
    ck_assert_uint_gt(tally.deliveries, 2000);
    ck_assert_uint_lt(tally.excuses, tally.deliveries / 20);
    ck_assert_uint_gt(tally.counts, 400);
    ck_assert_uint_gt(tally.read_backs, 10);
    ck_assert_uint_gt(tally.copies, 1200);
    ck_assert_uint_gt(tally.invalidations, 3000);
}
END_TEST

START_TEST(a_seed_replays_exactly)
{
    uint64_t seed = (uint64_t)_i;
    uint64_t first = trial_run(seed, false).log_hash;
    ck_assert_uint_ne(first, trial_run(seed + THEME_COUNT, false).log_hash);
    ck_assert_uint_eq(first, trial_run(seed, false).log_hash);
}
END_TEST

/* The linker sends calls to three functions through these wrappers, which can break them. */
static enum {
    INTACT,
    REPLICATION, /* replicas are not sent one write in eight */
    TOMBSTONES,  /* a delete leaves no trace */
    HANDOVER,    /* the old owner goes on serving until it has granted the arc */
} broken;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
__typeof__(cluster_replicate) __real_cluster_replicate, __wrap_cluster_replicate;
__typeof__(store_put) __real_store_put, __wrap_store_put;
__typeof__(replication_admits) __real_replication_admits, __wrap_replication_admits;

void __wrap_cluster_replicate(struct cluster *cluster, const struct entry *entry)
{
    if (broken != REPLICATION || entry->version % 8 != 0)
        __real_cluster_replicate(cluster, entry);
}

static unsigned remove_tombstone(void *context, const struct entry *entry)
{
    (void)context;
    return entry->type == ENTRY_TOMBSTONE ? SCAN_REMOVE : SCAN_ON;
}

bool __wrap_store_put(struct store *store, const struct entry *entry)
{
    bool existed = __real_store_put(store, entry);
    struct arc piece = {entry->key.position, entry->key.position};
    if (broken == TOMBSTONES)
        store_scan(store, piece, &(uint32_t){0}, remove_tombstone, NULL);
    return existed;
}

bool __wrap_replication_admits(const struct replication *self, const struct range *range,
                               const struct request *request)
{
    return (broken == HANDOVER && range->is_handing) ||
           __real_replication_admits(self, range, request);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

/* It must be clients' histories that show the fault, not only the nodes' stores. */
static void expect_caught(enum theme theme, const char *verdict)
{
    bool is_caught = false;
    for (uint64_t seed = theme; !is_caught && seed < (uint64_t)SEEDS_PER_TEST * TEST_COUNT;
         seed += THEME_COUNT) {
        struct trial_report report = trial_run(seed, false);
        is_caught = strstr(buffer_text(&report.failure), verdict) != NULL;
        buffer_free(&report.failure);
    }
    broken = INTACT;
    ck_assert_msg(is_caught, "no seed gave \"%s\"", verdict);
}

START_TEST(broken_replication_is_caught)
{
    broken = REPLICATION;
    expect_caught(THEME_DEATHS, "an acknowledged write is missing");
}
END_TEST

START_TEST(missing_tombstones_are_caught)
{
    broken = TOMBSTONES;
    expect_caught(THEME_PARTITIONS, "it found a stale value");
}
END_TEST

START_TEST(an_early_handover_is_caught)
{
    broken = HANDOVER;
    expect_caught(THEME_CHANGES, "it found a stale value");
}
END_TEST

TCase *trial_tests(void)
{
    TCase *tests = story_case("trials");
    tcase_add_loop_test(tests, random_faults_break_no_promise, 0, TEST_COUNT);
    tcase_add_loop_test(tests, a_seed_replays_exactly, 0, THEME_COUNT);
    tcase_add_test(tests, broken_replication_is_caught);
    tcase_add_test(tests, missing_tombstones_are_caught);
    tcase_add_test(tests, an_early_handover_is_caught);
    return tests;
}
