/* The sink of an import: it writes items to the cluster, with a few batches in flight. */
#ifndef HEARSAY_CLI_TRANSFER_LOADER_H
#define HEARSAY_CLI_TRANSFER_LOADER_H

#include "cli/remote/remote.h"
#include "cli/transfer/transfer.h"

struct loader;

/* Makes it the run's sink. */
struct loader *loader_new(struct transfer_run *run, struct remote *remote, bool replaces);

/* Waits for all that it has taken, and frees it. Returns false if any of that has failed. */
bool loader_finish(struct loader *loader);

#endif
