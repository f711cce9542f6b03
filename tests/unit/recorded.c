/* This release against the recorded packets of the first. A failure here means that the two could
 * not share a cluster: mend the code, and never the recording. */
#include <stdio.h>

#include "tests/unit/unit.h"
#include "tests/wire/replay.h"

static bool is_sent(const struct replay *replay, unsigned type, struct slice expected)
{
    struct reader records = reader_of(buffer_slice(&replay->output));
    struct reader fields;
    unsigned found;
    while (read_record(&records, &found, &fields)) {
        struct slice start = reader_rest(&fields);
        start.length = MIN(start.length, expected.length);
        if (found == type && slice_equal(start, expected))
            return true;
    }
    return false;
}

/* It may send more, and add fields. */
static void check_output(const struct replay *replay)
{
    const struct recorded *each;
    for (size_t i = 0; (each = recorded_at(i)) != NULL; i++) {
        struct reader records = reader_of(records_of(each->bytes));
        struct reader fields;
        unsigned type;
        while (each->role == replay->actor.role && read_record(&records, &type, &fields))
            ck_assert_msg(is_sent(replay, type, reader_rest(&fields)),
                          "the record of type %u on line %zu was not sent", type, i + 1);
    }
}

static struct result run(struct replay *replay, const char *kind, unsigned number,
                         struct request request)
{
    char name[32];
    struct result result = {0};
    snprintf(name, sizeof name, "%s:%u:%u", kind, number % ROLE_COUNT, number / ROLE_COUNT);
    request.key.bytes = slice_of(name);
    store_prepare(replay->actor.keyspace.store, &request.key);
    keyspace_execute(&replay->actor.keyspace, &request, &result);
    return result;
}

static void check_keys(struct replay *replay, unsigned number)
{
    const struct request get = {.code = OP_GET};
    struct result text = run(replay, "text", number, get);
    ck_assert(slice_equal(text.value, slice_of("alone")) && text.flags == 77);
    ck_assert(text.ttl_ms > 3590000 && text.ttl_ms < 3600000);
    ck_assert(slice_equal(run(replay, "count", number, get).value, slice_of("-5")));
    ck_assert(slice_equal(run(replay, "group", number, get).value, slice_of("g")));
    ck_assert_int_eq(run(replay, "gone", number, get).status, STATUS_MISS);
    struct request add = {.code = OP_HASH_INCREMENT, .value = slice_of("\xa1n"), .amount = 1};
    ck_assert_int_eq(run(replay, "hash", number, add).number, 43);
    if (number / ROLE_COUNT < 2)
        ck_assert(
            slice_equal(slice_from(run(replay, "long", number, get).value, 256), BYTES("end")));
}

static void check_role(unsigned role, bool is_from_future)
{
    struct replay replay;
    replay_open(&replay, role, is_from_future);
    replay_until(&replay, STORY_END_MS);
    struct cluster *cluster = replay.actor.keyspace.cluster;
    ck_assert(recorded_at(replay.next) == NULL);
    ck_assert_uint_eq(replay.actor.complaints + replay.actor.failures, 0);
    check_output(&replay);
    ck_assert(role == 0 ? cluster_has_left(cluster) : cluster_status(cluster).is_settled);
    for (unsigned number = 0; role == 1 && number < ROLE_COUNT * STORY_KEYS; number++)
        check_keys(&replay, number);
    replay_close(&replay);
}

START_TEST(it_joins_the_recorded_member_and_takes_over_its_keys)
{
    check_role(1, false);
}
END_TEST

START_TEST(it_hands_its_keys_to_the_recorded_member)
{
    check_role(0, false);
}
END_TEST

START_TEST(fields_and_records_of_a_later_release_change_nothing)
{
    check_role(0, true);
    check_role(1, true);
}
END_TEST

TCase *recorded_tests(void)
{
    return CASE_OF("recorded", it_joins_the_recorded_member_and_takes_over_its_keys,
                   it_hands_its_keys_to_the_recorded_member,
                   fields_and_records_of_a_later_release_change_nothing);
}
