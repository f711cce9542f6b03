/* Reading one database of one Redis, with no command that takes it long or has a long reply. */
#ifndef HEARSAY_CLI_TRANSFER_REDIS_KEYS_H
#define HEARSAY_CLI_TRANSFER_REDIS_KEYS_H

#include "cli/transfer/redis_client.h"

/* The database is selected already, on both connections. `counts_expiries` says that the server's
 * INFO tells exactly how many keys of the database expire. */
bool redis_read_database(struct redis_client clients[2], uint64_t database, bool counts_expiries);

#endif
