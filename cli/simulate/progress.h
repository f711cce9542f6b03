/* How far a long run has come, on standard error. A short run prints nothing. */
#ifndef HEARSAY_CLI_SIMULATE_PROGRESS_H
#define HEARSAY_CLI_SIMULATE_PROGRESS_H

#include <stdbool.h>
#include <stdint.h>

struct progress {
    uint64_t total;
    uint64_t done;
    uint64_t next_ms; /* nothing is printed before this */
    unsigned shown_percent;
    bool is_terminal;
};

struct progress progress_begin(uint64_t total);
void progress_advance(struct progress *progress, uint64_t amount);
void progress_end(const struct progress *progress);

#endif
