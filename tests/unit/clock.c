#include "cluster/host/clock.h"
#include "tests/unit/unit.h"

#define START_MS UINT64_C(1700000000000)

START_TEST(versions_rise_above_everything_heard)
{
    struct clock clocks[] = {{.now_ms = START_MS}, {.now_ms = START_MS + 60000}, {.now_ms = 1}};
    uint64_t seed = 1;
    uint64_t last = 0;
    for (int step = 0; step < 10000; step++) {
        struct clock *clock = &clocks[random_below(&seed, COUNT_OF(clocks))];
        uint64_t before_ms = clock_cluster_ms(clock);
        clock->now_ms += random_below(&seed, 2);
        clock_hear(clock, last);
        uint64_t version = clock_next(clock);
        REQUIRE(version > last && clock_read(clock) == version);
        REQUIRE(clock_cluster_ms(clock) >= before_ms);
        last = version;
    }
}
END_TEST

START_TEST(a_clock_that_leapt_runs_on_from_there)
{
    struct clock clock = {.now_ms = START_MS};
    clock_hear(&clock, (START_MS + 5000) << CLOCK_COUNTER_BITS);
    clock_hear(&clock, START_MS << CLOCK_COUNTER_BITS);
    ck_assert_uint_eq(clock.now_ms, START_MS);
    clock.now_ms += 1000;
    ck_assert_uint_eq(clock_next(&clock) >> CLOCK_COUNTER_BITS, START_MS + 5999);
}
END_TEST

START_TEST(clocks_out_of_phase_do_not_push_each_other_on)
{
    struct clock clocks[] = {{.now_ms = START_MS}, {.now_ms = START_MS}};
    for (int step = 0; step < 1000; step++) {
        clocks[step % 2].now_ms++;
        clock_hear(&clocks[1 - step % 2], clock_next(&clocks[step % 2]));
    }
    ck_assert_uint_eq(clocks[0].lead_ms + clocks[1].lead_ms, 0);
}
END_TEST

/* Samples a peer every 100 ms, through delays of up to `delay_ms`. */
static void observe(struct clock_offset *offset, uint64_t *now_ms, int samples, int64_t ahead_ms,
                    uint32_t delay_ms)
{
    uint64_t seed = *now_ms;
    for (; samples > 0; samples--) {
        *now_ms += 100;
        uint64_t sent_ms = *now_ms + (uint64_t)ahead_ms - random_below(&seed, delay_ms + 1);
        clock_offset_sample(offset, sent_ms, *now_ms);
    }
}

START_TEST(an_offset_is_found_and_stays_steady_under_delay)
{
    static const int64_t cases[][2] = {{0, 0}, {30, 0}, {-30, 0}, {5000, 5000}, {-5000, -5000}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct clock_offset offset = {0};
        uint64_t now_ms = START_MS;
        observe(&offset, &now_ms, 1, cases[i][0], 0);
        for (int round = 0; round < 100; round++) {
            observe(&offset, &now_ms, 20, cases[i][0], 20);
            observe(&offset, &now_ms, 5, cases[i][0], 3000);
            REQUIRE(offset.ms == cases[i][1]);
        }
    }
}
END_TEST

START_TEST(a_late_first_packet_is_corrected)
{
    struct clock_offset offset = {0};
    uint64_t now_ms = START_MS;
    clock_offset_sample(&offset, now_ms - 8000, now_ms);
    observe(&offset, &now_ms, 1, 0, 5);
    ck_assert_int_eq(offset.ms, 0);
}
END_TEST

START_TEST(an_offset_follows_drift_both_ways)
{
    for (int64_t direction = -1; direction <= 1; direction += 2) {
        struct clock_offset offset = {0};
        uint64_t now_ms = START_MS;
        for (int64_t drift_ms = 0; drift_ms < 1000; drift_ms++) {
            observe(&offset, &now_ms, 50, direction * drift_ms, 0);
            REQUIRE(llabs(offset.ms - direction * drift_ms) <= 101);
        }
    }
}
END_TEST

TCase *clock_tests(void)
{
    return CASE_OF("clock", versions_rise_above_everything_heard,
                   a_clock_that_leapt_runs_on_from_there,
                   clocks_out_of_phase_do_not_push_each_other_on,
                   an_offset_is_found_and_stays_steady_under_delay,
                   a_late_first_packet_is_corrected, an_offset_follows_drift_both_ways);
}
