#include "common/address.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <unistd.h>

#include "common/units.h"

socklen_t ip_to_sockaddr(const char *ip, unsigned port, struct sockaddr_storage *address)
{
    struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = htons((uint16_t)port)};
    struct sockaddr_in6 v6 = {.sin6_family = AF_INET6, .sin6_port = v4.sin_port};
    *address = (struct sockaddr_storage){0};
    if (inet_pton(AF_INET, ip, &v4.sin_addr) == 1) {
        memcpy(address, &v4, sizeof v4);
        return sizeof v4;
    }
    if (inet_pton(AF_INET6, ip, &v6.sin6_addr) == 1) {
        memcpy(address, &v6, sizeof v6);
        return sizeof v6;
    }
    return 0;
}

struct ip_text ip_from_sockaddr(const struct sockaddr *address)
{
    struct ip_text ip = {{0}};
    socklen_t length =
        address->sa_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);
    getnameinfo(address, length, ip.text, sizeof ip.text, NULL, 0, NI_NUMERICHOST);
    return ip;
}

bool host_is_numeric(const char *host)
{
    return ip_to_sockaddr(host, 0, &(struct sockaddr_storage){0}) != 0;
}

bool host_is_loopback(const char *host)
{
    return strcasecmp(host, "localhost") == 0 || strcmp(host, "::1") == 0 ||
           (host_is_numeric(host) && strncmp(host, "127.", 4) == 0);
}

bool host_is_wildcard(const char *host)
{
    return host_is_numeric(host) && host[strspn(host, "0.:")] == '\0';
}

const char *host_resolve(const char *host, struct ip_text *ip)
{
    struct addrinfo *found;
    int error = getaddrinfo(host, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (error != 0)
        return gai_strerror(error);
    const struct addrinfo *best = found;
    while (best->ai_family != AF_INET && best->ai_next != NULL)
        best = best->ai_next;
    if (best->ai_family != AF_INET)
        best = found;
    *ip = ip_from_sockaddr(best->ai_addr);
    freeaddrinfo(found);
    return NULL;
}

bool host_is_valid(const char *host)
{
    if (host_is_numeric(host))
        return true;
    size_t length = 0;
    while (isalnum((unsigned char)host[length]) ||
           (length > 0 && host[length] != '\0' && strchr("-._", host[length]) != NULL))
        length++;
    bool is_broken_number = strspn(host, "0123456789.") == length;
    return host[length] == '\0' && length <= HOST_BYTES_MAX && !is_broken_number;
}

const char *address_parse(const char *text, struct address *address)
{
    const char *host = text;
    size_t length = strcspn(text, ":");
    const char *rest = text + length;
    if (text[0] == '[' && (rest = strchr(text, ']')) != NULL) {
        host = text + 1;
        length = (size_t)(rest++ - host);
    } else if (rest == NULL || host_is_numeric(text)) {
        length = strlen(text);
        rest = "";
    }
    if (length > HOST_BYTES_MAX)
        return "the host is longer than 253 bytes";
    memcpy(address->host, host, length);
    address->host[length] = '\0';
    if (!host_is_valid(address->host))
        return "expected HOST:PORT, such as 127.0.0.1:7400";
    uint64_t port = DEFAULT_PORT;
    if (*rest != '\0' && (*rest != ':' || !parse_unsigned(slice_of(rest + 1), &port) || port == 0 ||
                          port > UINT16_MAX))
        return "expected HOST:PORT, with a port from 1 to 65535";
    address->port = (uint16_t)port;
    return NULL;
}

struct address_text address_format(const char *host, unsigned port)
{
    struct address_text out;
    snprintf(out.text, sizeof out.text, strchr(host, ':') != NULL ? "[%s]:%u" : "%s:%u", host,
             port);
    return out;
}

static int abandon(int descriptor)
{
    int error = errno;
    close(descriptor);
    errno = error;
    return -1;
}

int tcp_listen(const char *ip, unsigned port)
{
    enum {
        BACKLOG = 4096,
        /* A host that has vanished is given up three minutes after it was last heard. */
        KEEPALIVE_IDLE_S = 120,
        KEEPALIVE_INTERVAL_S = 20,
        KEEPALIVE_PROBES = 3,
    };
    struct sockaddr_storage address;
    socklen_t length = ip_to_sockaddr(ip, port, &address);
    int descriptor = socket(address.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (descriptor < 0)
        return -1;
    setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    if (address.ss_family == AF_INET6)
        setsockopt(descriptor, IPPROTO_IPV6, IPV6_V6ONLY, &(int){0}, sizeof(int));
    /* Accepted connections inherit these. */
    setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(descriptor, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    setsockopt(descriptor, IPPROTO_TCP, TCP_KEEPIDLE, &(int){KEEPALIVE_IDLE_S}, sizeof(int));
    setsockopt(descriptor, IPPROTO_TCP, TCP_KEEPINTVL, &(int){KEEPALIVE_INTERVAL_S}, sizeof(int));
    setsockopt(descriptor, IPPROTO_TCP, TCP_KEEPCNT, &(int){KEEPALIVE_PROBES}, sizeof(int));
    if (bind(descriptor, (struct sockaddr *)&address, length) != 0 ||
        listen(descriptor, BACKLOG) != 0)
        return abandon(descriptor);
    return descriptor;
}

int tcp_start_connecting(const char *ip, unsigned port)
{
    struct sockaddr_storage address;
    socklen_t length = ip_to_sockaddr(ip, port, &address);
    int descriptor = socket(address.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (descriptor < 0 || connect(descriptor, (struct sockaddr *)&address, length) == 0 ||
        errno == EINPROGRESS)
        return descriptor;
    return abandon(descriptor);
}

int tcp_outcome(int descriptor)
{
    int error = 0;
    getsockopt(descriptor, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    return error;
}
