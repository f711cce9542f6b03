#include "node/settings/credentials.h"

#include <ctype.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include "common/alloc.h"
#include "common/file.h"
#include "node/settings/settings.h"

static bool digest(struct slice text, uint8_t out[PASSWORD_DIGEST_BYTES])
{
    return EVP_Digest(text.data, text.length, out, NULL, EVP_sha256(), NULL) == 1;
}

/* Returns NULL, or what is wrong. */
static const char *add_password(struct credentials *credentials, struct slice line, bool is_alone)
{
    size_t spaces = 0;
    while (spaces < line.length && isspace((unsigned char)line.data[spaces]))
        spaces++;
    /* Taken as a password, either would be one that anybody could guess. */
    if (!is_alone && (spaces == line.length || line.data[spaces] == '#'))
        return "beside other lines, it cannot hold a comment or a line of spaces";
    if (line.length > PASSWORD_BYTES_MAX)
        return "a password has 1 to 512 bytes";
    if (credentials->password_count == PASSWORDS_MAX)
        return "it can hold at most 4 passwords";
    return digest(line, credentials->password_digests[credentials->password_count++])
               ? NULL
               : "OpenSSL has no SHA-256";
}

static const char *take_passwords(struct credentials *credentials, struct slice text)
{
    size_t count = 0;
    for (struct slice rest = text; rest.length > 0;)
        count += file_take_line(&rest).length > 0;
    const char *why = count == 0 ? "it is empty" : NULL;
    while (why == NULL && text.length > 0) {
        struct slice line = file_take_line(&text);
        if (line.length > 0)
            why = add_password(credentials, line, count == 1);
    }
    credentials->has_password = true;
    return why;
}

static bool read_password(struct credentials *credentials, const char *path)
{
    struct buffer text = {0};
    const char *why = file_read_text(path, (size_t)PASSWORD_BYTES_MAX * PASSWORDS_MAX * 8, &text);
    if (why != NULL || (why = take_passwords(credentials, buffer_slice(&text))) != NULL)
        complain("cannot use \"password_file\" (%s): %s", secret_safe_path(path), why);
    buffer_free(&text);
    return why == NULL;
}

static const char *refuse_file(const char *setting, const char *path, const char *expected)
{
    unsigned long error = ERR_get_error();
    const char *reason = ERR_reason_error_string(error);
    if (ERR_GET_LIB(error) == ERR_LIB_SYS)
        complain("cannot read \"%s\" (%s): %s", setting, path, strerror(ERR_GET_REASON(error)));
    else
        complain("cannot use \"%s\" (%s): %s; expected %s", setting, path,
                 reason != NULL ? reason : "it does not fit", expected);
    ERR_clear_error();
    return setting;
}

/* Returns NULL, or the setting that is at fault. */
static const char *read_certificate(struct credentials *credentials,
                                    const struct settings *settings)
{
    SSL_CTX *tls = credentials->tls = SSL_CTX_new(TLS_server_method());
    if (tls == NULL)
        out_of_memory(0);
    /* The system's openssl.cnf may already have asked for more. */
    if (SSL_CTX_get_min_proto_version(tls) < TLS1_2_VERSION)
        SSL_CTX_set_min_proto_version(tls, TLS1_2_VERSION);
    SSL_CTX_set_options(tls, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(tls, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                              SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_session_cache_mode(tls, SSL_SESS_CACHE_OFF);
    /* Or OpenSSL would ask the terminal for the key's passphrase. */
    SSL_CTX_set_default_passwd_cb_userdata(tls, (char *)"");
    if (SSL_CTX_use_certificate_chain_file(tls, settings->tls_cert) != 1)
        return refuse_file("tls_cert", settings->tls_cert, "a PEM certificate, then its chain");
    if (SSL_CTX_use_PrivateKey_file(tls, settings->tls_key, SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(tls) != 1)
        return refuse_file("tls_key", settings->tls_key,
                           "the PEM key of \"tls_cert\", without a passphrase");
    return NULL;
}

const char *credentials_load(struct credentials *credentials, const struct settings *s)
{
    struct credentials fresh = {.wrong_passwords = credentials->wrong_passwords};
    const char *faulty = NULL;
    if (*s->secret_file != '\0' && !secrets_read("\"secret_file\"", s->secret_file, &fresh.secrets))
        faulty = "secret_file";
    else if (*s->password_file != '\0' && !read_password(&fresh, s->password_file))
        faulty = "password_file";
    else if (*s->tls_cert != '\0')
        faulty = read_certificate(&fresh, s);
    credentials_free(faulty == NULL ? credentials : &fresh);
    if (faulty == NULL)
        *credentials = fresh;
    return faulty;
}

void credentials_free(struct credentials *credentials)
{
    SSL_CTX_free(credentials->tls);
}

bool credentials_check(struct credentials *credentials, struct slice attempt)
{
    uint8_t theirs[PASSWORD_DIGEST_BYTES];
    size_t count = digest(attempt, theirs) ? credentials->password_count : 0;
    bool is_right = false;
    for (size_t i = 0; i < count; i++)
        is_right |= CRYPTO_memcmp(theirs, credentials->password_digests[i], sizeof theirs) == 0;
    credentials->wrong_passwords += !is_right;
    return is_right;
}
