/* Waiting for the cluster to come to rest. */
#ifndef HEARSAY_CLI_REMOTE_SETTLE_H
#define HEARSAY_CLI_REMOTE_SETTLE_H

#include "cli/remote/remote.h"

struct goal {
    uint64_t timeout_ms;
    size_t members;      /* 0 for any number */
    const char *with;    /* a member that must be live, or NULL */
    const char *without; /* one that must not */

    /* Optional. Ends the wait by returning true, having complained. `status` may be NULL. */
    bool (*is_hopeless)(void *context, const json_t *status);
    void *context;
};

/* Returns the settled status, which the caller owns, or NULL after complaining. */
json_t *settle(struct remote *remote, const struct goal *goal);

/* Prints a status from settle() in one line, or as JSON, and frees it. */
enum exit_status report_settled(json_t *status, const struct invocation *invocation);

#endif
