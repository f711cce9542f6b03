/* The file that `hearsay export` writes. docs/export-format.md has the format. */
#ifndef HEARSAY_CLI_TRANSFER_ARCHIVE_H
#define HEARSAY_CLI_TRANSFER_ARCHIVE_H

#include <stdio.h>

#include "cli/transfer/transfer.h"

struct archive_writer {
    struct transfer_run *run;
    FILE *file;
    const char *name; /* for errors */
    struct buffer block;
    uint32_t checksum;
};

/* Writes the start, and makes the writer the run's sink. */
bool archive_begin(struct archive_writer *writer);

/* Writes the end if `is_whole`, without which no reader takes the file for complete. */
bool archive_end(struct archive_writer *writer, bool is_whole);

/* Gives the run's sink each item of every block that is whole. */
bool archive_read(struct transfer_run *run, FILE *file, const char *name);

#endif
