/* What the files named by `secret_file`, `password_file`, `tls_cert` and `tls_key` hold. */
#ifndef HEARSAY_NODE_SETTINGS_CREDENTIALS_H
#define HEARSAY_NODE_SETTINGS_CREDENTIALS_H

#include "common/secret.h"

enum {
    PASSWORDS_MAX = 4,
    PASSWORD_BYTES_MAX = 512,
    PASSWORD_DIGEST_BYTES = 32,
    AUTH_TIMEOUT_MS =
        10000, /* for a connection to finish its TLS handshake and give the password */
};

struct settings;

/* All zeroes is none. */
struct credentials {
    struct secrets secrets;
    bool has_password;
    uint8_t password_digests[PASSWORDS_MAX][PASSWORD_DIGEST_BYTES]; /* any of them admits */
    size_t password_count;
    struct ssl_ctx_st *tls;
    uint64_t wrong_passwords;
};

/* Reads the files, again if need be. If one is bad, complains, changes nothing and returns its
 * setting's name; otherwise NULL. */
const char *credentials_load(struct credentials *credentials, const struct settings *settings);
void credentials_free(struct credentials *credentials);

/* The time that it takes says nothing about the password. */
bool credentials_check(struct credentials *credentials, struct slice attempt);

#endif
