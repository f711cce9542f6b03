/* The memory of a large collection: one value, within which its elements, the nodes of its sequence
 * and its buckets are allocated and name each other by offset.
 *
 *   | 1, and 3 unused | head | the offsets of the runs of buckets | free lists | pieces | room |
 *
 * It is changed in place, and each change is noted as a splice for the followers. The bytes may
 * come from a peer, so every access is checked; one that fails sets `is_damaged`, reads as zeroes
 * and writes nothing. */
#ifndef HEARSAY_NODE_TYPES_ARENA_H
#define HEARSAY_NODE_TYPES_ARENA_H

#include "node/types/cell.h"

enum {
    ARENA_MARK = 1,
    ARENA_RUNS = 26,
    ARENA_SIZE_CLASSES = 128,
    ARENA_AT_RUNS = 32,
    ARENA_AT_FREE_LISTS = ARENA_AT_RUNS + ARENA_RUNS * WORD_BYTES,
    ARENA_START = ARENA_AT_FREE_LISTS + ARENA_SIZE_CLASSES * WORD_BYTES,
};

/* These change often, so they are read once and written back once. */
struct arena_head {
    uint32_t used;
    uint32_t garbage; /* on the free lists */
    uint32_t count;   /* of elements */
    uint32_t buckets;
    uint32_t root;
    uint32_t height; /* 0 while the root is a leaf */
    uint32_t seed;
};

struct arena {
    char *bytes;
    size_t length;
    struct arena_head head;
    bool has_scores;
    bool has_links; /* each element starts with the offset of the next in its bucket */
    bool is_damaged;
    bool omits_splices; /* there is nobody to send them to */
    /* The splices were given up, so the whole value is to be stored anew. That is so once it has
     * outgrown its room, or they have outgrown it. */
    bool is_rebuilt;
    struct buffer splices;
    struct buffer own; /* holds `bytes`, once they have been copied */

    /* The sequence's last leaf to be read, which makes reading in order cheap. */
    uint32_t leaf;
    size_t leaf_rank;
    size_t leaf_size;
};

/* Each is given a zeroed arena, but for `has_scores` and `has_links`. */
void arena_open(struct arena *arena, struct slice bytes);
void arena_create(struct arena *arena, uint32_t seed);

void arena_close(struct arena *arena);

/* Ends the changes. If `is_rebuilt`, the bytes are now the arena's own, with some room if
 * `bytes_max` allows. */
void arena_finish(struct arena *arena, size_t bytes_max);

static inline bool arena_check(struct arena *arena, size_t offset, size_t length)
{
    bool is_within = offset + length <= arena->length;
    if (!is_within)
        arena->is_damaged = true;
    return is_within;
}

static inline uint32_t arena_load(struct arena *arena, size_t offset)
{
    return arena_check(arena, offset, WORD_BYTES) ? word_at(arena->bytes + offset) : 0;
}

/* `bytes` may lie in the arena. */
void arena_write(struct arena *arena, size_t offset, const char *bytes, size_t length);
void arena_store(struct arena *arena, size_t offset, size_t word);

/* The size of the piece that is given for `size` bytes. */
size_t arena_round(size_t size);

/* The piece holds whatever it held before. Allocating may move `bytes`. */
uint32_t arena_allocate(struct arena *arena, size_t size);
void arena_free(struct arena *arena, uint32_t offset, size_t size);

static inline size_t arena_link_bytes(const struct arena *arena)
{
    return (size_t)arena->has_links * WORD_BYTES;
}

static inline struct element arena_element(struct arena *arena, uint32_t offset)
{
    struct element element = {{"", 0}, 0};
    size_t at = offset + arena_link_bytes(arena);
    if (!arena_check(arena, at, 0) ||
        cell_read((struct slice){arena->bytes + at, arena->length - at}, arena->has_scores,
                  &element) == 0)
        arena->is_damaged = true;
    return element;
}

/* The element's bytes must lie elsewhere. Its link is left for the caller to set. */
uint32_t arena_add_element(struct arena *arena, const struct element *element);
void arena_set_score(struct arena *arena, uint32_t offset, double score);
void arena_free_element(struct arena *arena, uint32_t offset);

#endif
