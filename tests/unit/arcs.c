/* The model of a set is 64 bits, one for each cell of the circle. The cells near either end are
 * single positions, and one in the middle covers all the rest. */
#include "cluster/ring/arcs.h"
#include "tests/unit/unit.h"

enum {
    CELLS = 64,
    WIDE_CELL = 32,
    TRIALS = 3000,
};

static struct arc cell(unsigned i)
{
    uint32_t high = UINT32_MAX - (CELLS - 1 - i);
    return (struct arc){i <= WIDE_CELL ? i : high, i < WIDE_CELL ? i : high};
}

static struct arcs set_of(uint64_t bits)
{
    struct arcs set = {0};
    for (unsigned i = 0; i < CELLS; i++) {
        if (bits >> i & 1)
            arcs_append(&set, cell(i));
    }
    return set;
}

/* Empty, full, sparse, dense or even. */
static uint64_t random_bits(uint64_t *seed)
{
    uint64_t even = random_next(seed);
    uint64_t sparse = even & random_next(seed);
    sparse &= random_next(seed);
    return (uint64_t[]){
        0, UINT64_MAX, sparse, sparse, ~sparse, ~sparse, even}[random_below(seed, 7)];
}

static void check_set(struct arcs set, uint64_t bits)
{
    uint64_t width = 0;
    uint64_t checksum = 0;
    for (unsigned i = 0; i < CELLS; i++) {
        struct arc arc = cell(i);
        bool is_in = bits >> i & 1;
        REQUIRE(arcs_contain(set, arc.first) == is_in && arcs_contain(set, arc.last) == is_in);
        width += is_in ? (uint64_t)arc.last - arc.first + 1 : 0;
        checksum += is_in ? arcs_checksum(arcs_of(&arc)) : 0;
    }
    REQUIRE(arcs_width(set) == width && arcs_checksum(set) == checksum);
    REQUIRE(set.count == (size_t)__builtin_popcountll(bits & ~(bits << 1)));
}

START_TEST(expressions_agree_with_the_model)
{
    uint64_t seed = 1;
    for (int trial = 0; trial < TRIALS; trial++) {
        struct arcs_pool pool = {0};
        uint64_t x = random_bits(&seed);
        uint64_t y = random_bits(&seed);
        struct arcs a = set_of(x);
        struct arcs b = set_of(y);
        check_set(arcs_copy(&pool, a), x);
        check_set(arcs_both(&pool, a, b), x & y);
        check_set(arcs_either(&pool, a, b), x | y);
        check_set(arcs_minus(&pool, a, b), x & ~y);
        REQUIRE(arcs_equal(a, b) == (x == y));
        REQUIRE((arcs_checksum(a) == arcs_checksum(b)) == (x == y));
        arcs_pool_drain(&pool);
        arcs_clear(&a);
        arcs_clear(&b);
    }
}
END_TEST

START_TEST(changes_in_place_agree_with_the_model)
{
    static void (*const changes[])(struct arcs *, struct arcs) = {arcs_add, arcs_remove,
                                                                  arcs_assign};
    struct arcs set = {0};
    uint64_t bits = 0;
    uint64_t seed = 2;
    for (int trial = 0; trial < TRIALS; trial++) {
        bool is_itself = trial % 10 == 0;
        uint64_t other_bits = is_itself ? bits : random_bits(&seed);
        struct arcs other = set_of(other_bits);
        uint32_t change = random_below(&seed, COUNT_OF(changes));
        changes[change](&set, is_itself ? set : other);
        bits = (uint64_t[]){bits | other_bits, bits & ~other_bits, other_bits}[change];
        check_set(set, bits);
        arcs_clear(&other);
    }
    arcs_clear(&set);
}
END_TEST

START_TEST(sets_round_trip)
{
    uint64_t seed = 3;
    for (int trial = 0; trial < 200; trial++) {
        struct arcs_pool pool = {0};
        struct buffer out = {0};
        uint64_t bits = random_bits(&seed);
        struct arcs set = set_of(bits);
        arcs_pack(&out, set);
        struct reader reader = reader_of(buffer_slice(&out));
        check_set(arcs_read(&pool, &reader), bits);
        REQUIRE(!reader.failed && !reader_more(&reader));
        arcs_pool_drain(&pool);
        arcs_clear(&set);
        buffer_free(&out);
    }
}
END_TEST

START_TEST(malformed_sets_are_refused)
{
    const struct slice cases[] = {
        BYTES("\x01\x05\x04"),                                 /* backwards */
        BYTES("\x02\x01\x05\x05\x06"),                         /* overlapping */
        BYTES("\x02\x08\x09\x01\x02"),                         /* out of order */
        BYTES("\x01\x00\xcf\0\0\0\x01\0\0\0\0"),               /* past the top */
        BYTES("\xcf\xff\xff\xff\xff\xff\xff\xff\xff\x01\x02"), /* fewer than declared */
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct arcs_pool pool = {0};
        struct reader reader = reader_of(cases[i]);
        arcs_read(&pool, &reader);
        ck_assert_msg(reader.failed, "took case %zu", i);
        arcs_pool_drain(&pool);
    }
}
END_TEST

TCase *arcs_tests(void)
{
    return CASE_OF("arcs", expressions_agree_with_the_model, changes_in_place_agree_with_the_model,
                   sets_round_trip, malformed_sets_are_refused);
}
