/* What must hold under every hash, on random member lists. */
#include <stdio.h>

#include "cluster/ring/ring.h"
#include "common/hash.h"
#include "tests/unit/unit.h"

enum {
    COUNT_MAX = 12,
    ROUNDS = 20,
};

struct sample {
    struct ring_options options;
    struct ring_member members[COUNT_MAX];
    char names[COUNT_MAX][48];
    size_t count;
    uint64_t seed;
};

static void draw(struct sample *s)
{
    static const char *const zones[] = {"east", "west", "north"};
    s->count = 2 + random_below(&s->seed, COUNT_MAX - 1);
    s->options.points = 1 + random_below(&s->seed, 200);
    s->options.copies = 1 + random_below(&s->seed, 3);
    for (size_t i = 0; i < s->count; i++) {
        snprintf(s->names[i], sizeof s->names[i], "10.0.%u.%zu:7400", random_below(&s->seed, 3), i);
        s->members[i] = (struct ring_member){s->names[i], zones[random_below(&s->seed, 3)],
                                             1 + random_below(&s->seed, 300), (member_id)i};
    }
}

/* Points fall on a few positions, the lowest and the highest among them. */
static uint32_t colliding_point(struct slice name, uint32_t number)
{
    return (uint32_t)(hash_xxh3(name, number) % 256) * 0x01010101U;
}

/* All points lie in two of a ring's buckets. */
static uint32_t clustered_point(struct slice name, uint32_t number)
{
    return (uint32_t)hash_xxh3(name, number) & 0x80000fffU;
}

static void for_every_hash(void (*check)(struct sample *sample, const struct ring *ring))
{
    static const struct ring_hash poor[] = {{"colliding", .point_position = colliding_point},
                                            {"clustered", .point_position = clustered_point}};
    for (size_t i = 0; i < COUNT_OF(poor) || ring_hash_at(i - COUNT_OF(poor)) != NULL; i++) {
        struct sample sample = {{i < COUNT_OF(poor) ? &poor[i] : ring_hash_at(i - COUNT_OF(poor))},
                                .seed = i};
        for (int round = 0; round < ROUNDS; round++) {
            draw(&sample);
            struct ring *ring = ring_new(sample.members, sample.count, &sample.options);
            check(&sample, ring);
            ring_free(ring);
        }
    }
}

/* Also checks ring_owner() at both ends of the span. */
static struct ring_span span_at(const struct ring *ring, uint64_t position)
{
    struct ring_span span = ring_span_at(ring, (uint32_t)position);
    REQUIRE(ring_owner(ring, span.arc.first) == span.holders[0]);
    REQUIRE(ring_owner(ring, span.arc.last) == span.holders[0]);
    return span;
}

static void check_order(struct sample *s, const struct ring *ring)
{
    struct ring_member shuffled[COUNT_MAX] = {0};
    for (size_t i = 0; i < s->count; i++) {
        size_t place = random_below(&s->seed, i + 1);
        shuffled[i] = shuffled[place];
        shuffled[place] = s->members[i];
        shuffled[place].id = (member_id)(MEMBERS_MAX - 1 - i);
    }
    struct ring *other = ring_new(shuffled, s->count, &s->options);
    REQUIRE(ring_digest(ring) == ring_digest(other));
    for (uint64_t position = 0; position < RING_POSITIONS;) {
        struct ring_span a = span_at(ring, position);
        struct ring_span b = span_at(other, position);
        REQUIRE(a.arc.last == b.arc.last && a.count == b.count);
        for (size_t k = 0; k < a.count; k++)
            REQUIRE(a.holders[k] == MEMBERS_MAX - 1 - b.holders[k]);
        position = (uint64_t)a.arc.last + 1;
    }
    ring_free(other);
}

START_TEST(order_and_ids_do_not_matter)
{
    for_every_hash(check_order);
}
END_TEST

