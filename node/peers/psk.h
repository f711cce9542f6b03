/* TLS 1.3 between members, under a pre-shared key that is derived from the cluster's secret. */
#ifndef HEARSAY_NODE_PEERS_PSK_H
#define HEARSAY_NODE_PEERS_PSK_H

#include <openssl/types.h>

#include "common/secret.h"

/* For both ends. The one that accepts admits any of `secrets`, which outlives it. */
SSL_CTX *psk_context_new(const struct secrets *secrets);

/* Makes this the end that dials, with the secret at `attempt` modulo their number. */
void psk_present(SSL *tls, size_t attempt);

#endif
