#include "node/store/ranking.h"

#include "common/alloc.h"
#include "common/request.h"

void ranking_add(struct ranking *ranking, struct ranked_key row)
{
    if (row.amount <= ranking_floor(ranking))
        return;
    ranking->count = MIN(ranking->count + 1, ranking->limit);
    size_t place = ranking->count - 1;
    for (; place > 0 && ranking->rows[place - 1].amount < row.amount; place--)
        ranking->rows[place] = ranking->rows[place - 1];
    ranking->rows[place] = row;
}

uint64_t ranking_remove(struct ranking *ranking, struct ranked_key row)
{
    for (size_t i = 0; i < ranking->count; i++) {
        struct ranked_key *found = &ranking->rows[i];
        if (found->database != row.database || !slice_equal(found->bytes, row.bytes))
            continue;
        uint64_t amount = found->amount;
        memmove(found, found + 1, (--ranking->count - i) * sizeof *found);
        return amount;
    }
    return 0;
}

void ranking_write(struct buffer *out, const struct ranking *ranking)
{
    pack_uint(out, ranking->count);
    for (size_t i = 0; i < ranking->count; i++) {
        pack_uint(out, ranking->rows[i].database);
        pack_bytes(out, ranking->rows[i].bytes);
        pack_uint(out, ranking->rows[i].type);
        pack_uint(out, ranking->rows[i].amount);
    }
}

struct ranking ranking_read(struct reader *reader)
{
    struct ranking ranking = {RANKING_ROWS_MAX};
    for (uint64_t left = read_uint_max(reader, RANKING_ROWS_MAX); left > 0; left--) {
        struct ranked_key row;
        row.database = (uint8_t)read_uint_max(reader, CLIENT_DATABASES - 1);
        row.bytes = read_bytes(reader);
        row.type = (uint8_t)read_uint_max(reader, UINT8_MAX);
        row.amount = read_uint_max(reader, INT64_MAX);
        if (row.bytes.length > KEY_BYTES_MAX)
            reader_fail(reader);
        if (!reader->failed)
            ranking_add(&ranking, row);
    }
    return ranking;
}
