#include "common/hash.h"

/* The newer interface to digests takes several times as long on a short key. */
#define OPENSSL_SUPPRESS_DEPRECATED
#define XXH_INLINE_ALL

#include <openssl/sha.h>
#include <xxhash.h>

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
