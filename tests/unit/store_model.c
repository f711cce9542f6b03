/* Seeded runs of every operation against a plain array.
 *
 * The store may drop an item only by saying so, and a tombstone only under its watermark. */
#include "tests/unit/store_fixture.h"

enum {
    KEYS = 12000,
    STEPS = 60000,
};

struct state {
    uint64_t version; /* 0 when the store has nothing */
    int64_t expires_ms;
    size_t length;
    uint32_t flags;
    uint32_t position;
    bool is_tombstone;
    bool is_awaited; /* by the scan under way */
    uint8_t meta;
    uint64_t token;
    uint64_t origin;
    uint64_t restated_from;
    int64_t used_ms; /* when it was last read or written */
};

struct model {
    struct fixture f;
    struct state keys[KEYS];
    uint64_t flushed[FIXTURE_DATABASES];
    uint64_t seed;
    struct arc piece; /* of the scan under way */
    uint32_t cursor;
};

static uint32_t roll(struct model *m, uint64_t bound)
{
    return random_below(&m->seed, bound);
}

static bool is_live(const struct model *m, const struct state *state)
{
    return state->version != 0 && !state->is_tombstone &&
           (state->expires_ms == 0 || state->expires_ms > m->f.now_ms);
}

static struct entry stamps_of(const struct state *state)
{
    return (struct entry){.version = state->version,
                          .token = state->token,
                          .origin = state->origin,
                          .restated_from = state->restated_from};
}

static bool is_within(struct arc arc, uint32_t position)
{
    return position >= arc.first && position <= arc.last;
}

static void drop(struct state *state)
{
    *state = (struct state){.position = state->position};
}

static void on_evict(void *context, const struct key *key, uint64_t version, bool is_tombstone)
{
    struct model *m = context;
    struct state *state = &m->keys[fixture_number(key)];
    REQUIRE(state->version == version && state->position == key->position);
    REQUIRE(is_tombstone || !state->is_tombstone);
    state->is_tombstone = true;
}

static void check_entry(const struct model *m, const struct entry *entry)
{
    const struct state *state = &m->keys[fixture_number(&entry->key)];
    REQUIRE(entry->version == state->version && entry->key.position == state->position);
    REQUIRE(entry->token == state->token && entry->origin == state->origin);
    REQUIRE(entry->restated_from == state->restated_from);
    REQUIRE((entry->type != ENTRY_TOMBSTONE) == is_live(m, state));
    if (entry->type == ENTRY_TOMBSTONE)
        return;
    REQUIRE(slice_equal(entry->value, fixture_value(state->version, state->length)));
    REQUIRE(entry->expires_ms == state->expires_ms && entry->flags == state->flags);
    REQUIRE((entry->meta & META_COPIED) == state->meta);
}

static void get(struct model *m, uint32_t number)
{
    struct key key = fixture_key(&m->f, number);
    struct entry entry;
    struct state *state = &m->keys[number];
    if (store_peek(m->f.store, &key, &entry) && (state->meta & META_TIMED))
        REQUIRE(entry.idle_s == m->f.now_ms / 1000 - state->used_ms / 1000);
    bool is_found = store_get(m->f.store, &key, &entry);
    REQUIRE(is_found == is_live(m, state));
    if (!is_found)
        return;
    check_entry(m, &entry);
    state->used_ms = m->f.now_ms;
    REQUIRE(store_peek(m->f.store, &key, &entry) && (entry.meta & META_FETCHED));
}

