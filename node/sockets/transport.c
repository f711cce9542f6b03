#include "node/sockets/transport.h"

#include <errno.h>
#include <linux/sock_diag.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/alloc.h"
#include "common/log.h"

struct transport transport_open(int descriptor, struct ssl_ctx_st *tls)
{
    struct transport transport = {descriptor, tls != NULL ? SSL_new(tls) : NULL, false};
    if (tls == NULL)
        return transport;
    if (transport.tls == NULL || SSL_set_fd(transport.tls, descriptor) != 1)
        out_of_memory(0);
    SSL_set_accept_state(transport.tls);
    return transport;
}

void transport_close(struct transport *transport)
{
    if (transport->tls != NULL) {
        if (SSL_is_init_finished(transport->tls))
            SSL_shutdown(transport->tls);
        SSL_free(transport->tls);
        ERR_clear_error();
    }
    /* Closing with input unread would reset the connection, and could cost it our last reply. */
    recv(transport->descriptor, NULL, INT32_MAX, MSG_TRUNC | MSG_DONTWAIT);
    close(transport->descriptor);
    *transport = (struct transport){.descriptor = -1};
}

void transport_abort(struct transport *transport)
{
    setsockopt(transport->descriptor, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0},
               sizeof(struct linger));
}

void transport_limit_unsent(struct transport *transport, size_t bytes)
{
    setsockopt(transport->descriptor, IPPROTO_TCP, TCP_NOTSENT_LOWAT,
               &(int){(int)MIN(bytes, INT32_MAX)}, sizeof(int));
}

struct socket_memory transport_memory(const struct transport *transport)
{
    uint32_t figures[SK_MEMINFO_VARS] = {0};
    getsockopt(transport->descriptor, SOL_SOCKET, SO_MEMINFO, figures,
               &(socklen_t){sizeof figures});
    size_t outgoing = figures[SK_MEMINFO_WMEM_QUEUED];
    return (struct socket_memory){outgoing + figures[SK_MEMINFO_RMEM_ALLOC], outgoing};
}

uint64_t transport_silence_ms(const struct transport *transport)
{
    struct tcp_info info = {0};
    getsockopt(transport->descriptor, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof info});
    return info.tcpi_last_ack_recv;
}

/* For a call that stopped with `outcome`, after `done` bytes had gone through. */
static ssize_t conclude(const struct transport *transport, int outcome, size_t done)
{
    static uint64_t complained_ms;
    SSL *tls = transport->tls;
    int error = outcome == 1 ? SSL_ERROR_NONE : SSL_get_error(tls, outcome);
    if (error == SSL_ERROR_SSL && !transport->is_quiet && log_is_due(&complained_ms)) {
        const char *reason = ERR_reason_error_string(ERR_peek_error());
        log_line(LOG_WARNING,
                 "closed a client connection: %s (does it use TLS, and trust \"tls_cert\"?)",
                 reason != NULL ? reason : "a TLS error");
    }
    ERR_clear_error();
    if (error == SSL_ERROR_SSL || error == SSL_ERROR_SYSCALL) {
        SSL_set_quiet_shutdown(tls, 1);
        errno = EPROTO;
        return -1;
    }
    errno = EAGAIN;
    return done > 0 || error == SSL_ERROR_ZERO_RETURN ? (ssize_t)done : -1;
}

ssize_t transport_read(struct transport *transport, char *to, size_t room)
{
    if (transport->tls == NULL)
        return recv(transport->descriptor, to, room, 0);
    size_t done = 0;
    size_t length = 0;
    int outcome;
    /* Each call gives one record. One that is short was most likely the last. */
    while ((outcome = SSL_read_ex(transport->tls, to + done, room - done, &length)) == 1 &&
           (done += length) < room && length >= SSL3_RT_MAX_PLAIN_LENGTH / 4)
        continue;
    return conclude(transport, outcome, done);
}

ssize_t transport_write(struct transport *transport, struct slice bytes)
{
    if (transport->tls == NULL)
        return send(transport->descriptor, bytes.data, bytes.length, MSG_NOSIGNAL);
    size_t done = 0;
    int outcome = 1;
    for (size_t length = 0; outcome == 1 && done < bytes.length; done += outcome == 1 ? length : 0)
        outcome = SSL_write_ex(transport->tls, bytes.data + done, bytes.length - done, &length);
    ssize_t written = conclude(transport, outcome, done);
    if (written != 0)
        return written;
    errno = EPIPE;
    return -1;
}

size_t transport_waiting_bytes(const struct transport *transport)
{
    int waiting = 0;
    ioctl(transport->descriptor, FIONREAD, &waiting);
    return (size_t)waiting;
}

bool transport_is_established(const struct transport *transport)
{
    return transport->tls == NULL || SSL_is_init_finished(transport->tls);
}

/* The other end's notice that it has finished counts too. */
bool transport_has_kept_input(const struct transport *transport)
{
    return transport->tls != NULL && (SSL_pending(transport->tls) > 0 ||
                                      (SSL_get_shutdown(transport->tls) & SSL_RECEIVED_SHUTDOWN));
}

bool transport_must_write_to_read(const struct transport *transport)
{
    return !transport_is_established(transport) && SSL_want_write(transport->tls);
}
