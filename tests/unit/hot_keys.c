#include "node/ops/hot_keys.h"

#include "common/hash.h"
#include "tests/unit/unit.h"

enum {
    START_MS = 7300,
    OTHER_KEYS = 100000,
};

struct traffic {
    struct hot_keys *keys;
    uint64_t now_ms;
    uint64_t sent;
    size_t key_length;
};

static struct traffic traffic_new(size_t key_length)
{
    return (struct traffic){hot_keys_new(1, START_MS), START_MS, 0, key_length};
}

static void request(struct traffic *traffic, uint32_t number)
{
    static char bytes[KEY_BYTES_MAX];
    memcpy(bytes, &number, sizeof number);
    hot_keys_count(traffic->keys,
                   &(struct key){{bytes, traffic->key_length}, .hash = hash_mix32(number)});
}

/* Exactly every tenth request is for `hot`, and the rest go round `others` keys from 10 on. */
static void run(struct traffic *traffic, uint64_t ms, uint64_t per_second, uint32_t hot,
                uint32_t others)
{
    for (uint64_t done = 0, elapsed = 1; elapsed <= ms; elapsed++) {
        hot_keys_advance(traffic->keys, ++traffic->now_ms);
        for (; done < per_second * elapsed / 1000; done++, traffic->sent++)
            request(traffic,
                    traffic->sent % 10 == 0 ? hot : 10 + (uint32_t)(traffic->sent % others));
    }
}

static struct ranking rank(const struct traffic *traffic)
{
    struct ranking ranking = {RANKING_ROWS_MAX};
    hot_keys_rank(traffic->keys, &ranking);
    return ranking;
}

static void check_first(const struct traffic *traffic, uint32_t hot, uint64_t per_second)
{
    struct ranking ranking = rank(traffic);
    ck_assert_uint_gt(ranking.count, 0);
    ck_assert_uint_eq(ranking.rows[0].bytes.length, traffic->key_length);
    ck_assert_mem_eq(ranking.rows[0].bytes.data, &hot, sizeof hot);
    ck_assert_double_eq_tol((double)ranking.rows[0].amount / HOT_RATE_SCALE, (double)per_second,
                            0.3 * (double)per_second);
}

START_TEST(a_tenth_of_any_traffic_is_first_with_its_rate)
{
    static const uint64_t rates[] = {100, 2000000, 50, 30000};
    struct traffic traffic = traffic_new(8);
    for (uint32_t i = 0; i < COUNT_OF(rates); i++) {
        run(&traffic, 5000, rates[i], i, OTHER_KEYS);
        check_first(&traffic, i, rates[i] / 10);
    }
    hot_keys_free(traffic.keys);
}
END_TEST

START_TEST(a_key_that_is_sampled_by_chance_is_not_taken_for_hot)
{
    static const uint32_t others[] = {101, 1001, 10001};
    const uint64_t per_second = 100000;
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        struct traffic traffic = traffic_new(8);
        run(&traffic, 5000, per_second, 1, others[i]);
        for (int look = 0; look < 10; look++) {
            run(&traffic, 700, per_second, 1, others[i]);
            check_first(&traffic, 1, per_second / 10);
            struct ranking ranking = rank(&traffic);
            uint64_t second_rate = ranking.count > 1 ? ranking.rows[1].amount / HOT_RATE_SCALE : 0;
            ck_assert_uint_le(second_rate, 3 * per_second / others[i]);
        }
        hot_keys_free(traffic.keys);
    }
}
END_TEST

START_TEST(a_surge_is_seen_at_once_from_few_samples_and_then_forgotten)
{
    struct traffic traffic = traffic_new(8);
    run(&traffic, 690, 2000000, 1, OTHER_KEYS);
    ck_assert_uint_lt(traffic.keys->samples, 8000);
    run(&traffic, 1000, 2000000, 1, OTHER_KEYS);
    ck_assert_uint_lt(traffic.keys->samples, 1000);
    check_first(&traffic, 1, 200000);
    hot_keys_advance(traffic.keys, traffic.now_ms + (uint64_t)HOT_SECONDS * 1000);
    ck_assert_uint_eq(rank(&traffic).count, 0);
    ck_assert_uint_eq(traffic.keys->name_bytes, 0);
    hot_keys_free(traffic.keys);
}
END_TEST

START_TEST(the_longest_keys_give_way_to_a_hotter_one_within_the_limit)
{
    struct traffic traffic = traffic_new(KEY_BYTES_MAX);
    run(&traffic, 2000, 500, 10, 101);
    run(&traffic, 5000, 500, 1, 101);
    check_first(&traffic, 1, 50);
    ck_assert_uint_eq(traffic.keys->name_bytes, HOT_NAME_BYTES_MAX);
    hot_keys_free(traffic.keys);
}
END_TEST

TCase *hot_keys_tests(void)
{
    return CASE_OF("hot_keys", a_tenth_of_any_traffic_is_first_with_its_rate,
                   a_key_that_is_sampled_by_chance_is_not_taken_for_hot,
                   a_surge_is_seen_at_once_from_few_samples_and_then_forgotten,
                   the_longest_keys_give_way_to_a_hotter_one_within_the_limit);
}
