#include "node/peers/psk.h"

#include <openssl/ssl.h>

#include "common/alloc.h"
#include "common/buffer.h"
#include "common/log.h"

enum {
    IDENTITY_KEY_BYTES = 8,
    IDENTITY_BYTES = 2 * IDENTITY_KEY_BYTES + 1,
};

/* The identity goes in the clear, so it is made of a key that is public. */
static void identify(const struct secret *secret, char identity[IDENTITY_BYTES])
{
    OPENSSL_buf2hexstr_ex(identity, IDENTITY_BYTES, NULL, secret->server.public_key,
                          IDENTITY_KEY_BYTES, '\0');
}

static unsigned copy_key(const struct secret *secret, unsigned char *key, unsigned room)
{
    if (room < sizeof secret->link_key)
        return 0;
    memcpy(key, secret->link_key, sizeof secret->link_key);
    return sizeof secret->link_key;
}

static unsigned choose_key(SSL *tls, const char *hint, char *identity, unsigned identity_room,
                           unsigned char *key, unsigned key_room)
{
    const struct secret *secret = SSL_get_app_data(tls);
    (void)hint;
    if (identity_room < IDENTITY_BYTES)
        return 0;
    identify(secret, identity);
    return copy_key(secret, key, key_room);
}

static const struct secrets *secrets_of(const SSL *tls)
{
    return SSL_CTX_get_app_data(SSL_get_SSL_CTX(tls));
}

static unsigned find_key(SSL *tls, const char *identity, unsigned char *key, unsigned key_room)
{
    const struct secrets *secrets = secrets_of(tls);
    for (size_t i = 0; identity != NULL && i < secrets->count; i++) {
        char known[IDENTITY_BYTES];
        identify(&secrets->at[i], known);
        if (strcmp(known, identity) == 0)
            return copy_key(&secrets->at[i], key, key_room);
    }
    return 0;
}

/* OpenSSL takes a key from these callbacks to be for a suite with SHA-256. Of those, only the ones
 * that the system's policy allows are offered; with none, no link opens. */
static bool choose_suites(SSL_CTX *context)
{
    static const char *const suites[] = {"TLS_AES_128_GCM_SHA256", "TLS_CHACHA20_POLY1305_SHA256"};
    const STACK_OF(SSL_CIPHER) *allowed = SSL_CTX_get_ciphers(context);
    struct buffer list = {0};
    for (size_t i = 0; i < COUNT_OF(suites); i++) {
        for (int k = 0; k < sk_SSL_CIPHER_num(allowed); k++) {
            if (strcmp(SSL_CIPHER_get_name(sk_SSL_CIPHER_value(allowed, k)), suites[i]) == 0)
                buffer_printf(&list, buffer_length(&list) > 0 ? ":%s" : "%s", suites[i]);
        }
    }
    if (buffer_length(&list) == 0)
        log_line(
            LOG_WARNING,
            "the system's TLS policy allows neither %s nor %s, so there will be no direct links",
            suites[0], suites[1]);
    bool is_set = SSL_CTX_set_ciphersuites(context, buffer_text(&list)) == 1;
    buffer_free(&list);
    return is_set;
}

SSL_CTX *psk_context_new(const struct secrets *secrets)
{
    SSL_CTX *context = SSL_CTX_new(TLS_method());
    if (context == NULL || SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) != 1 ||
        !choose_suites(context))
        out_of_memory(0);
    SSL_CTX_set_app_data(context, (void *)secrets);
    SSL_CTX_set_psk_client_callback(context, choose_key);
    SSL_CTX_set_psk_server_callback(context, find_key);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    return context;
}

void psk_present(SSL *tls, size_t attempt)
{
    const struct secrets *secrets = secrets_of(tls);
    SSL_set_app_data(tls, (void *)&secrets->at[attempt % secrets->count]);
    /* No certificate is trusted, so the other end can finish the handshake only with the key. */
    SSL_set_verify(tls, SSL_VERIFY_PEER, NULL);
    SSL_set_connect_state(tls);
}
