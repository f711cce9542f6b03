/* The latest commands of this node's clients that took `slowlog_us` or longer. */
#ifndef HEARSAY_NODE_CLIENTS_SLOWLOG_H
#define HEARSAY_NODE_CLIENTS_SLOWLOG_H

#include <stdint.h>

#include "common/slice.h"

enum {
    SLOWLOG_ENTRIES_MAX = 128
};

struct connection;

/* The slices point into `bytes`. */
struct slow_command {
    uint64_t id;
    uint64_t logged_ms; /* Unix time */
    uint64_t duration_us;
    size_t word_count;
    struct slice words; /* packed */
    struct slice address;
    struct slice client_name;
    char bytes[];
};

/* All zeroes is empty. */
struct slowlog {
    struct slow_command *entries[SLOWLOG_ENTRIES_MAX]; /* each at its id, modulo their number */
    size_t count;
    uint64_t next_id;
};

/* `text` is the command as the client sent it, or the start of that. */
void slowlog_add(struct slowlog *log, struct connection *connection, struct slice text,
                 uint64_t duration_us);

/* The newest is at 0, and the oldest at `count` - 1. */
const struct slow_command *slowlog_at(const struct slowlog *log, size_t age);

/* Frees the entries. Ids go on from where they were. */
void slowlog_clear(struct slowlog *log);

#endif
