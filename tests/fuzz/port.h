/* A one-node cluster in the target's own process, and clients of its ports. */
#ifndef HEARSAY_TESTS_FUZZ_PORT_H
#define HEARSAY_TESTS_FUZZ_PORT_H

#include "node/node.h"

/* Opened by the first call. */
const struct node *the_node(void);

/* `cuts` seeds the lengths of the pieces. At 0 it takes everything. */
struct slice take_piece(struct slice *rest, uint64_t *cuts);

/* Sends `rest` in pieces on a new connection, and returns all that came before the node closed it.
 * The caller frees that. */
struct buffer converse(struct service service, struct slice rest, uint64_t cuts);

/* Gives the node a packet of requests, and runs it until it has answered. */
void ask_as_cli(const struct packet *packet);

#endif
