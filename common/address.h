/* A node's address: HOST:PORT, with an IPv6 host in brackets. */
#ifndef HEARSAY_COMMON_ADDRESS_H
#define HEARSAY_COMMON_ADDRESS_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/socket.h>

enum {
    DEFAULT_PORT = 7400,
    HOST_BYTES_MAX = 253,
    ADDRESS_BYTES_MAX = HOST_BYTES_MAX + 8,
    HOST_IPS_MAX = 1000, /* that are used of one name */
};

struct address {
    char host[HOST_BYTES_MAX + 1]; /* without brackets */
    uint16_t port;
};

struct address_text {
    char text[ADDRESS_BYTES_MAX + 1];
};

/* A host alone gets DEFAULT_PORT. Returns NULL, or what is wrong with `text`. */
const char *address_parse(const char *text, struct address *address);

struct address_text address_format(const char *host, unsigned port);

bool host_is_valid(const char *host);

/* Whether `host` is an IP address, which needs no look-up. */
bool host_is_numeric(const char *host);

bool host_is_loopback(const char *host);

/* 0.0.0.0 or :: */
bool host_is_wildcard(const char *host);

struct ip_text {
    char text[46];
};

/* Looks a name up, blocking, and prefers IPv4. Returns NULL, or why it failed. */
const char *host_resolve(const char *host, struct ip_text *ip);

/* Returns the address's length, or 0 when `ip` is not numeric. */
socklen_t ip_to_sockaddr(const char *ip, unsigned port, struct sockaddr_storage *address);
struct ip_text ip_from_sockaddr(const struct sockaddr *address);

/* Starts a TCP connection without waiting. Returns its descriptor, or -1 with errno set. Once that
 * is writable, tcp_outcome() gives 0 or the errno. */
int tcp_start_connecting(const char *ip, unsigned port);
int tcp_outcome(int descriptor);

/* A listening socket that does not block, or -1 with errno set. */
int tcp_listen(const char *ip, unsigned port);

#endif
