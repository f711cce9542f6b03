/* Scripts' bodies. Each is a key in SCRIPT_DATABASE, named by its digest, so it is replicated,
 * handed over and flushed like any other. Each node also remembers those that it has read. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_BODIES_H
#define HEARSAY_NODE_REDIS_SCRIPT_BODIES_H

#include "node/redis/session/session.h"

enum {
    DIGEST_LENGTH = 40
};

/* SHA-1, in lower-case hex. */
struct digest {
    char text[DIGEST_LENGTH + 1];
};

/* What a node keeps between scripts. All zeroes is empty. */
struct scripts {
    struct known_body *known;
    size_t known_count;
    size_t known_bytes;
    /* The time that slow scripts have taken since the last redis_cron(). Past a limit no more
     * are run, so that the loop gets back to answering its peers. */
    uint64_t stalled_ns;
};

struct digest digest_of(struct slice bytes);

/* A digest as a client wrote it, in either case. Empty if it has the wrong length. */
struct digest digest_read(struct slice word);

struct step *bodies_add_step(struct redis_session *session, enum op_code code,
                             const struct digest *digest, step_renderer *render);

/* Whether this node has seen the body in the cluster since the last SCRIPT FLUSH. */
bool bodies_are_known(struct redis_session *session, const struct digest *digest);

/* Adds the steps that store it. `render` gets the outcome, and may be NULL. */
void bodies_store(struct redis_session *session, const struct digest *digest, struct slice body,
                  step_renderer *render);

/* STATUS_BUSY means that the command is blocked, and must ask again when it is next called. The
 * body lasts until the command returns. */
enum status bodies_find(struct redis_session *session, const struct digest *digest,
                        struct slice *body);

/* Forgets the bodies, and frees their memory. */
void scripts_clear(struct scripts *scripts);

#endif
