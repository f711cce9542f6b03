/* Writing RESP replies. */
#ifndef HEARSAY_NODE_REDIS_RESP_REPLY_H
#define HEARSAY_NODE_REDIS_RESP_REPLY_H

#include "common/request.h"

void reply_simple(struct buffer *out, const char *text);
void reply_integer(struct buffer *out, int64_t number);
void reply_bulk(struct buffer *out, struct slice bytes);
void reply_text(struct buffer *out, const char *text); /* as a bulk string */
void reply_array(struct buffer *out, size_t count);

/* One pair of a map. */
void reply_text_field(struct buffer *out, const char *name, const char *text);
void reply_integer_field(struct buffer *out, const char *name, int64_t number);

/* These differ between the protocol's versions. A map's count is of its pairs. */
enum resp {
    RESP2 = 2,
    RESP3 = 3,
};

void reply_null(struct buffer *out, enum resp resp);
void reply_null_array(struct buffer *out, enum resp resp);
void reply_map(struct buffer *out, enum resp resp, size_t count);
void reply_set(struct buffer *out, enum resp resp, size_t count);
void reply_push(struct buffer *out, enum resp resp, size_t count);
void reply_score(struct buffer *out, enum resp resp, double score);
void reply_verbatim(struct buffer *out, enum resp resp, struct slice text);

/* The text starts with its code, as in "ERR syntax error". Line ends in it become spaces. */
void reply_error(struct buffer *out, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Writes the error for a status that is a failure, and returns whether it is one. */
bool reply_failure(struct buffer *out, unsigned status);

/* The same, for a write that makes a string longer. */
bool reply_growth_failure(struct buffer *out, unsigned status);

#endif
