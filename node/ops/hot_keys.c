#include "node/ops/hot_keys.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/random.h"

enum {
    SECOND_MS = 1000,
    WAYS = 4, /* counters that one key may have */
    SAMPLES_TO_NAME = 3,
    CHANCE_SAMPLES = 5,
    SAMPLES_PER_SECOND = 512,
    /* When traffic surges, each run of so many samples within a second multiplies the stride. */
    SURGE_SAMPLES = 2 * SAMPLES_PER_SECOND,
    SURGE_FACTOR = 4,
    STRIDE_MAX = 1 << 16,
};

/* The intervals are random, or a client that repeats a cycle of keys could be in step with them. */
static void schedule_sample(struct hot_keys *self, uint64_t stride)
{
    self->stride = (uint32_t)MIN(MAX(stride, 1), (uint64_t)STRIDE_MAX);
    self->countdown = 1 + random_below(&self->random, 2 * self->stride - 1);
}

struct hot_keys *hot_keys_new(uint64_t seed, uint64_t now_ms)
{
    struct hot_keys *self = must_calloc(1, sizeof *self);
    self->random = seed;
    self->now_ms = now_ms;
    self->second = now_ms / SECOND_MS;
    schedule_sample(self, 1);
    return self;
}

static void drop_name(struct hot_keys *self, struct hot_counter *counter)
{
    self->name_bytes -= counter->name_length;
    free(counter->name);
    counter->name = NULL;
    counter->name_length = 0;
}

void hot_keys_free(struct hot_keys *self)
{
    for (size_t i = 0; i < HOT_COUNTERS; i++)
        free(self->counters[i].name);
    free(self);
}

static void forget_second(struct hot_keys *self, size_t slot)
{
    self->widest_strides[slot] = 0;
    for (size_t i = 0; i < HOT_COUNTERS; i++) {
        struct hot_counter *counter = &self->counters[i];
        counter->total -= counter->by_second[slot];
        counter->by_second[slot] = 0;
        if (counter->total == 0 && counter->name != NULL)
            drop_name(self, counter);
    }
}

void hot_keys_advance(struct hot_keys *self, uint64_t now_ms)
{
    self->now_ms = now_ms;
    uint64_t passed = now_ms / SECOND_MS - self->second;
    if (passed == 0)
        return;
    for (uint64_t i = 1; i <= MIN(passed, (uint64_t)HOT_SECONDS); i++)
        forget_second(self, (self->second + i) % HOT_SECONDS);
    schedule_sample(self, self->requests / passed / SAMPLES_PER_SECOND);
    self->second += passed;
    self->requests = self->samples = 0;
}

static struct hot_counter *counter_for(struct hot_keys *self, const struct key *key)
{
    struct hot_counter *ways = &self->counters[(size_t)(key->hash % (HOT_COUNTERS / WAYS)) * WAYS];
    struct hot_counter *coldest = ways;
    for (struct hot_counter *counter = ways; counter < ways + WAYS; counter++) {
        if (counter->total > 0 && counter->hash == key->hash && counter->database == key->database)
            return counter;
        if (counter->total < coldest->total)
            coldest = counter;
    }
    drop_name(self, coldest);
    *coldest = (struct hot_counter){
        .since_ms = self->now_ms, .hash = key->hash, .database = key->database};
    return coldest;
}

/* Takes the room from the coldest keys, as long as they are colder than this one. */
static void keep_name(struct hot_keys *self, struct hot_counter *counter, struct slice name)
{
    while (self->name_bytes + name.length > HOT_NAME_BYTES_MAX) {
        struct hot_counter *coldest = counter;
        for (size_t i = 0; i < HOT_COUNTERS; i++) {
            if (self->counters[i].name != NULL && self->counters[i].total < coldest->total)
                coldest = &self->counters[i];
        }
        if (coldest == counter)
            return;
        drop_name(self, coldest);
    }
    counter->name = must_malloc(name.length + 1);
    if (name.length > 0)
        memcpy(counter->name, name.data, name.length);
    counter->name_length = (uint16_t)name.length;
    self->name_bytes += name.length;
}

void hot_keys_sample(struct hot_keys *self, const struct key *key)
{
    uint32_t weight = self->stride;
    self->requests += weight;
    schedule_sample(self, ++self->samples % SURGE_SAMPLES == 0 ? weight * SURGE_FACTOR : weight);
    if (key->database >= CLIENT_DATABASES || key->bytes.length > KEY_BYTES_MAX)
        return;
    struct hot_counter *counter = counter_for(self, key);
    size_t slot = self->second % HOT_SECONDS;
    self->widest_strides[slot] = MAX(self->widest_strides[slot], weight);
    counter->by_second[slot] += weight;
    counter->total += weight;
    if (counter->samples < SAMPLES_TO_NAME)
        counter->samples++;
    if (counter->name == NULL && counter->samples == SAMPLES_TO_NAME)
        keep_name(self, counter, key->bytes);
}

/* Among many cold keys, some get a few samples by chance, and each sample stands for a whole stride
 * of requests. So a key's first few count only for themselves. That makes little difference to a
 * hot key, and none while every request is sampled. Returns 0 for a key that has no more than
 * those. */
static uint64_t credited_requests(const struct hot_keys *self, const struct hot_counter *counter)
{
    uint64_t stride = 1;
    for (size_t slot = 0; slot < HOT_SECONDS; slot++) {
        if (counter->by_second[slot] > 0)
            stride = MAX(stride, self->widest_strides[slot]);
    }
    if (stride > 1 && counter->total < (CHANCE_SAMPLES + 1) * stride)
        return 0;
    return counter->total - CHANCE_SAMPLES * (stride - 1);
}

/* A key that has just become hot is judged by the time since then, but by no less than a second,
 * or a few samples that came close together would make a high rate. */
void hot_keys_rank(const struct hot_keys *self, struct ranking *ranking)
{
    uint64_t remembered_ms = (uint64_t)(HOT_SECONDS - 1) * SECOND_MS + self->now_ms % SECOND_MS;
    for (size_t i = 0; i < HOT_COUNTERS; i++) {
        const struct hot_counter *counter = &self->counters[i];
        uint64_t requests = counter->name != NULL ? credited_requests(self, counter) : 0;
        if (requests == 0)
            continue;
        uint64_t age_ms = MAX(self->now_ms - counter->since_ms, (uint64_t)SECOND_MS);
        uint64_t rate = requests * HOT_RATE_SCALE * SECOND_MS / MIN(age_ms, remembered_ms);
        ranking_add(ranking, (struct ranked_key){
                                 {counter->name, counter->name_length}, rate, counter->database});
    }
}
