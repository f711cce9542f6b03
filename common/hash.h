/* Hash functions. */
#ifndef HEARSAY_COMMON_HASH_H
#define HEARSAY_COMMON_HASH_H

#include <stdint.h>

#include "common/slice.h"

/* CRC-16/XMODEM, as Redis Cluster uses. */
uint16_t hash_crc16(struct slice bytes);

enum {
    SHA1_BYTES = 20
};

void hash_sha1(struct slice bytes, unsigned char digest[SHA1_BYTES]);

uint64_t hash_xxh3(struct slice bytes, uint64_t seed);

/* MurmurHash3, the 32-bit one for x86. */
uint32_t hash_murmur3(struct slice bytes, uint32_t seed);

/* MurmurHash3's last step, which spreads every bit over the result. */
uint32_t hash_mix32(uint32_t value);

uint32_t hash_fnv1(struct slice bytes);

/* zlib's. */
uint32_t hash_crc32(struct slice bytes);

/* The digest as four little-endian numbers. */
void hash_md5(struct slice bytes, uint32_t words[4]);

/* What lies between the first "{" of a key and the next "}", if anything does; else the key. */
struct slice hash_tag(struct slice key);

#endif
