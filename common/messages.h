/* Published messages, and what a transaction hands back with its replies. */
#ifndef HEARSAY_COMMON_MESSAGES_H
#define HEARSAY_COMMON_MESSAGES_H

#include "common/request.h"

/* What a client can ask to hear of. A message goes to one of the first two. On the wire. */
enum interest_kind {
    INTEREST_CHANNEL,
    INTEREST_SHARD_CHANNEL,
    INTEREST_PATTERN, /* of channels */
    INTEREST_PREFIX,  /* of keys that change */
    INTEREST_KIND_COUNT,
};

struct message {
    enum interest_kind kind;
    struct slice channel;
    struct slice payload;
};

void message_pack(struct buffer *out, const struct message *message);
struct message message_read(struct reader *reader);

/* What a transaction did besides writing. It takes effect at the entry node, once the transaction
 * has committed, and so travels at the end of the result's value. */
struct effects {
    /* Packed keys that a script read for a tracking client without declaring them. The result's
     * `number` is their length, or -1 if there were too many to list. */
    struct buffer unlisted_reads;
    bool has_too_many_reads;
    struct buffer messages; /* packed; the result's `flags` is their length */
};

/* Appends them to the replies in `answer`, which must become the result's value, and frees them. */
void effects_attach(struct effects *effects, struct buffer *answer, struct result *result);
void effects_free(struct effects *effects);

/* Each takes its part off the end of a result, the messages first. */
struct slice result_take_messages(struct result *result);
struct slice result_take_unlisted_reads(struct result *result);

#endif
