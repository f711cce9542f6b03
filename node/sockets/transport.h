/* A connected socket, plain or under TLS. */
#ifndef HEARSAY_NODE_SOCKETS_TRANSPORT_H
#define HEARSAY_NODE_SOCKETS_TRANSPORT_H

#include <stdint.h>
#include <sys/types.h>

#include "common/slice.h"

struct ssl_ctx_st;

struct transport {
    int descriptor; /* -1 once closed */
    struct ssl_st *tls;
    bool is_quiet; /* TLS errors are not logged */
};

/* As the end that accepted. `tls` may be NULL. */
struct transport transport_open(int descriptor, struct ssl_ctx_st *tls);
void transport_close(struct transport *transport);

/* Has closing it drop whatever the kernel has yet to send, which would otherwise stay for minutes.
 */
void transport_abort(struct transport *transport);

/* Has the kernel take about so many bytes more than it can send at once. It would take megabytes.
 */
void transport_limit_unsent(struct transport *transport, size_t bytes);

/* The memory that the kernel holds for it. */
struct socket_memory {
    size_t bytes;
    size_t outgoing_bytes; /* the part that is unsent or unacknowledged */
};

struct socket_memory transport_memory(const struct transport *transport);

/* For how long the other end has acknowledged nothing, not even a probe. */
uint64_t transport_silence_ms(const struct transport *transport);

/* As read() and send() on a socket that does not block. */
ssize_t transport_read(struct transport *transport, char *to, size_t room);
ssize_t transport_write(struct transport *transport, struct slice bytes);

/* About how much there is to read. */
size_t transport_waiting_bytes(const struct transport *transport);

bool transport_is_established(const struct transport *transport);

/* The descriptor says nothing of input that has been decrypted and not yet read, nor of a handshake
 * that goes on, by a read, once the socket can be written to. */
bool transport_has_kept_input(const struct transport *transport);
bool transport_must_write_to_read(const struct transport *transport);

#endif
