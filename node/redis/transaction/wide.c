#include "node/redis/transaction/wide.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/random.h"
#include "node/commit/draft.h"
#include "node/commit/items.h"
#include "node/redis/transaction/shipping.h"

struct wide {
    struct op *op;
    struct redis_server *server;
    struct shipment shipment;
    struct draft *draft; /* NULL if the commands are shipped */
    struct buffer answer;
    struct effects effects; /* of the draft's last run */
    /* What each run of a draft shares with the one before. */
    uint64_t seed;
    int64_t first_time_us;
};

static void run_draft(void *context, struct keyspace *keyspace)
{
    struct wide *self = context;
    struct pipelines *pipelines = self->server->connections->pipelines;
    struct keyspace *real = pipelines->keyspace;
    pipelines->keyspace = keyspace;
    pipelines->key_position = draft_position;
    struct exec_context run = exec_context_at(self->server, &(uint32_t){0});
    run.written_bytes_max = UINT64_MAX;
    run.reply_bytes_max = MAX(run.reply_bytes_max, txn_terms(self->shipment.txn)->bytes_max);
    run.seed = self->seed;
    run.first_time_us = self->first_time_us;
    exec_context_allow_effects(&run, &self->op->request);
    buffer_clear(&self->answer);
    effects_free(&self->effects);
    nested_run_all(&run, (enum resp)self->op->request.flags, self->shipment.commands,
                   &self->shipment.words, &self->answer);
    self->first_time_us = run.first_time_us;
    self->effects = run.effects;
    pipelines->keyspace = real;
    pipelines->key_position = self->shipment.key_position;
}

static enum txn_verdict on_locked(void *context, bool has_held)
{
    struct wide *self = context;
    return self->draft != NULL ? draft_on_locked(self->draft, has_held) : TXN_COMMIT;
}

static void on_end(void *context, enum status status)
{
    struct wide *self = context;
    struct result result = {.status = (uint8_t)status};
    if (self->draft != NULL)
        draft_free(self->draft);
    else if (status == STATUS_OK)
        shipment_unpack(&self->shipment, &self->answer);
    if (status == STATUS_OK) {
        effects_attach(&self->effects, &self->answer, &result);
        result.value = buffer_slice(&self->answer);
    }
    effects_free(&self->effects);
    self->op->done(self->op, &result);
    buffer_free(&self->answer);
    buffer_free(&self->shipment.words);
    buffer_free(&self->shipment.route);
    free(self);
}

static bool add_watches(const struct shipment *shipment, struct slice watches)
{
    struct reader reader = reader_of(watches);
    while (reader_more(&reader)) {
        struct key key;
        uint64_t version = key_term_read(&reader, &key);
        key_term_write(&txn_party(shipment->txn, shipment->key_position(key.bytes))->watches, &key,
                       version);
        txn_terms(shipment->txn)->databases |= 1U << key.database;
    }
    return !reader.failed;
}

static void start_draft(struct wide *self, struct coordinator *coordinator)
{
    struct redis_server *server = self->server;
    struct shipment *shipment = &self->shipment;
    self->seed = random_next(&coordinator_keyspace(coordinator)->random);
    if (server->draft_store == NULL)
        server->draft_store = draft_store_new(mix64(self->seed));
    txn_terms(shipment->txn)->bytes_max = server->connections->bytes_max;
    self->draft = draft_new(coordinator, shipment->txn,
                            (struct draft_terms){run_draft, self, server->draft_store});
    for (struct reader reader = reader_of(shipment->commands); reader_more(&reader);) {
        struct queued queued = queued_read(&reader, &shipment->words);
        struct key_list keys = command_keys(queued.command, queued.words, queued.count);
        for (size_t i = 0; i < keys.count; i++)
            draft_expect(self->draft, key_list_at(&keys, i), queued.database);
    }
}

void wide_submit(struct redis_server *server, struct coordinator *coordinator, struct op *op)
{
    const struct connections *connections = server->connections;
    uint32_t resp = op->request.flags;
    struct reader reader = reader_of(op->request.value);
    struct slice watches = read_bytes(&reader);
    struct wide *self = must_malloc(sizeof *self);
    struct txn *txn = txn_new(
        coordinator,
        (struct txn_terms){on_locked, on_end, self,
                           MAX(connections->bytes_max, connections->pipelines->budget_bytes),
                           op->request.client});
    *self = (struct wide){
        op,
        server,
        {reader_rest(&reader), txn, coordinator_keyspace(coordinator)->ring.hash->key_position}};
    struct shipment *shipment = &self->shipment;
    bool is_sound =
        !reader.failed && (resp == RESP2 || resp == RESP3) && add_watches(shipment, watches);
    if (is_sound && shipment_is_possible(shipment)) {
        txn_terms(txn)->form = (enum intent_form)resp;
        shipment_pack(shipment);
    } else if (is_sound && queued_are_sound(shipment->commands, &shipment->words)) {
        start_draft(self, coordinator);
    } else {
        txn_fail(txn, STATUS_MALFORMED);
    }
}
