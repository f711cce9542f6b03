#include "cluster/ring/ring_hash.h"

#include "common/alloc.h"
#include "common/hash.h"
#include "common/units.h"

static uint32_t slot_position(struct slice key)
{
    return (uint32_t)hash_crc16(hash_tag(key)) << SLOT_SHIFT;
}

static uint32_t xxh3_point(struct slice member_name, uint32_t number)
{
    return (uint32_t)(hash_xxh3(member_name, number) >> 32);
}

static uint32_t xxh3_position(struct slice key)
{
    return (uint32_t)hash_xxh3(hash_tag(key), 0);
}

struct slice point_label(struct point_label *label, struct slice member_name, uint32_t number)
{
    size_t length = MIN(member_name.length, sizeof label->text - INTEGER_TEXT_MAX - 1);
    memcpy(label->text, member_name.data, length);
    label->text[length++] = '-';
    return (struct slice){label->text, length + format_unsigned(label->text + length, number)};
}

static uint32_t murmur3_position(struct slice key)
{
    return hash_murmur3(hash_tag(key), 0);
}

static uint32_t murmur3_point(struct slice member_name, uint32_t number)
{
    return hash_murmur3(point_label(&(struct point_label){0}, member_name, number), 0);
}

/* FNV-1 alone leaves the last byte in the lowest bits, so similar names would lie side by side. */
static uint32_t fnv1_position(struct slice key)
{
    return hash_mix32(hash_fnv1(hash_tag(key)));
}

static uint32_t fnv1_point(struct slice member_name, uint32_t number)
{
    return hash_mix32(hash_fnv1(point_label(&(struct point_label){0}, member_name, number)));
}

static uint32_t crc32_position(struct slice key)
{
    return hash_crc32(hash_tag(key));
}

static uint32_t ketama_position(struct slice key)
{
    uint32_t words[4];
    hash_md5(key, words);
    return words[0];
}

/* Each digest gives four points. */
static uint32_t ketama_point(struct slice member_name, uint32_t number)
{
    uint32_t words[4];
    hash_md5(point_label(&(struct point_label){0}, member_name, number / 4), words);
    return words[number % 4];
}

/* A CRC is linear, so the points of similar names would repeat one pattern: XXH3 places them. */
static const struct ring_hash hashes[] = {
    {"slots", slot_position, xxh3_point, (1U << SLOT_SHIFT) - 1, 1024},
    {"ketama", ketama_position, ketama_point, 0, 160, 4},
    {"xxh3", xxh3_position, xxh3_point, 0, 1024},
    {"murmur3", murmur3_position, murmur3_point, 0, 1024},
    {"fnv1", fnv1_position, fnv1_point, 0, 1024},
    {"crc32", crc32_position, xxh3_point, 0, 1024},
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
