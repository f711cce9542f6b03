/* Talking to a node. */
#ifndef HEARSAY_CLI_REMOTE_REMOTE_H
#define HEARSAY_CLI_REMOTE_REMOTE_H

#include <jansson.h>

#include "cli/input/command.h"
#include "common/address.h"
#include "common/request.h"
#include "common/secret.h"
#include "common/wire.h"

enum {
    REMOTE_CONNECT_MS = 3000
};

struct remote {
    json_t *view; /* the node's members and ring settings, as of connecting */
    struct address address;
    struct buffer error;  /* why the last call failed */
    bool is_unauthorized; /* which seems to be the secret */

    json_t *candidates; /* addresses to try, in order */
    struct ip_text ip;
    void *context;
    void *socket;
    void *monitor;
    struct secrets secrets;
    struct auth_failures failures;
    uint64_t token;
    struct buffer reply;
};

/* Picks the candidates from -n, the environment and the local cluster. With no `secret_file`, a
 * node of the local cluster gets the one that it was started with. Complains when false. */
bool remote_init(struct remote *remote, const char *node, const char *secret_file);

/* To the first candidate that answers. */
bool remote_connect(struct remote *remote, uint64_t timeout_ms);
void remote_close(struct remote *remote);

/* Connects to the first candidate that answers, does the command's `work`, and closes. */
enum exit_status remote_run(const struct invocation *invocation);

/* Runs up to CONTROL_BATCH_MAX requests. Returns false unless each has a result that is no failure.
 * Values last until the next call. */
bool remote_call(struct remote *remote, const struct request *requests, size_t count,
                 struct result *results);

/* The same, except that a result may be a failure. */
bool remote_try(struct remote *remote, const struct request *requests, size_t count,
                struct result *results);

/* Its three steps, for a caller that keeps several batches in flight. The first takes the REQUEST
 * records, with ids from 0, and returns the token that their answer will have. */
uint64_t remote_send(struct remote *remote, struct slice requests);
bool remote_await(struct remote *remote, struct packet *answer);
bool remote_read_results(struct remote *remote, const struct packet *answer, size_t count,
                         struct result *results);

/* Whether no live member is of a release before 0.3, which the named command needs. */
bool remote_check_release(struct remote *remote, const char *command);

/* Requests numbered from 0, whose order does not matter. */
struct bulk {
    uint64_t total;
    /* What a request points to must last for the next CONTROL_BATCH_MAX calls. */
    struct request (*make)(void *context, uint64_t number);
    void (*take)(void *context, uint64_t number, const struct result *result); /* optional */
    void *context;
};

/* Runs them with several batches in flight. Returns false at the first failure. */
bool remote_call_many(struct remote *remote, const struct bulk *bulk);

/* Every member's figures, which the caller owns; or NULL. */
json_t *remote_status(struct remote *remote);

/* The same from any member that has been heard of, to outlast the node that was first asked. */
json_t *remote_status_anywhere(struct remote *remote);

/* Prints `error`. */
enum exit_status remote_complain(struct remote *remote);

/* Whether something accepts connections there. Returns 0 if so, and otherwise the errno. */
int tcp_probe(const char *ip, unsigned port, uint64_t timeout_ms);

#endif
