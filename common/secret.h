/* The shared secret that admits nodes and the CLI, and the CURVE keys that it stands for. */
#ifndef HEARSAY_COMMON_SECRET_H
#define HEARSAY_COMMON_SECRET_H

#include <stdint.h>

#include "common/slice.h"

enum {
    SECRETS_MAX = 4,
    SECRET_BYTES_MIN = 32,
    CURVE_KEY_BYTES = 32,
};

struct key_pair {
    uint8_t public_key[CURVE_KEY_BYTES];
    uint8_t secret_key[CURVE_KEY_BYTES];
};

struct secret {
    struct key_pair server;
    struct key_pair client;
    uint8_t link_key[CURVE_KEY_BYTES]; /* the pre-shared key of links' TLS */
};

/* A node listens with the first, admits holders of any, and tries each in turn on others. */
struct secrets {
    struct secret at[SECRETS_MAX];
    size_t count; /* 0: nothing is encrypted */
};

/* One on each line. Complains of `what`, and never with the file's content, when false. */
bool secrets_read(const char *what, const char *path, struct secrets *secrets);

/* The path to show in a complaint, unless it seems to be a file's content, given by mistake. */
const char *secret_safe_path(const char *path);

bool secrets_admit(const struct secrets *secrets, struct slice client_key);

/* Call these before binding or connecting. With no secrets they do nothing. */
void secrets_guard(const struct secrets *secrets, void *socket);
void secrets_present(const struct secrets *secrets, size_t attempt, void *socket);

/* A connecting socket's failed handshakes. All zeroes is none. */
struct auth_failures {
    unsigned count;
    bool is_mismatch; /* only one end has a secret */
};

/* The ZeroMQ events to watch for auth_failures_note(), which returns whether one is a failure. */
extern const int auth_failure_events;
bool auth_failures_note(struct auth_failures *failures, unsigned zmq_event, uint32_t value);

/* A node that cannot decrypt a greeting just hangs up, and so does one that is stopping. */
bool auth_failures_are_convincing(const struct auth_failures *failures,
                                  const struct secrets *secrets);

/* The likely cause, said of the other end. */
const char *auth_failures_explain(const struct auth_failures *failures,
                                  const struct secrets *secrets);

#endif
