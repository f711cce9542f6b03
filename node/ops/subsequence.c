/* The longest common subsequence of two strings: the request's key's, and that of the key `value`.
 * The result's `number` is its length, and its value has each run of it, from the last to the
 * first: the packed offsets in the two strings, and the bytes. STATUS_UNMET says that they are too
 * long. */
#include <stdlib.h>

#include "common/alloc.h"
#include "node/ops/ops.h"

/* The lengths of the subsequences of each two beginnings of the strings. */
struct table {
    uint16_t *cells;
    size_t columns;
};

static uint16_t *cell(struct table table, size_t a_length, size_t b_length)
{
    return &table.cells[a_length * table.columns + b_length];
}

static void fill(struct table table, struct slice a, struct slice b)
{
    for (size_t i = 1; i <= a.length; i++) {
        for (size_t k = 1; k <= b.length; k++)
            *cell(table, i, k) = a.data[i - 1] == b.data[k - 1]
                                     ? (uint16_t)(*cell(table, i - 1, k - 1) + 1)
                                     : MAX(*cell(table, i - 1, k), *cell(table, i, k - 1));
    }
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
        } else if (*cell(table, i - 1, k) > *cell(table, i, k - 1)) {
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
    struct table table = {must_calloc((a.length + 1) * (b.length + 1), sizeof(uint16_t)),
                          b.length + 1};
    fill(table, a, b);
    trace(table, a, b, &keyspace->answer);
    result->number = *cell(table, a.length, b.length);
    result->value = buffer_slice(&keyspace->answer);
    free(table.cells);
}
