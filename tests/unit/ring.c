#include "cluster/ring/ring.h"
#include "tests/unit/unit.h"

enum {
    COUNT = 6
};

static const struct ring_member members[COUNT] = {
    {"node1", "east", 100, 0}, {"node2", "east", 100, 1}, {"node3", "east", 100, 2},
    {"node4", "west", 100, 3}, {"node5", "west", 200, 4}, {"node6", "north", 50, 5},
};

static struct ring *slots_ring(const struct ring_member *list, size_t count, uint32_t copies)
{
    return ring_new(list, count, &(struct ring_options){ring_hash_named("slots"), 1024, copies});
}

/* Puts the only point of "a:100" at 100. */
static uint32_t named_point(struct slice name, uint32_t number)
{
    (void)number;
    return (uint32_t)strtoul(name.data + 2, NULL, 0);
}

/* Members are numbered in the order of `names`. */
static struct ring *named_ring(const char *const *names, size_t count, uint32_t unused_bits)
{
    static struct ring_hash hash = {.name = "named", .point_position = named_point};
    struct ring_member list[COUNT];
    hash.unused_bits = unused_bits;
    for (size_t i = 0; i < count; i++)
        list[i] = (struct ring_member){names[i], "zone", WEIGHT_NORMAL, (member_id)i};
    return ring_new(list, count, &(struct ring_options){&hash, 1, 2});
}

START_TEST(keys_have_redis_clusters_slots)
{
    const struct ring_hash *hash = ring_hash_named("SLOTS");
    ck_assert_ptr_eq(hash, ring_hash_at(0));
    ck_assert_ptr_null(ring_hash_named("slot"));
    ck_assert_uint_eq(hash->key_position(BYTES("foo")), 12182U << SLOT_SHIFT);
    ck_assert_uint_eq(hash->key_position(BYTES("x{foo}y")), 12182U << SLOT_SHIFT);
    ck_assert_uint_eq(hash->key_position(BYTES("a")), 15495U << SLOT_SHIFT);
}
END_TEST

START_TEST(shares_follow_weights_and_sum_to_one)
{
    struct ring *ring = slots_ring(members, COUNT, 2);
    uint64_t widths[COUNT] = {0};
    for (uint64_t first = 0; first < RING_POSITIONS;) {
        struct ring_span span = ring_span_at(ring, (uint32_t)first);
        REQUIRE(span.arc.first == first && span.arc.last >= first);
        REQUIRE(ring_owner(ring, span.arc.first) == span.holders[0]);
        REQUIRE(ring_owner(ring, span.arc.last) == span.holders[0]);
        widths[span.holders[0]] += span.arc.last - first + 1;
        first = (uint64_t)span.arc.last + 1;
    }
    double sum = 0;
    for (size_t i = 0; i < COUNT; i++) {
        double share = ring_share(ring, members[i].id);
        ck_assert_double_eq_tol(share, (double)widths[i] / (double)RING_POSITIONS, 1e-12);
        ck_assert_double_eq_tol(share / (members[i].weight / 650.0), 1, 0.15);
        sum += share;
    }
    ck_assert_double_eq_tol(sum, 1, 1e-12);
    ring_free(ring);
}
END_TEST

START_TEST(a_member_without_weight_holds_nothing)
{
    const struct ring_member list[] = {{"a", "x", 0, 0}, {"b", "y", 1, 1}};
    struct ring *ring = slots_ring(list, 1, 2);
    ck_assert_uint_eq(ring_owner(ring, 5), NO_MEMBER);
    ck_assert(ring_span_at(ring, 5).count == 0 && ring_span_at(ring, 5).arc.last == UINT32_MAX);
    ring_free(ring);
    ring = slots_ring(list, 2, 2);
    ck_assert(ring_span_at(ring, 5).count == 1 && ring_owner(ring, 5) == 1);
    ck_assert(ring_share(ring, 0) == 0 && ring_share(ring, 1) == 1 && ring_share(ring, 9) == 0);
    ck_assert_uint_eq(ring_member_points(ring_hash_at(0), 1, 1), 1);
    ring_free(ring);
}
END_TEST

START_TEST(copies_go_to_distinct_members_and_other_zones_first)
{
    for (uint32_t copies = 1; copies <= COPIES_MAX; copies++) {
        struct ring *ring = slots_ring(members, COUNT, copies);
        for (uint32_t slot = 0; slot < 1 << SLOT_BITS; slot += 7) {
            struct ring_span span = ring_span_at(ring, slot << SLOT_SHIFT);
            REQUIRE(span.count == MIN(copies, COUNT));
            for (size_t k = 1; k < span.count; k++) {
                for (size_t earlier = 0; earlier < k; earlier++) {
                    const struct ring_member *a = &members[span.holders[k]];
                    const struct ring_member *b = &members[span.holders[earlier]];
                    REQUIRE(a != b && (k >= 3 || strcmp(a->zone, b->zone) != 0));
                }
            }
        }
        ring_free(ring);
    }
}
END_TEST

