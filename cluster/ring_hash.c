#include "cluster/ring_hash.h"

#include "common/alloc.h"
#include "common/hash.h"

static uint32_t slot_position(struct slice key)
{
    return (uint32_t)hash_crc16(hash_tag(key)) << SLOT_SHIFT;
}

static uint32_t xxh3_point(struct slice member_name, uint32_t number)
{
    return (uint32_t)(hash_xxh3(member_name, number) >> 32);
}

static const struct ring_hash hashes[] = {
    {"slots", slot_position, xxh3_point, (1U << SLOT_SHIFT) - 1, 1024},
};

const struct ring_hash *ring_hash_at(size_t index)
{
    return index < COUNT_OF(hashes) ? &hashes[index] : NULL;
}

const struct ring_hash *ring_hash_named(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(hashes); i++) {
        if (strcasecmp(hashes[i].name, name) == 0)
            return &hashes[i];
    }
    return NULL;
}
