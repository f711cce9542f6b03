#include "cli/transfer/server.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/alloc.h"
#include "common/text.h"
#include "common/timing.h"

enum {
    CONNECT_MS = 5000,
    SILENCE_S = 30,
    READ_BYTES = 16 << 10,
    LINE_BYTES_MAX = 8192,
    QUOTED_BYTES_MAX = 200,
};

static bool connect_to(struct server *server, const struct address *address)
{
    struct ip_text ip;
    const char *why = host_resolve(address->host, &ip);
    if (why != NULL)
        return transfer_fail(server->run, "cannot reach %s: %s", server->name.text, why);
    int descriptor = server->descriptor = tcp_start_connecting(ip.text, address->port);
    int error = descriptor < 0 ? errno
                : poll(&(struct pollfd){descriptor, POLLOUT, 0}, 1, CONNECT_MS) == 1
                    ? tcp_outcome(descriptor)
                    : ETIMEDOUT;
    if (error != 0)
        return transfer_fail(server->run, "cannot reach %s: %s", server->name.text,
                             strerror(error));
    struct timeval patience = {SILENCE_S, 0};
    fcntl(descriptor, F_SETFL, 0);
    setsockopt(descriptor, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(descriptor, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    return true;
}

static const char *tls_reason(void)
{
    unsigned long error = ERR_get_error();
    const char *reason =
        ERR_SYSTEM_ERROR(error) ? strerror(ERR_GET_REASON(error)) : ERR_reason_error_string(error);
    return error != 0 && reason != NULL ? reason : "it did not answer with TLS";
}

static bool load_credentials(const struct server *server, SSL_CTX *context,
                             const struct server_url *url)
{
    const char *key_file = url->key_file != NULL ? url->key_file : url->certificate_file;
    const char *unread = NULL;
    if (url->authority_file == NULL)
        SSL_CTX_set_default_verify_paths(context);
    else if (SSL_CTX_load_verify_file(context, url->authority_file) != 1)
        unread = url->authority_file;
    if (unread == NULL && url->certificate_file != NULL) {
        if (SSL_CTX_use_certificate_chain_file(context, url->certificate_file) != 1)
            unread = url->certificate_file;
        else if (SSL_CTX_use_PrivateKey_file(context, key_file, SSL_FILETYPE_PEM) != 1)
            unread = key_file;
    }
    return unread == NULL ||
           transfer_fail(server->run, "cannot use %s: %s", text_mask(unread).text, tls_reason());
}

static bool is_certified_as(X509 *certificate, const char *host)
{
    return X509_check_ip_asc(certificate, host, 0) == 1 ||
           X509_check_host(certificate, host, 0, 0, NULL) == 1;
}

/* The nodes of a cluster often share a certificate for the name by which it is reached. */
static bool start_tls(struct server *server, const struct server_url *url, const char *host)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    if (context == NULL)
        out_of_memory(0);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    server->tls = load_credentials(server, context, url) ? SSL_new(context) : NULL;
    SSL_CTX_free(context);
    if (server->tls == NULL)
        return transfer_fail(server->run, "cannot start TLS");
    SSL_set_fd(server->tls, server->descriptor);
    if (!host_is_numeric(host))
        SSL_set_tlsext_host_name(server->tls, host);
    bool is_connected = SSL_connect(server->tls) == 1;
    long verdict = SSL_get_verify_result(server->tls);
    if (verdict != X509_V_OK)
        return transfer_fail(server->run, "%s is not trusted: %s; give its authority with --cacert",
                             server->name.text, X509_verify_cert_error_string(verdict));
    if (!is_connected)
        return transfer_fail(server->run, "no TLS with %s: %s", server->name.text, tls_reason());
    X509 *certificate = SSL_get0_peer_certificate(server->tls);
    return (certificate != NULL && (is_certified_as(certificate, host) ||
                                    is_certified_as(certificate, url->address.host))) ||
           transfer_fail(server->run, "the certificate of %s is not for that host",
                         server->name.text);
}

bool server_open(struct server *server, struct transfer_run *run, const struct server_url *url,
                 const struct address *address)
{
    *server = (struct server){run, address_format(address->host, address->port), -1,
                              .sent_ms = steady_ms()};
    return connect_to(server, address) && (!url->has_tls || start_tls(server, url, address->host));
}

void server_close(struct server *server)
{
    SSL_free(server->tls);
    if (server->descriptor >= 0)
        close(server->descriptor);
    buffer_free(&server->output);
    buffer_free(&server->input);
}

static bool is_lost(struct server *server)
{
    const char *name = server->name.text;
    if (errno == EAGAIN)
        return transfer_fail(server->run, "no answer from %s within %d s", name, SILENCE_S);
    if (server->tls != NULL && ERR_peek_error() != 0)
        return transfer_fail(server->run, "lost the connection to %s: %s", name, tls_reason());
    bool may_need_tls = server->tls == NULL && !server->run->has_heard_source;
    return transfer_fail(server->run, "lost the connection to %s%s", name,
                         may_need_tls ? "; if it needs TLS, add an s to the scheme" : "");
}

bool server_send(struct server *server)
{
    while (buffer_length(&server->output) > 0) {
        struct slice bytes = buffer_slice(&server->output);
        errno = 0;
        ssize_t length = server->tls != NULL
                             ? SSL_write(server->tls, bytes.data, (int)MIN(bytes.length, INT_MAX))
                             : send(server->descriptor, bytes.data, bytes.length, 0);
        if (length <= 0 && errno != EINTR)
            return is_lost(server);
        buffer_consume(&server->output, (size_t)MAX(length, 0));
        server->sent_ms = steady_ms();
    }
    return true;
}

bool server_receive(struct server *server)
{
    char *room = buffer_reserve(&server->input, READ_BYTES);
    ssize_t length;
    do {
        errno = 0;
        length = server->tls != NULL ? SSL_read(server->tls, room, READ_BYTES)
                                     : recv(server->descriptor, room, READ_BYTES, 0);
    } while (length <= 0 && errno == EINTR);
    if (length <= 0)
        return is_lost(server);
    buffer_commit(&server->input, (size_t)length);
    server->run->has_heard_source = true;
    return true;
}

bool server_read_line(struct server *server, struct slice *line)
{
    const char *end;
    for (*line = buffer_slice(&server->input);
         (end = memchr(line->data, '\n', line->length)) == NULL;
         *line = buffer_slice(&server->input)) {
        if (line->length > LINE_BYTES_MAX)
            return transfer_fail(server->run, "%s sent a line that is too long", server->name.text);
        if (!server_receive(server))
            return false;
    }
    line->length = (size_t)(end - line->data);
    buffer_consume(&server->input, line->length + 1);
    line->length -= line->length > 0 && end[-1] == '\r';
    return true;
}

bool server_has_answered(struct server *server, const char *asked, struct slice answer)
{
    struct buffer text = {0};
    text_escape(&text, (struct slice){answer.data, MIN(answer.length, QUOTED_BYTES_MAX)});
    transfer_fail(server->run, "%s answered %s with: %s", server->name.text, asked,
                  buffer_text(&text));
    buffer_free(&text);
    return false;
}
