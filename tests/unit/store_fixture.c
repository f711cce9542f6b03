#include "tests/unit/store_fixture.h"

#include "common/hash.h"

enum {
    VALUE_STARTS = 251,
    SETTLE_STEPS_MAX = 100000,
};

uint32_t position_anywhere(struct slice key)
{
    return (uint32_t)hash_xxh3(key, 0);
}

uint32_t position_of_slot(struct slice key)
{
    return position_anywhere(key) >> 28 << 28;
}

uint32_t position_at_top(struct slice key)
{
    (void)key;
    return UINT32_MAX;
}

void fixture_open(struct fixture *fixture, struct store_options options)
{
    options.seed = 1;
    options.part_bits = options.part_bits ? options.part_bits : 4;
    options.segment_bytes = options.segment_bytes ? options.segment_bytes : FIXTURE_SEGMENT_BYTES;
    options.key_position = options.key_position ? options.key_position : position_anywhere;
    *fixture = (struct fixture){.store = store_new(&options), .options = options};
    fixture->empty_bytes = store_stats(fixture->store).bytes;
    fixture_wait(fixture, INT64_C(1700000000000));
}

void fixture_close(struct fixture *fixture)
{
    store_free(fixture->store);
}

void fixture_wait(struct fixture *fixture, int64_t ms)
{
    store_set_time(fixture->store, fixture->now_ms += ms);
}

void fixture_settle(struct fixture *fixture)
{
    for (int steps = 0; store_maintain(fixture->store); steps++)
        REQUIRE(steps < SETTLE_STEPS_MAX);
    REQUIRE(!store_is_pressed(fixture->store));
}

struct key fixture_key(struct fixture *fixture, uint32_t number)
{
    uint32_t name = number / FIXTURE_DATABASES;
    struct key key = {.bytes = {fixture->key_bytes, sizeof name + name % 9},
                      .database = (uint8_t)(number % FIXTURE_DATABASES)};
    memcpy(fixture->key_bytes, &name, sizeof name);
    store_prepare(fixture->store, &key);
    for (unsigned pass = 0; pass < WARM_PASSES; pass++)
        store_warm(fixture->store, &key, pass);
    return key;
}

uint32_t fixture_number(const struct key *key)
{
    uint32_t name;
    memcpy(&name, key->bytes.data, sizeof name);
    return name * FIXTURE_DATABASES + key->database;
}

struct slice fixture_value(uint64_t version, size_t length)
{
    static char noise[FIXTURE_VALUE_BYTES_MAX + VALUE_STARTS];
    static size_t filled;
    for (; filled < length + VALUE_STARTS; filled++)
        noise[filled] = (char)mix64(filled);
    return (struct slice){noise + version % VALUE_STARTS, length};
}

struct entry fixture_entry(struct fixture *fixture, uint32_t number, uint64_t version,
                           size_t length)
{
    return (struct entry){.key = fixture_key(fixture, number),
                          .value = fixture_value(version, length),
                          .version = version,
                          .type = ENTRY_STRING};
}

bool fixture_set(struct fixture *fixture, uint32_t number, size_t length, int64_t ttl_ms)
{
    struct entry entry = fixture_entry(fixture, number, ++fixture->version, length);
    entry.expires_ms = ttl_ms != 0 ? fixture->now_ms + ttl_ms : 0;
    if (!store_make_room(fixture->store, entry.key.bytes.length + length))
        return false;
    store_put(fixture->store, &entry);
    return true;
}

void fixture_delete(struct fixture *fixture, uint32_t number)
{
    struct entry entry = fixture_entry(fixture, number, ++fixture->version, 0);
    entry.type = ENTRY_TOMBSTONE;
    store_put(fixture->store, &entry);
}

uint32_t fixture_read(struct fixture *fixture, uint32_t first, uint32_t count)
{
    uint32_t found = 0;
    for (uint32_t number = first; number < first + count; number++) {
        struct key key = fixture_key(fixture, number);
        struct entry entry;
        if (!store_get(fixture->store, &key, &entry))
            continue;
        REQUIRE(slice_equal(entry.value, fixture_value(entry.version, entry.value.length)));
        found++;
    }
    return found;
}

void fixture_purge(struct fixture *fixture, struct arc piece)
{
    for (int steps = 0; !store_purge(fixture->store, piece, &(size_t){100}); steps++)
        REQUIRE(steps < SETTLE_STEPS_MAX);
}
