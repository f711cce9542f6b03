/* Counting, finding and combining the bits of whole strings. */
#include "node/ops/bits.h"

#include "common/alloc.h"
#include "node/ops/ops.h"
#include "node/ops/work.h"

/* From the bit `first` up to, and without, `end`. */
struct bit_range {
    uint64_t first;
    uint64_t end;
};

static struct bit_range range_of(const struct request *request, size_t length)
{
    int64_t unit = request->flags & SEARCH_IN_BITS ? 1 : 8;
    int64_t total = (int64_t)length * 8 / unit;
    int64_t first = request->amount;
    int64_t last = (int64_t)request->version;
    first = first < 0 ? MAX(first + total, 0) : first;
    last = MIN(last < 0 ? MAX(last + total, 0) : last, total - 1);
    if (first > last)
        return (struct bit_range){0, 0};
    return (struct bit_range){(uint64_t)(first * unit), (uint64_t)((last + 1) * unit)};
}

static bool bit_at(struct slice string, uint64_t place)
{
    return (unsigned char)string.data[place / 8] >> (7 - place % 8) & 1;
}

/* Gives the 64 bits from `place` on, if they start a byte and lie within the range. */
static bool word_at(struct slice string, struct bit_range range, uint64_t place, uint64_t *word)
{
    if (place % 8 != 0 || range.end - place < 64)
        return false;
    memcpy(word, string.data + place / 8, sizeof *word);
    return true;
}

static int64_t count_ones(struct slice string, struct bit_range range)
{
    int64_t count = 0;
    for (uint64_t place = range.first, word; place < range.end;) {
        bool is_word = word_at(string, range, place, &word);
        count += is_word ? __builtin_popcountll(word) : bit_at(string, place);
        place += is_word ? 64 : 1;
    }
    return count;
}

static int64_t find_bit(struct slice string, struct bit_range range, bool wanted)
{
    for (uint64_t place = range.first, word; place < range.end;) {
        if (word_at(string, range, place, &word) && word == (wanted ? 0 : UINT64_MAX))
            place += 64;
        else if (bit_at(string, place++) == wanted)
            return (int64_t)place - 1;
    }
    return -1;
}

void op_bits_search(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    if (!ops_read(keyspace, request, ENTRY_STRING, &entry, result))
        return;
    struct bit_range range = range_of(request, entry.value.length);
    bool wanted = request->flags & SEARCH_FOR_ONE;
    if (!(request->flags & SEARCH_FINDS)) {
        result->number = count_ones(entry.value, range);
        return;
    }
    result->number = find_bit(entry.value, range, wanted);
    if (result->number < 0 && !wanted && (request->flags & SEARCH_IS_OPEN) && range.end > 0)
        result->number = (int64_t)range.end;
}

static uint64_t apply(enum bit_operator how, uint64_t a, uint64_t b)
{
    return how == BITS_AND ? a & b : how == BITS_OR ? a | b : a ^ b;
}

/* Changes only as much of `sum` as the operand is long. */
static void combine(char *sum, struct slice operand, enum bit_operator how)
{
    size_t i = 0;
    for (uint64_t a, b; i + sizeof a <= operand.length; i += sizeof a) {
        memcpy(&a, sum + i, sizeof a);
        memcpy(&b, operand.data + i, sizeof b);
        a = apply(how, a, b);
        memcpy(sum + i, &a, sizeof a);
    }
    for (; i < operand.length; i++)
        sum[i] = (char)apply(how, (unsigned char)sum[i], (unsigned char)operand.data[i]);
}

/* Gives the string of the next key in `keys`, which is empty if that is absent. */
static bool next_operand(struct keyspace *keyspace, const struct request *request,
                         struct reader *keys, struct slice *operand, struct result *result)
{
    return reader_more(keys) &&
           ops_other_string(keyspace, request, read_bytes(keys), operand, result);
}

void op_bits_combine(struct keyspace *keyspace, const struct request *request,
                     struct result *result)
{
    struct slice operand;
    size_t length = 0;
    size_t shortest = SIZE_MAX;
    struct reader keys = reader_of(request->value);
    while (next_operand(keyspace, request, &keys, &operand, result) &&
           work_add(keyspace, 0, operand.length, result)) {
        length = MAX(length, operand.length);
        shortest = MIN(shortest, operand.length);
    }
    if (keys.failed || request->flags > BITS_NOT)
        result->status = STATUS_MALFORMED;
    if (result->status != STATUS_OK)
        return;
    result->number = (int64_t)length;
    if (length == 0) {
        ops_erase(keyspace, &request->key, result);
        return;
    }
    enum bit_operator how = (enum bit_operator)request->flags;
    char *sum = memset(buffer_reserve(&keyspace->answer, length),
                       how == BITS_AND || how == BITS_NOT ? 0xff : 0, length);
    for (keys = reader_of(request->value);
         next_operand(keyspace, request, &keys, &operand, result);)
        combine(sum, operand, how);
    if (how == BITS_AND)
        memset(sum + shortest, 0, length - shortest);
    struct entry entry = {.key = request->key, .value = {sum, length}, .type = ENTRY_STRING};
    if (ops_make_room(keyspace, &request->key, length))
        ops_write(keyspace, &entry, result);
    else
        result->status = STATUS_FULL;
}
