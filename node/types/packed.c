#include "node/types/packed.h"

enum {
    START = 1 + WORD_BYTES
};

void packed_create(struct packed *packed, bool has_scores, uint32_t seed)
{
    packed->bytes = packed->own;
    packed->count = 0;
    packed->has_scores = has_scores;
    packed->starts[0] = START;
    packed->own[0] = 0;
    word_put(packed->own + 1, seed);
}

bool packed_open(struct packed *packed, bool has_scores, struct slice bytes)
{
    packed_create(packed, has_scores, 0);
    if (bytes.length < START || bytes.length > PACKED_BYTES_MAX)
        return false;
    size_t count = 0;
    for (size_t at = START; at < bytes.length;) {
        struct element element;
        size_t size = cell_read(slice_from(bytes, at), has_scores, &element);
        if (size == 0 || count == PACKED_COUNT_MAX)
            return false;
        at += size;
        packed->starts[++count] = (uint16_t)at;
    }
    packed->bytes = bytes.data;
    packed->count = count;
    return true;
}

/* Moves the cells from rank `from` on, so that the first has the rank `to` and starts at `start`.
 */
static void shift(struct packed *packed, size_t from, size_t to, size_t start)
{
    struct slice old = packed_bytes(packed);
    size_t old_start = packed->starts[from];
    size_t moved = packed->count - from;
    if (old.data != packed->own)
        packed->bytes = memcpy(packed->own, old.data, old.length);
    memmove(packed->own + start, old.data + old_start, old.length - old_start);
    memmove(packed->starts + to, packed->starts + from, (moved + 1) * sizeof *packed->starts);
    packed->count = to + moved;
    for (size_t rank = to; rank <= packed->count; rank++)
        packed->starts[rank] = (uint16_t)(packed->starts[rank] + start - old_start);
}

void packed_insert(struct packed *packed, size_t rank, const struct element *element)
{
    char *cell = packed->own + packed->starts[rank];
    shift(packed, rank, rank + 1,
          packed->starts[rank] + cell_size(packed->has_scores, element->bytes.length));
    cell += cell_write_head(cell, packed->has_scores, element);
    if (element->bytes.length > 0)
        memcpy(cell, element->bytes.data, element->bytes.length);
}

void packed_remove(struct packed *packed, size_t rank, size_t count)
{
    shift(packed, rank + count, rank, packed->starts[rank]);
}

void packed_drop_zero_signs(struct packed *packed)
{
    uint64_t negative_zero = htole64(score_bits(-0.0));
    for (size_t rank = 0;
         packed->has_scores && packed->bytes == packed->own && rank < packed->count; rank++) {
        char *score = packed->own + packed->starts[rank];
        if (memcmp(score, &negative_zero, CELL_SCORE_BYTES) == 0)
            memset(score, 0, CELL_SCORE_BYTES);
    }
}