static struct entry random_entry(struct model *m, uint32_t number, uint64_t version)
{
    size_t length = roll(m, 200) == 0 ? roll(m, 20000) : roll(m, 4) * 30;
    struct entry entry = fixture_entry(&m->f, number, version, length);
    if (roll(m, 6) == 0)
        return (struct entry){.key = entry.key, .version = version, .type = ENTRY_TOMBSTONE};
    entry.expires_ms = roll(m, 4) == 0 ? m->f.now_ms + roll(m, 5000) : 0;
    entry.flags = roll(m, 4) == 0 ? roll(m, UINT32_MAX) : 0;
    entry.token = roll(m, 4) == 0 ? 1 + roll(m, version) : 0;
    entry.origin = roll(m, 4) == 0 ? 1 + roll(m, entry_token(&entry)) : 0;
    entry.restated_from = roll(m, 4) == 0 ? roll(m, version) : 0;
    entry.meta = (uint8_t)(roll(m, 2) ? roll(m, META_COPIED + 1) : 0);
    return entry;
}

static void record(const struct model *m, struct state *state, const struct entry *entry)
{
    *state = (struct state){entry->version,
                            entry->expires_ms,
                            entry->value.length,
                            entry->flags,
                            entry->key.position,
                            entry->type == ENTRY_TOMBSTONE,
                            state->is_awaited && entry->type != ENTRY_TOMBSTONE,
                            entry->meta,
                            entry->token,
                            entry->origin,
                            entry->restated_from,
                            m->f.now_ms};
}

static void put(struct model *m, uint32_t number)
{
    struct entry entry = random_entry(m, number, ++m->f.version);
    struct state *state = &m->keys[number];
    /* No operation can build on a value that has been flushed. */
    if (entry_origin(&entry) <= m->flushed[entry.key.database])
        entry.token = entry.origin = 0;
    REQUIRE(store_make_room(m->f.store, entry.key.bytes.length + entry.value.length));
    state->is_awaited &= is_live(m, state);
    REQUIRE(store_put(m->f.store, &entry) == is_live(m, state));
    record(m, state, &entry);
}

/* Whatever was forgotten, a wary merge never brings back an older version. */
static void merge(struct model *m, uint32_t number)
{
    struct state *state = &m->keys[number];
    uint64_t version = roll(m, 2) ? ++m->f.version : 1 + roll(m, m->f.version);
    struct entry entry = random_entry(m, number, version);
    struct entry own = stamps_of(state);
    enum merge_outcome outcome = store_merge(m->f.store, &entry, true);
    bool is_newer =
        entry_outranks(&entry, &own) && entry_origin(&entry) > m->flushed[entry.key.database];
    state->is_awaited &= is_live(m, state);
    if (outcome == MERGE_DOUBTED)
        REQUIRE(!is_live(m, state) &&
                entry_token(&entry) <= store_watermark(m->f.store, state->position));
    else
        REQUIRE((outcome == MERGE_TAKEN) == is_newer);
    if (outcome == MERGE_TAKEN)
        record(m, state, &entry);
}

static void forget(struct model *m, uint32_t number)
{
    struct key key = fixture_key(&m->f, number);
    struct state *state = &m->keys[number];
    uint64_t version = state->version - (state->version > 0 && roll(m, 2));
    store_forget(m->f.store, &key, version);
    state->is_tombstone |= version == state->version;
}

static void flush(struct model *m)
{
    unsigned database = roll(m, 3) == 0 ? DATABASE_ALL : roll(m, FIXTURE_DATABASES);
    uint64_t version = roll(m, m->f.version);
    store_flush(m->f.store, database, version);
    for (uint32_t number = 0; number < KEYS; number++) {
        uint64_t *flushed = &m->flushed[number % FIXTURE_DATABASES];
        if (database == DATABASE_ALL || database == number % FIXTURE_DATABASES)
            *flushed = MAX(*flushed, version);
        struct entry own = stamps_of(&m->keys[number]);
        if (entry_origin(&own) <= *flushed)
            drop(&m->keys[number]);
    }
}

/* The part that some key is in, or the stretch of it from that key on. */
static struct arc random_piece(struct model *m)
{
    uint32_t position = m->keys[roll(m, KEYS)].position;
    uint32_t first = roll(m, 2) ? position : position & ~store_part_end(m->f.store, 0);
    return (struct arc){first, store_part_end(m->f.store, position)};
}

