#include "common/secret.h"

#include <ctype.h>
#include <errno.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <unistd.h>
#include <zmq.h>

#include "common/file.h"
#include "common/log.h"
#include "common/sockets.h"

enum {
    FILE_BYTES_MAX = 64 << 10,
    Z85_KEY_BYTES = 41,
    FAILURES_PER_SECRET = 3,
};

const int auth_failure_events = ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL |
                                ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL |
                                ZMQ_EVENT_HANDSHAKE_FAILED_AUTH | ZMQ_EVENT_HANDSHAKE_SUCCEEDED;

/* The labels are part of the wire format. */
static bool derive_key(struct slice secret, const char *label, uint8_t key[CURVE_KEY_BYTES])
{
    return HMAC(EVP_sha256(), secret.data, (int)secret.length, (const uint8_t *)label,
                strlen(label), key, NULL) != NULL;
}

static bool derive(struct slice secret, const char *label, struct key_pair *pair)
{
    char secret_text[Z85_KEY_BYTES];
    char public_text[Z85_KEY_BYTES];
    return derive_key(secret, label, pair->secret_key) &&
           zmq_z85_encode(secret_text, pair->secret_key, CURVE_KEY_BYTES) != NULL &&
           zmq_curve_public(public_text, secret_text) == 0 &&
           zmq_z85_decode(pair->public_key, public_text) != NULL;
}

static struct slice trimmed(struct slice line)
{
    while (line.length > 0 && isspace((unsigned char)line.data[0]))
        line = slice_from(line, 1);
    while (line.length > 0 && isspace((unsigned char)line.data[line.length - 1]))
        line.length--;
    return line;
}

/* Returns NULL, or what is wrong with the line. */
static const char *add_secret(struct secrets *secrets, struct slice line, bool is_only_line)
{
    struct secret *secret = &secrets->at[secrets->count];
    /* Taken as a secret, a comment would be one that anybody could guess. */
    if (line.data[0] == '#' && !is_only_line)
        return "it cannot hold comments";
    if (line.length < SECRET_BYTES_MIN)
        return "a secret needs 32 characters or more; `hearsay keygen` makes one";
    if (secrets->count == SECRETS_MAX)
        return "it can hold at most 4 secrets";
    if (!derive(line, "hearsay server", &secret->server) ||
        !derive(line, "hearsay client", &secret->client) ||
        !derive_key(line, "hearsay link", secret->link_key))
        return "this build of ZeroMQ has no CURVE";
    secrets->count++;
    return NULL;
}

const char *secret_safe_path(const char *path)
{
    bool is_suspect = strpbrk(path, "/.") == NULL && access(path, F_OK) != 0;
    return is_suspect && strlen(path) >= SECRET_BYTES_MIN / 2 ? "not shown: it takes a file's name"
                                                              : path;
}

bool secrets_read(const char *what, const char *path, struct secrets *secrets)
{
    struct buffer text = {0};
    *secrets = (struct secrets){0};
    const char *why = file_read_text(path, FILE_BYTES_MAX, &text);
    if (why != NULL)
        complain("cannot read %s (%s): %s", what, secret_safe_path(path), why);
    struct slice rest = buffer_slice(&text);
    struct slice whole = trimmed(rest);
    for (unsigned number = 1; why == NULL && rest.length > 0; number++) {
        struct slice line = trimmed(file_take_line(&rest));
        if (line.length > 0 && (why = add_secret(secrets, line, line.length == whole.length)))
            complain("%s:%u: %s is wrong: %s", path, number, what, why);
    }
    if (why == NULL && secrets->count == 0)
        complain("%s (%s) is empty; `hearsay keygen` makes a secret", what, path);
    buffer_free(&text);
    return why == NULL && secrets->count > 0;
}

bool secrets_admit(const struct secrets *secrets, struct slice client_key)
{
    bool is_known = false;
    for (size_t i = 0; i < secrets->count && client_key.length == CURVE_KEY_BYTES; i++)
        is_known |=
            CRYPTO_memcmp(secrets->at[i].client.public_key, client_key.data, CURVE_KEY_BYTES) == 0;
    return is_known;
}

void secrets_guard(const struct secrets *secrets, void *socket)
{
    if (secrets->count == 0)
        return;
    socket_set(socket, ZMQ_CURVE_SERVER, 1);
    zmq_setsockopt(socket, ZMQ_CURVE_SECRETKEY, secrets->at[0].server.secret_key, CURVE_KEY_BYTES);
}

void secrets_present(const struct secrets *secrets, size_t attempt, void *socket)
{
    if (secrets->count == 0)
        return;
    const struct secret *secret = &secrets->at[attempt % secrets->count];
    zmq_setsockopt(socket, ZMQ_CURVE_SERVERKEY, secret->server.public_key, CURVE_KEY_BYTES);
    zmq_setsockopt(socket, ZMQ_CURVE_PUBLICKEY, secret->client.public_key, CURVE_KEY_BYTES);
    zmq_setsockopt(socket, ZMQ_CURVE_SECRETKEY, secret->client.secret_key, CURVE_KEY_BYTES);
}

bool auth_failures_note(struct auth_failures *failures, unsigned zmq_event, uint32_t value)
{
    if (zmq_event == ZMQ_EVENT_HANDSHAKE_SUCCEEDED)
        *failures = (struct auth_failures){0};
    /* A node that is paused does not hang up, and the handshake times out. */
    bool has_hung_up = zmq_event == ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL &&
                       (value == EPIPE || value == ECONNRESET);
    if (!has_hung_up && zmq_event != ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL &&
        zmq_event != ZMQ_EVENT_HANDSHAKE_FAILED_AUTH)
        return false;
    failures->count++;
    failures->is_mismatch |= zmq_event == ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL &&
                             value == ZMQ_PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH;
    return true;
}

bool auth_failures_are_convincing(const struct auth_failures *failures,
                                  const struct secrets *secrets)
{
    return failures->is_mismatch || failures->count >= FAILURES_PER_SECRET * (secrets->count + 1);
}

const char *auth_failures_explain(const struct auth_failures *failures,
                                  const struct secrets *secrets)
{
    if (secrets->count == 0)
        return failures->is_mismatch ? "it has a secret, and there is none here"
                                     : "most likely it has a secret, and there is none here";
    return failures->is_mismatch ? "it has no secret, and there is one here"
                                 : "most likely it has another secret, or none";
}