START_TEST(a_key_belongs_to_the_first_point_at_or_after_it)
{
    struct ring *ring = named_ring((const char *[]){"a:100", "b:200"}, 2, 0);
    ck_assert(ring_owner(ring, 0) == 0 && ring_owner(ring, 100) == 0);
    ck_assert(ring_owner(ring, 101) == 1 && ring_owner(ring, 200) == 1);
    ck_assert(ring_owner(ring, 201) == 0 && ring_owner(ring, UINT32_MAX) == 0);
    ck_assert_uint_eq(ring_span_at(ring, 201).arc.last, UINT32_MAX);
    ring_free(ring);

    ring = named_ring((const char *[]){"a:0", "b:0xffffffff"}, 2, 0);
    ck_assert(ring_owner(ring, 0) == 0 && ring_span_at(ring, 0).arc.last == 0);
    ck_assert(ring_owner(ring, 1) == 1 && ring_owner(ring, UINT32_MAX) == 1);
    ck_assert_uint_eq(ring_span_at(ring, UINT32_MAX).holders[1], 0);
    ring_free(ring);
}
END_TEST

START_TEST(a_slot_with_two_points_has_one_owner)
{
    struct ring *ring = named_ring((const char *[]){"a:0x110", "b:0x120", "c:0x300"}, 3, 0xff);
    ck_assert(ring_owner(ring, 0x100) == 0 && ring_owner(ring, 0x1ff) == 0);
    ck_assert_uint_eq(ring_span_at(ring, 0x115).arc.last, 0x1ff);
    ck_assert(ring_owner(ring, 0x200) == 2 && ring_share(ring, 1) == 0);
    ring_free(ring);
}
END_TEST

START_TEST(equal_points_are_ordered_by_name_and_all_survive)
{
    static const char *const names[] = {"c:50", "z:900", "b:50", "a:50"};
    static const member_id holders[][2] = {{0, 1}, {2, 0}, {3, 2}};
    for (size_t count = 2; count <= COUNT_OF(names); count++) {
        struct ring *ring = named_ring(names, count, 0);
        struct ring_span span = ring_span_at(ring, 50);
        ck_assert_mem_eq(span.holders, holders[count - 2], sizeof holders[0]);
        ck_assert_uint_eq(ring_owner(ring, 51), 1);
        ck_assert(ring_share(ring, span.holders[0]) + ring_share(ring, 1) == 1);
        ring_free(ring);
    }
}
END_TEST

/* One number for the holders of every slot. */
static uint64_t fold_layout(const struct ring *ring)
{
    uint64_t sum = 0;
    for (uint32_t slot = 0; slot < 1 << SLOT_BITS; slot++) {
        struct ring_span span = ring_span_at(ring, slot << SLOT_SHIFT);
        for (size_t k = 0; k < span.count; k++)
            sum = mix64(sum + span.holders[k]);
    }
    return sum;
}

START_TEST(a_ring_built_in_steps_is_the_same)
{
    struct ring_options options = {ring_hash_at(0), 4096, 2};
    struct ring *whole = ring_new(members, COUNT, &options);
    struct ring *stepped = ring_start(members, COUNT, &options);
    struct ring *abandoned = ring_start(members, COUNT, &options);
    ck_assert(!ring_continue(stepped));
    ck_assert(!ring_continue(abandoned));
    ring_free(abandoned);
    while (!ring_continue(stepped))
        continue;
    ck_assert(ring_continue(stepped));
    ck_assert_uint_eq(ring_digest(stepped), ring_digest(whole));
    ck_assert_uint_eq(fold_layout(stepped), fold_layout(whole));
    ring_free(whole);
    ring_free(stepped);
}
END_TEST

/* A release that changes either number cannot join a cluster of earlier ones. */
START_TEST(the_ring_is_pinned)
{
    struct ring *ring = slots_ring(members, COUNT, 2);
    ck_assert_uint_eq(ring_digest(ring), UINT64_C(0x3982259b5e398465));
    ck_assert_uint_eq(fold_layout(ring), UINT64_C(0x704468df503ab621));
    ring_free(ring);
}
END_TEST

TCase *ring_tests(void)
{
    return CASE_OF(
        "ring", keys_have_redis_clusters_slots, shares_follow_weights_and_sum_to_one,
        a_member_without_weight_holds_nothing, copies_go_to_distinct_members_and_other_zones_first,
        a_key_belongs_to_the_first_point_at_or_after_it, a_slot_with_two_points_has_one_owner,
        equal_points_are_ordered_by_name_and_all_survive, a_ring_built_in_steps_is_the_same,
        the_ring_is_pinned);
}