static void purge(struct model *m)
{
    struct arc piece = random_piece(m);
    uint64_t watermark = store_watermark(m->f.store, piece.first);
    fixture_purge(&m->f, piece);
    REQUIRE(store_watermark(m->f.store, piece.first) <= watermark);
    for (uint32_t number = 0; number < KEYS; number++) {
        if (is_within(piece, m->keys[number].position))
            drop(&m->keys[number]);
    }
}

static unsigned visit(void *context, const struct entry *entry)
{
    struct model *m = context;
    REQUIRE(is_within(m->piece, entry->key.position));
    check_entry(m, entry);
    m->keys[fixture_number(&entry->key)].is_awaited = false;
    return roll(m, 40) == 0 ? SCAN_PAUSE : SCAN_ON;
}

static void scan_on(struct model *m)
{
    if (!store_scan(m->f.store, m->piece, &m->cursor, visit, m))
        return;
    m->piece = random_piece(m);
    m->cursor = 0;
    for (struct state *state = m->keys; state < m->keys + KEYS; state++) {
        REQUIRE(!state->is_awaited || !is_live(m, state));
        state->is_awaited = is_live(m, state) && is_within(m->piece, state->position);
    }
}

static void check_expiring(struct model *m, struct arc arc)
{
    size_t count = 0;
    int64_t sum_ms = 0;
    for (const struct state *state = m->keys; state < m->keys + KEYS; state++) {
        if (is_live(m, state) && is_within(arc, state->position) && state->expires_ms != 0) {
            count++;
            sum_ms += state->expires_ms - m->f.now_ms;
        }
    }
    struct expiring expiring = store_expiring(m->f.store, DATABASE_ALL, arcs_of(&arc));
    int64_t error_ms = (int64_t)expiring.mean_ttl_ms - (count > 0 ? sum_ms / (int64_t)count : 0);
    REQUIRE(expiring.count == count && error_ms >= -100 && error_ms <= 100);
}

static void check_count(struct model *m, struct arc arc)
{
    check_expiring(m, arc);
    size_t counts[FIXTURE_DATABASES] = {0};
    for (uint32_t number = 0; number < KEYS; number++) {
        const struct state *state = &m->keys[number];
        counts[number % FIXTURE_DATABASES] += is_live(m, state) && is_within(arc, state->position);
    }
    REQUIRE(store_count(m->f.store, 1, arcs_of(&arc)) == counts[1]);
    REQUIRE(store_count(m->f.store, DATABASE_ALL, arcs_of(&arc)) == counts[0] + counts[1]);
}

static void check_counts(struct model *m)
{
    /* These are first counted with expired items in them, and must stay right from then on. */
    struct arc lasting[] = {{0x01000000, 0x07000000}, {0x09000000, 0x64000000}};
    store_count(m->f.store, DATABASE_ALL, (struct arcs){lasting, COUNT_OF(lasting)});

    /* Counts include what has expired until it is read or swept. */
    size_t all = 0;
    fixture_settle(&m->f);
    for (uint32_t number = 0; number < KEYS; number++) {
        get(m, number);
        all += is_live(m, &m->keys[number]);
    }
    REQUIRE(store_item_count(m->f.store) == all);
    check_count(m, (struct arc){0, UINT32_MAX});
    check_count(m, lasting[0]);
    check_count(m, lasting[1]);
    check_count(m, (struct arc){roll(m, UINT32_MAX), UINT32_MAX});
    for (uint32_t crowd = 0; crowd < 12; crowd++)
        check_count(m, (struct arc){0xf0000000 + (crowd << 24), 0xf0800000 + (crowd << 24)});
}

