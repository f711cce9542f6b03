/* Reading the times that commands give for a key to expire. */
#ifndef HEARSAY_NODE_REDIS_COMMANDS_EXPIRY_H
#define HEARSAY_NODE_REDIS_COMMANDS_EXPIRY_H

#include "node/redis/session/session.h"

enum expiry_form {
    EXPIRY_NONE = 0,
    EXPIRY_MILLISECONDS = 1 << 0,
    EXPIRY_SECONDS = 1 << 1,
    EXPIRY_AT = 1 << 2, /* a Unix time, not a duration */
};

/* The form that an option such as "PXAT" names. */
unsigned expiry_form_of(struct slice word);

enum expiry_error {
    EXPIRY_READ,
    EXPIRY_NOT_INTEGER,
    EXPIRY_OUT_OF_RANGE,
};

/* Adds the time to the options, traits and `expiry_ms` of `terms`, for expiry_apply(). */
enum expiry_error expiry_read(struct slice word, unsigned form, int64_t least,
                              struct request *terms);
void expiry_refuse(struct buffer *out, enum expiry_error error, const char *command);

static inline struct step *expiry_apply(struct step *step, const struct request *terms)
{
    step->op.request.options = terms->options;
    step->op.request.traits = terms->traits;
    step->op.request.expiry_ms = terms->expiry_ms;
    return step;
}

#endif
