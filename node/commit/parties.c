/* A transaction's parties, and the memory that their answers take. */
#include "node/commit/internal.h"

#include <stdlib.h>

#include "common/random.h"

enum {
    TABLE_SIZE_MIN = 32,
    KEPT_BUFFER_BYTES = 256,
    SMALL_ANSWERS_BYTES = 64 << 10, /* that a transaction may hold whatever the others do */
};

static struct party **place_of(const struct txn *txn, uint32_t position)
{
    size_t place = mix64(position ^ (uintptr_t)txn->table) & (txn->table_size - 1);
    while (txn->table[place] != NULL && txn->table[place]->position != position)
        place = (place + 1) & (txn->table_size - 1);
    return &txn->table[place];
}

static void grow_table(struct txn *txn)
{
    free(txn->table);
    txn->table_size = MAX(2 * txn->table_size, TABLE_SIZE_MIN);
    txn->table = must_calloc(txn->table_size, sizeof(struct party *));
    for (size_t i = 0; i < txn->party_count; i++)
        *place_of(txn, txn->parties[i]->position) = txn->parties[i];
}

struct party *txn_party(struct txn *txn, uint32_t position)
{
    if (2 * txn->party_count >= txn->table_size)
        grow_table(txn);
    struct party **place = place_of(txn, position);
    if (*place != NULL)
        return *place;
    struct coordinator *coordinator = txn->coordinator;
    struct party *party = *place = coordinator->spare_count > 0
                                       ? coordinator->spare_parties[--coordinator->spare_count]
                                       : must_calloc(1, sizeof *party);
    *party = (struct party){.intent = party->intent, .answer = party->answer, .position = position};
    txn->parties =
        must_grow(txn->parties, txn->party_count, &txn->party_capacity, sizeof(struct party *));
    return txn->parties[txn->party_count++] = *place;
}

struct party *txn_party_at(const struct txn *txn, size_t index)
{
    return index < txn->party_count ? txn->parties[index] : NULL;
}

static int compare_parties(const void *a, const void *b)
{
    uint32_t first = (*(struct party *const *)a)->position;
    uint32_t second = (*(struct party *const *)b)->position;
    return (first > second) - (first < second);
}

void parties_sort(struct txn *txn)
{
    for (size_t i = 1; i < txn->party_count; i++) {
        if (txn->parties[i - 1]->position > txn->parties[i]->position) {
            qsort(txn->parties, txn->party_count, sizeof(struct party *), compare_parties);
            return;
        }
    }
}

static void empty(struct buffer *buffer)
{
    if (buffer->capacity > KEPT_BUFFER_BYTES)
        buffer_free(buffer);
    buffer_clear(buffer);
}

static void free_party(struct party *party)
{
    buffer_free(&party->intent);
    buffer_free(&party->answer);
    free(party);
}

void parties_free_spares(struct coordinator *self)
{
    while (self->spare_count > 0)
        free_party(self->spare_parties[--self->spare_count]);
}

void parties_free(struct txn *txn)
{
    struct coordinator *coordinator = txn->coordinator;
    for (size_t i = 0; i < txn->party_count; i++) {
        struct party *party = txn->parties[i];
        party_set_free(txn, party);
        buffer_free(&party->watches);
        buffer_free(&party->wanted);
        empty(&party->intent);
        if (coordinator->spare_count < SPARE_PARTIES_MAX)
            coordinator->spare_parties[coordinator->spare_count++] = party;
        else
            free_party(party);
    }
    free(txn->parties);
    free(txn->table);
}

/* The oldest transaction never waits for room, so each gets it in the end. */
enum status parties_check_room(const struct txn *txn, size_t bytes)
{
    const struct coordinator *coordinator = txn->coordinator;
    if (txn->answer_bytes + bytes > txn->terms.bytes_max)
        return STATUS_TRANSACTION_TOO_LARGE;
    return coordinator->answer_bytes + bytes <= txn->terms.bytes_max ||
                   txn->answer_bytes + bytes <= SMALL_ANSWERS_BYTES ||
                   txn == TAILQ_FIRST(&coordinator->all)
               ? STATUS_OK
               : STATUS_BUSY;
}

void party_add_answer(struct txn *txn, struct party *party, struct slice bytes)
{
    buffer_add(&party->answer, bytes);
    txn->answer_bytes += bytes.length;
    txn->coordinator->answer_bytes += bytes.length;
}

void party_forget_answer(struct txn *txn, struct party *party)
{
    txn->answer_bytes -= buffer_length(&party->answer);
    txn->coordinator->answer_bytes -= buffer_length(&party->answer);
    empty(&party->answer);
    party->wanted_sent = 0;
}

void party_set_free(struct txn *txn, struct party *party)
{
    party_forget_answer(txn, party);
    party->state = PARTY_FREE;
    party->was_in_doubt = party->has_dropped_answer = false;
}
