/* Keys on their way from a source to a sink, in an import or an export.
 *
 *   redis_source  memcached_source  cluster_source  archive (reading)
 *                           │ items
 *                  loader   archive (writing)
 *
 * Each holds a bounded batch at a time, so the number of keys makes no difference to memory. */
#ifndef HEARSAY_CLI_TRANSFER_TRANSFER_H
#define HEARSAY_CLI_TRANSFER_TRANSFER_H

#include "cluster/host/storage.h"

struct item {
    struct slice key;
    struct slice value; /* as OP_RESTORE takes it, or a string's bytes */
    uint64_t database;
    uint64_t deadline_ms; /* Unix time, or 0 for none */
    uint32_t flags;       /* memcached's */
    enum entry_type type;
};

struct transfer_run {
    /* The sink. The item lasts for the call. False ends the run, with `error` set. */
    bool (*take)(void *context, const struct item *item);
    void *context;
    size_t value_bytes_max; /* a source need not fetch a longer one */

    struct buffer error;
    bool has_heard_source;
    const char *verb;  /* for the progress, or NULL to show none */
    uint64_t expected; /* how many keys the source has, if it knows */
    uint64_t done;
    uint64_t kept;    /* the cluster had them already */
    uint64_t expired; /* since they were read from the source */
    uint64_t skipped;
    uint64_t evicted; /* by the cluster, during an import */

    uint64_t started_ms;
    uint64_t shown_ms;
    bool has_open_line;
};

void transfer_start(struct transfer_run *run);

/* Sets `error`, unless it is set already, and returns false. */
bool transfer_fail(struct transfer_run *run, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Counts a key that cannot be taken, and names it on standard error. */
void transfer_skip(struct transfer_run *run, uint64_t database, struct slice key, const char *why);

/* Call it often. It writes to standard error now and then. */
void transfer_show_progress(struct transfer_run *run);

/* Takes the progress off the screen, and returns the seconds since the start. */
double transfer_finish(struct transfer_run *run);

#endif
