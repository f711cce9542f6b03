/* Reading Redis commands, as RESP arrays or inline, from input that may be cut at any byte. */
#ifndef HEARSAY_NODE_REDIS_RESP_PARSER_H
#define HEARSAY_NODE_REDIS_RESP_PARSER_H

#include <stdint.h>

#include "common/buffer.h"

enum {
    RESP_ARGUMENTS_MAX = 1 << 20,
    RESP_INLINE_BYTES_MAX = 64 << 10,
};

struct resp_limits {
    size_t argument_bytes;
    size_t command_bytes;
};

/* All zeroes is ready for use. */
struct resp_parser {
    struct buffer arguments; /* struct slice */
    struct slice text;       /* of the last command; if inline, its quotes have spoilt it */
    const char *base;        /* where the input was when those were read */
    size_t offset;           /* how much of the command has been read */
    size_t arguments_left;
    size_t skip_bytes;
    bool is_skipping; /* the rest of a command that is too large */
    char error[80];
};

enum resp_outcome {
    RESP_COMMAND,
    RESP_STARVED,
    RESP_TOO_LARGE, /* `error` says why; the command will be skipped, and the input stays in step */
    RESP_BROKEN,    /* `error` says why; the input cannot be followed further */
};

struct resp_command {
    const struct slice *words; /* in the input's consumed bytes, until the next call */
    size_t count;              /* at least 1 */
    bool is_inline;
};

/* Consumes a command from `input` once all of it is there. */
enum resp_outcome resp_parse(struct resp_parser *parser, const struct resp_limits *limits,
                             struct buffer *input, struct resp_command *command);
void resp_parser_free(struct resp_parser *parser);

#endif
