/* Lines for the operator, on standard error. Control characters in them are escaped. */
#ifndef HEARSAY_COMMON_LOG_H
#define HEARSAY_COMMON_LOG_H

#include <stdbool.h>
#include <stdint.h>

enum log_level {
    LOG_INFO,
    LOG_WARNING,
    LOG_ERROR,
};

/* "2026-01-31T09:30:00.123Z warning: ..." */
void log_line(enum log_level level, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* "hearsay: ...", for what stops a program or a command. */
void complain(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* For a line that strangers can cause: true at most every ten seconds. `last_ms` starts at 0. */
bool log_is_due(uint64_t *last_ms);

#endif