/* The same arc is searched many times over, so that what a search has left behind is put to use. */
static void check_largest(struct model *m, struct arc arc)
{
    struct ranking expected = {10};
    for (const struct state *state = m->keys; state < m->keys + KEYS; state++) {
        if (is_live(m, state) && is_within(arc, state->position))
            ranking_add(&expected, (struct ranked_key){.amount = state->length});
    }
    struct ranking found;
    do
        found = (struct ranking){expected.limit};
    while (!store_rank_largest(m->f.store, arcs_of(&arc), &found));
    REQUIRE(found.count == expected.count);
    for (size_t i = 0; i < found.count; i++) {
        const struct ranked_key *row = &found.rows[i];
        const struct state *state =
            &m->keys[fixture_number(&(struct key){row->bytes, .database = row->database})];
        REQUIRE(row->amount == expected.rows[i].amount && row->amount == state->length &&
                is_live(m, state) && is_within(arc, state->position));
    }
}

static void step(struct model *m, int number)
{
    static void (*const operations[])(struct model *, uint32_t) = {put, put, put,   put,
                                                                   get, get, merge, forget};
    operations[roll(m, COUNT_OF(operations))](m, roll(m, roll(m, 4) ? KEYS : 100));
    if (number % 50 == 0) {
        fixture_wait(&m->f, roll(m, 40));
        store_maintain(m->f.store);
    }
    if (number % 100 == 0)
        scan_on(m);
    if (number % 500 == 0)
        check_largest(m, (struct arc){(uint32_t)(number / 7000 % 4) * 0x50000000, UINT32_MAX});
    if (number % 3000 == 0)
        store_set_horizon(m->f.store, m->f.version / 2);
    if (number % 14000 == 0)
        flush(m);
    if (number % 25000 == 0)
        purge(m);
    if (number % 15000 == 0)
        check_counts(m);
}

/* Returns how many items were evicted. */
static uint64_t run(uint64_t seed, struct store_options options)
{
    struct model *m = must_calloc(1, sizeof *m);
    m->seed = seed;
    options.evicts = true;
    options.context = m;
    options.on_evict = on_evict;
    fixture_open(&m->f, options);
    for (uint32_t number = 0; number < KEYS; number++)
        m->keys[number].position = fixture_key(&m->f, number).position;
    for (int number = 1; number <= STEPS; number++)
        step(m, number);
    uint64_t evictions = store_stats(m->f.store).evictions;
    fixture_close(&m->f);
    free(m);
    return evictions;
}

START_TEST(with_keys_on_the_whole_circle)
{
    ck_assert_uint_eq(run(1, (struct store_options){64 << 20}), 0);
    ck_assert_uint_gt(
        run(2, (struct store_options){256 << 10, .segment_bytes = 4096, .part_bits = 1}), 0);
}
END_TEST

START_TEST(with_one_position_in_each_part)
{
    struct store_options options = {400 << 10, .key_position = position_of_slot,
                                    .unused_bits = (1 << 28) - 1};
    ck_assert_uint_gt(run(3, options), 0);
}
END_TEST

START_TEST(with_every_key_at_one_position)
{
    ck_assert_uint_eq(run(4, (struct store_options){64 << 20, .key_position = position_at_top}), 0);
    ck_assert_uint_gt(run(5, (struct store_options){600 << 10, .key_position = position_at_top}),
                      0);
}
END_TEST

/* The model seldom meets this: the new value takes the place of one that a search has passed over.
 */
START_TEST(a_value_written_over_an_expired_one_is_among_the_largest)
{
    struct fixture f;
    struct arc all = {0, UINT32_MAX};
    struct ranking ranking = {1};
    fixture_open(&f, (struct store_options){64 << 20});
    fixture_set(&f, 1, 100, 10);
    fixture_wait(&f, 20);
    ck_assert(store_rank_largest(f.store, arcs_of(&all), &ranking) && ranking.count == 0);
    fixture_set(&f, 1, 100, 10);
    ck_assert(store_rank_largest(f.store, arcs_of(&all), &ranking) && ranking.count == 1);
    fixture_close(&f);
}
END_TEST

TCase *store_model_tests(void)
{
    return CASE_OF("store_model", with_keys_on_the_whole_circle, with_one_position_in_each_part,
                   with_every_key_at_one_position,
                   a_value_written_over_an_expired_one_is_among_the_largest);
}
