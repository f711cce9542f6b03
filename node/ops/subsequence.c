/* The longest common subsequence of two strings: the request's key's, and that of the key `value`.
 * The result's `number` is its length, and its value has each run of it, from the last to the
 * first: the packed offsets in the two strings, and the bytes. STATUS_UNMET says that they are too
 * long. */
#include <stdlib.h>

#include "common/alloc.h"
#include "node/ops/ops.h"

/* For each two beginnings of the strings, one bit: whether leaving out the last byte of the first
 * keeps a longer subsequence than leaving out that of the second. */
struct table {
    uint8_t *bits;
    size_t columns;
};

static bool drops_first(struct table table, size_t a_length, size_t b_length)
{
    size_t cell = a_length * table.columns + b_length;
    return table.bits[cell / 8] >> cell % 8 & 1;
}

/* Returns the subsequence's length. It keeps one row of lengths, along the shorter string. */
static size_t fill(struct table table, struct slice a, struct slice b)
{
    bool is_a_shorter = a.length < b.length;
    struct slice longer = is_a_shorter ? b : a;
    struct slice shorter = is_a_shorter ? a : b;
    uint16_t *row = must_calloc(shorter.length + 1, sizeof *row);
    for (size_t i = 1; i <= longer.length; i++) {
        uint16_t diagonal = 0;
        for (size_t k = 1; k <= shorter.length; k++) {
            uint16_t above = row[k];
            uint16_t before = row[k - 1];
            size_t cell = is_a_shorter ? k * table.columns + i : i * table.columns + k;
            bool bit = is_a_shorter ? before > above : above > before;
            table.bits[cell / 8] |= (uint8_t)(bit << cell % 8);
            row[k] = longer.data[i - 1] == shorter.data[k - 1] ? (uint16_t)(diagonal + 1)
                                                               : MAX(above, before);
            diagonal = above;
        }
    }
    size_t length = row[shorter.length];
    free(row);
    return length;
}

/* Where there are several, this is the one that Redis gives. */
static void trace(struct table table, struct slice a, struct slice b, struct buffer *runs)
{
    for (size_t i = a.length, k = b.length; i > 0 && k > 0;) {
        size_t length = 0;
        for (; i > 0 && k > 0 && a.data[i - 1] == b.data[k - 1]; i--, k--)
            length++;
        if (length > 0) {
            pack_uint(runs, i);
            pack_uint(runs, k);
            pack_bytes(runs, (struct slice){a.data + i, length});
        } else if (drops_first(table, i, k)) {
            i--;
        } else {
            k--;
        }
    }
}

void op_subsequence(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct slice a;
    struct slice b;
    if (!ops_other_string(keyspace, request, request->key.bytes, &a, result) ||
        !ops_other_string(keyspace, request, request->value, &b, result) || a.length == 0 ||
        b.length == 0)
        return;
    if ((a.length + 1) * (b.length + 1) > SUBSEQUENCE_CELLS_MAX) {
        result->status = STATUS_UNMET;
        return;
    }
    struct table table = {must_calloc((a.length + 1) * (b.length + 1) / 8 + 1, 1), b.length + 1};
    result->number = (int64_t)fill(table, a, b);
    trace(table, a, b, &keyspace->answer);
    result->value = buffer_slice(&keyspace->answer);
    free(table.bits);
}
