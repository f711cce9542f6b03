/* Sending each of a transaction's commands to its own position, and putting the replies together.
 * MGET, MSET, DEL and their like are split by key. */
#ifndef HEARSAY_NODE_REDIS_TRANSACTION_SHIPPING_H
#define HEARSAY_NODE_REDIS_TRANSACTION_SHIPPING_H

#include "node/commit/coordinator.h"
#include "node/redis/session/nested.h"

struct shipment {
    struct slice commands; /* packed, and sound */
    struct txn *txn;
    uint32_t (*key_position)(struct slice key);
    struct buffer words;
    /* For each command, packed: its length, and its position plus one or, if it was split, 0. */
    struct buffer route;
};

bool shipment_is_possible(struct shipment *self);

/* Makes the parties and their intents. */
void shipment_pack(struct shipment *self);

/* Once the transaction has been applied: packs each command's reply in `answer`. */
void shipment_unpack(struct shipment *self, struct buffer *answer);

#endif
