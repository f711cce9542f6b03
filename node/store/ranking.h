/* A short list of the keys that have the most of something, in falling order. */
#ifndef HEARSAY_NODE_STORE_RANKING_H
#define HEARSAY_NODE_STORE_RANKING_H

#include "common/record.h"

enum {
    RANKING_ROWS_MAX = 32
};

struct ranked_key {
    struct slice bytes; /* borrowed from whoever added it */
    uint64_t amount;
    uint8_t database;
    uint8_t type; /* enum entry_type, where it is known */
};

struct ranking {
    size_t limit; /* from 1 to RANKING_ROWS_MAX */
    size_t count;
    struct ranked_key rows[RANKING_ROWS_MAX];
};

/* What a key's amount must exceed to enter. */
static inline uint64_t ranking_floor(const struct ranking *ranking)
{
    return ranking->count < ranking->limit ? 0 : ranking->rows[ranking->count - 1].amount;
}

/* The key must not be there already. It goes after those with the same amount. */
void ranking_add(struct ranking *ranking, struct ranked_key row);

/* Takes out the row with the same key and database, and returns its amount, or 0 if it has none. */
uint64_t ranking_remove(struct ranking *ranking, struct ranked_key row);

/* As a count, and then each row's database, key, type and amount. What is read points into the
 * reader's bytes. */
void ranking_write(struct buffer *out, const struct ranking *ranking);
struct ranking ranking_read(struct reader *reader);

#endif
