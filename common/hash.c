#include "common/hash.h"

/* The newer interface to digests takes several times as long on a short key. */
#define OPENSSL_SUPPRESS_DEPRECATED
#define XXH_INLINE_ALL

#include <endian.h>
#include <openssl/md5.h>
#include <openssl/sha.h>
#include <xxhash.h>
#include <zlib.h>

enum {
    CRC16_POLYNOMIAL = 0x1021,
    STRIDE = 8,
};

/* crc16_table[n][b] is the CRC of the byte b followed by n zeroes, so that eight bytes take eight
 * independent look-ups instead of a chain. */
static uint16_t crc16_table[STRIDE][256];

static uint16_t crc16_step(uint16_t crc, unsigned char byte)
{
    return (uint16_t)(crc << 8) ^ crc16_table[0][(crc >> 8) ^ byte];
}

__attribute__((constructor)) static void fill_crc16_table(void)
{
    for (unsigned byte = 0; byte < 256; byte++) {
        unsigned crc = byte << 8;
        for (int bit = 0; bit < 8; bit++)
            crc = crc << 1 ^ (crc & 0x8000 ? CRC16_POLYNOMIAL : 0);
        crc16_table[0][byte] = (uint16_t)crc;
    }
    for (unsigned zeroes = 1; zeroes < STRIDE; zeroes++) {
        for (unsigned byte = 0; byte < 256; byte++)
            crc16_table[zeroes][byte] = crc16_step(crc16_table[zeroes - 1][byte], 0);
    }
}

uint16_t hash_crc16(struct slice bytes)
{
    const unsigned char *at = (const unsigned char *)bytes.data;
    size_t left = bytes.length;
    uint16_t crc = 0;
    for (; left >= STRIDE; left -= STRIDE, at += STRIDE) {
        crc = crc16_table[7][at[0] ^ (crc >> 8)] ^ crc16_table[6][at[1] ^ (crc & 0xff)] ^
              crc16_table[5][at[2]] ^ crc16_table[4][at[3]] ^ crc16_table[3][at[4]] ^
              crc16_table[2][at[5]] ^ crc16_table[1][at[6]] ^ crc16_table[0][at[7]];
    }
    for (; left > 0; left--)
        crc = crc16_step(crc, *at++);
    return crc;
}

void hash_sha1(struct slice bytes, unsigned char digest[SHA1_BYTES])
{
    SHA_CTX state;
    SHA1_Init(&state);
    SHA1_Update(&state, bytes.data, bytes.length);
    SHA1_Final(digest, &state);
}

uint64_t hash_xxh3(struct slice bytes, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes.data, bytes.length, seed);
}

static uint32_t rotate_left(uint32_t value, unsigned bits)
{
    return value << bits | value >> (32 - bits);
}

uint32_t hash_mix32(uint32_t value)
{
    value = (value ^ value >> 16) * 0x85ebca6bU;
    value = (value ^ value >> 13) * 0xc2b2ae35U;
    return value ^ value >> 16;
}

/* Of up to four bytes. */
static uint32_t murmur3_block(const char *bytes, size_t length)
{
    uint32_t block = 0;
    memcpy(&block, bytes, length);
    return rotate_left(le32toh(block) * 0xcc9e2d51U, 15) * 0x1b873593U;
}

uint32_t hash_murmur3(struct slice bytes, uint32_t seed)
{
    uint32_t hash = seed;
    struct slice rest = bytes;
    for (; rest.length >= 4; rest = slice_from(rest, 4))
        hash = rotate_left(hash ^ murmur3_block(rest.data, 4), 13) * 5 + 0xe6546b64U;
    if (rest.length > 0)
        hash ^= murmur3_block(rest.data, rest.length);
    return hash_mix32(hash ^ (uint32_t)bytes.length);
}

uint32_t hash_fnv1(struct slice bytes)
{
    uint32_t hash = 2166136261U;
    for (size_t i = 0; i < bytes.length; i++)
        hash = hash * 16777619U ^ (unsigned char)bytes.data[i];
    return hash;
}

uint32_t hash_crc32(struct slice bytes)
{
    return (uint32_t)crc32_z(0, (const unsigned char *)bytes.data, bytes.length);
}

void hash_md5(struct slice bytes, uint32_t words[4])
{
    MD5_CTX state;
    MD5_Init(&state);
    MD5_Update(&state, bytes.data, bytes.length);
    MD5_Final((unsigned char *)words, &state);
    for (int i = 0; i < 4; i++)
        words[i] = le32toh(words[i]);
}

struct slice hash_tag(struct slice key)
{
    const char *open = key.length > 0 ? memchr(key.data, '{', key.length) : NULL;
    if (open == NULL)
        return key;
    struct slice rest = slice_from(key, (size_t)(open - key.data) + 1);
    const char *close = memchr(rest.data, '}', rest.length);
    if (close == NULL || close == rest.data)
        return key;
    return (struct slice){rest.data, (size_t)(close - rest.data)};
}
