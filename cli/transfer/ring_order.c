/* Items wait in a bucket for each stretch of the ring. A sweep goes round the buckets, and empties
 * one for each STEP_BYTES that arrive. So the sink gets a steady flow, and no more is held than
 * arrives in one round: 12 MB at most, and half of that when the keys are spread evenly. */
#include "cli/transfer/ring_order.h"

#include <stdlib.h>

#include "common/alloc.h"

enum {
    BUCKETS = 256,
    STEP_BYTES = 48 << 10,
    /* Keys that share a tag fill one bucket. The source is not read while that is emptied. */
    BUCKET_BYTES_MAX = 256 << 10,
    HELD_BYTES_MAX = 1024, /* of a key and its value; for more, copying costs what order saves */
};

/* An item in a bucket. Its key and value follow. */
struct __attribute__((packed)) held {
    uint64_t database;
    uint64_t deadline_ms;
    uint32_t flags;
    uint16_t key_length;
    uint16_t value_length;
    uint8_t type;
};

struct ring_order {
    struct transfer_run *run;
    const struct ring_hash *hash;
    bool (*take)(void *context, const struct item *item);
    void *context;
    bool has_failed;
    size_t swept;         /* buckets so far */
    size_t arrived_bytes; /* since the last */
    struct buffer buckets[BUCKETS];
};

static void pass_on(struct ring_order *self, const struct item *item)
{
    self->has_failed = self->has_failed || !self->take(self->context, item);
}

static void empty_bucket(struct ring_order *self, struct buffer *bucket)
{
    for (struct slice rest = buffer_slice(bucket); rest.length > 0;) {
        struct held held;
        memcpy(&held, rest.data, sizeof held);
        struct slice key = {rest.data + sizeof held, held.key_length};
        struct slice value = {key.data + key.length, held.value_length};
        pass_on(self, &(struct item){key, value, held.database, held.deadline_ms, held.flags,
                                     (enum entry_type)held.type});
        rest = slice_from(rest, sizeof held + key.length + value.length);
    }
    buffer_free(bucket);
}

static void sweep(struct ring_order *self)
{
    empty_bucket(self, &self->buckets[self->swept++ % BUCKETS]);
    self->arrived_bytes = 0;
}

static void hold(struct ring_order *self, const struct item *item)
{
    uint64_t position = self->hash->key_position(item->key);
    struct buffer *bucket = &self->buckets[position * BUCKETS / RING_POSITIONS];
    struct held held = {item->database,
                        item->deadline_ms,
                        item->flags,
                        (uint16_t)item->key.length,
                        (uint16_t)item->value.length,
                        (uint8_t)item->type};
    buffer_append(bucket, &held, sizeof held);
    buffer_add(bucket, item->key);
    buffer_add(bucket, item->value);
    if (buffer_length(bucket) >= BUCKET_BYTES_MAX)
        empty_bucket(self, bucket);
}

static bool take(void *context, const struct item *item)
{
    struct ring_order *self = context;
    size_t bytes = item->key.length + item->value.length;
    if (bytes <= HELD_BYTES_MAX)
        hold(self, item);
    else
        pass_on(self, item);
    self->arrived_bytes += sizeof(struct held) + bytes;
    if (self->arrived_bytes >= STEP_BYTES)
        sweep(self);
    return !self->has_failed;
}

struct ring_order *ring_order_new(struct transfer_run *run, const struct ring_hash *hash)
{
    struct ring_order *self = must_malloc(sizeof *self);
    *self = (struct ring_order){run, hash, run->take, run->context};
    run->take = take;
    run->context = self;
    return self;
}

void ring_order_finish(struct ring_order *self)
{
    for (size_t i = 0; i < BUCKETS; i++)
        sweep(self);
    self->run->take = self->take;
    self->run->context = self->context;
    free(self);
}