/* Read backwards, this is also a join or a gain in weight. */
static void check_moves(struct sample *s, const struct ring *ring)
{
    member_id changed = (member_id)random_below(&s->seed, s->count);
    bool leaves = random_below(&s->seed, 2);
    s->members[changed].weight /= 2;
    if (leaves)
        s->members[changed] = s->members[--s->count];
    struct ring *other = ring_new(s->members, s->count, &s->options);
    REQUIRE(ring_share(other, changed) <= (leaves ? 0 : ring_share(ring, changed)));
    REQUIRE(!leaves || ring_digest(other) != ring_digest(ring));
    for (uint64_t position = 0; position < RING_POSITIONS;) {
        struct ring_span before = span_at(ring, position);
        struct ring_span after = span_at(other, position);
        REQUIRE(before.holders[0] == changed || before.holders[0] == after.holders[0]);
        position = (uint64_t)MIN(before.arc.last, after.arc.last) + 1;
    }
    ring_free(other);
}

START_TEST(only_the_arcs_of_the_member_that_changes_move)
{
    for_every_hash(check_moves);
}
END_TEST

/* By the definition: the least distance clockwise, and then the least name. */
static member_id nearest(const struct sample *s, uint32_t position)
{
    const struct ring_hash *hash = s->options.hash;
    const struct ring_member *best = s->members;
    uint64_t least = UINT64_MAX;
    for (const struct ring_member *member = s->members; member < s->members + s->count; member++) {
        for (uint32_t n = 0; n < ring_member_points(hash, s->options.points, member->weight); n++) {
            uint32_t distance =
                hash->point_position(slice_of(member->name), n) - (position & ~hash->unused_bits);
            if (distance < least || (distance == least && strcmp(member->name, best->name) < 0)) {
                least = distance;
                best = member;
            }
        }
    }
    return best->id;
}

static void check_edges(struct sample *s, const struct ring *ring)
{
    uint32_t point = s->options.hash->point_position(slice_of(s->members[0].name), 0);
    const uint32_t positions[] = {0,     UINT32_MAX, point - 1,
                                  point, point + 1,  (uint32_t)random_next(&s->seed)};
    for (size_t i = 0; i < COUNT_OF(positions); i++)
        REQUIRE(ring_owner(ring, positions[i]) == nearest(s, positions[i]));
}

START_TEST(the_nearest_point_owns_both_ends_and_a_key_on_a_point)
{
    for_every_hash(check_edges);
}
END_TEST

START_TEST(all_but_ketama_honour_tags)
{
    for (size_t i = 0; ring_hash_at(i) != NULL; i++) {
        uint32_t (*position)(struct slice) = ring_hash_at(i)->key_position;
        ck_assert_int_eq(position(BYTES("cart:{user7}:items")) == position(BYTES("user7")),
                         strcmp(ring_hash_at(i)->name, "ketama") != 0);
        ck_assert_uint_ne(position(BYTES("{}a")), position(BYTES("{}b")));
    }
}
END_TEST

START_TEST(each_name_stands_for_its_hash)
{
    ck_assert_uint_eq(ring_hash_named("xxh3")->key_position(BYTES("abc")), 0x892f3950);
    ck_assert_uint_eq(ring_hash_named("murmur3")->key_position(BYTES("hello")), 0x248bfa47);
    ck_assert_uint_eq(ring_hash_named("fnv1")->key_position(BYTES("a")), hash_mix32(0x050c5d7e));
    ck_assert_uint_eq(ring_hash_named("crc32")->key_position(BYTES("123456789")), 0xcbf43926);
    ck_assert_uint_eq(ring_hash_named("ketama")->key_position(BYTES("abc")), 0x98500190);
}
END_TEST

TCase *ring_hashes_tests(void)
{
    return CASE_OF("ring_hashes", order_and_ids_do_not_matter,
                   only_the_arcs_of_the_member_that_changes_move,
                   the_nearest_point_owns_both_ends_and_a_key_on_a_point,
                   all_but_ketama_honour_tags, each_name_stands_for_its_hash);
}
