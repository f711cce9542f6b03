#include "node/peers/link.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "node/peers/psk.h"
#include "node/sockets/transport.h"

enum {
    LENGTH_BYTES = 4,
    GREETING_BYTES_MAX = 512,
    QUEUE_BYTES_MAX = 2 * PACKET_BYTES_MAX, /* a stream's window keeps it well below this */
    /* A link that stops carrying gives way to ZeroMQ long before a member is given up. */
    UNACKNOWLEDGED_MS = 1000,
    KEEPALIVE_S = 30, /* so that firewalls do not forget an idle one */
};

struct link {
    struct link_site *site;
    struct transport transport;
    struct event *readable;
    struct event *writable;
    struct job reading;
    struct buffer in; /* the start of a packet whose end has yet to come */
    struct buffer out;
    uint64_t dialled; /* the boot id that is expected at the other end; 0 if that end dialled */
    bool is_open;
    bool is_blocked; /* `writable` is waiting */
    bool is_broken;
};

void link_break(struct link *link)
{
    link->is_broken = true;
    event_active(link->readable, EV_READ, 0);
}

static void set_blocked(struct link *link, bool is_blocked)
{
    if (is_blocked && !link->is_blocked)
        event_add(link->writable, NULL);
    else if (!is_blocked && link->is_blocked)
        event_del(link->writable);
    link->is_blocked = is_blocked;
}

static void flush(struct link *link)
{
    ssize_t written = transport_write(&link->transport, buffer_slice(&link->out));
    if (written > 0)
        buffer_consume(&link->out, (size_t)written);
    else if (errno != EAGAIN && errno != EINTR)
        link_break(link);
    bool waits_for_handshake = !transport_is_established(&link->transport) &&
                               !transport_must_write_to_read(&link->transport);
    set_blocked(link, buffer_length(&link->out) > 0 && !waits_for_handshake && !link->is_broken);
}

void link_send(struct link *link, struct slice head, struct slice body)
{
    if (link->is_broken || buffer_length(&link->out) > QUEUE_BYTES_MAX)
        return;
    uint32_t length = htonl((uint32_t)(head.length + body.length));
    buffer_append(&link->out, &length, LENGTH_BYTES);
    buffer_add(&link->out, head);
    buffer_add(&link->out, body);
    if (!link->is_blocked)
        flush(link);
}

static void greet(struct link *link, uint64_t boot)
{
    struct buffer head = {0};
    packet_write_header(&head, &(struct packet){.kind = PACKET_LINK,
                                                .version = WIRE_VERSION,
                                                .from = link->site->boot,
                                                .to = boot});
    link_send(link, buffer_slice(&head), slice_of(""));
    buffer_free(&head);
}

static bool take_greeting(struct link *link, const struct packet *packet)
{
    struct link_site *site = link->site;
    if (packet->kind != PACKET_LINK || packet->version != WIRE_VERSION ||
        packet->to != site->boot || (link->dialled != 0 && packet->from != link->dialled) ||
        !site->on_greeting(site->context, link, packet->from))
        return false;
    link->is_open = true;
    if (link->transport.tls != NULL) {
        BIO_set_callback_ex(SSL_get_rbio(link->transport.tls), NULL);
        SSL_set_read_ahead(link->transport.tls, 1);
    }
    if (link->dialled == 0)
        greet(link, packet->from);
    return true;
}

static bool take_packet(struct link *link, struct slice bytes)
{
    struct packet packet;
    if (!packet_read(bytes, &packet))
        return false;
    if (!link->is_open)
        return take_greeting(link, &packet);
    if (packet.kind != PACKET_REQUESTS) /* the CLI's, which can be answered only by ZeroMQ */
        link->site->on_packet(link->site->context, &packet, bytes);
    return true;
}

/* Takes the whole packets at the front of `input`, and returns how many bytes they were. */
static size_t take_packets(struct link *link, struct slice input)
{
    struct slice rest = input;
    while (rest.length >= LENGTH_BYTES && !link->is_broken) {
        uint32_t length;
        memcpy(&length, rest.data, LENGTH_BYTES);
        length = ntohl(length);
        link->is_broken = length > (link->is_open ? PACKET_BYTES_MAX : GREETING_BYTES_MAX);
        if (link->is_broken || rest.length - LENGTH_BYTES < length)
            break;
        if (!take_packet(link, (struct slice){rest.data + LENGTH_BYTES, length}))
            link->is_broken = true;
        rest = slice_from(rest, LENGTH_BYTES + length);
    }
    return input.length - rest.length;
}

/* Returns whether there was anything to read. */
static bool read_once(struct link *link)
{
    size_t room = link->is_open ? LINK_READ_BYTES : LENGTH_BYTES + GREETING_BYTES_MAX;
    bool continues = buffer_length(&link->in) > 0;
    char *to = continues ? buffer_reserve(&link->in, room) : link->site->input;
    ssize_t length = transport_read(&link->transport, to, room);
    if (length <= 0) {
        link->is_broken |= length == 0 || (errno != EAGAIN && errno != EINTR);
        return false;
    }
    if (continues) {
        buffer_commit(&link->in, (size_t)length);
        buffer_consume(&link->in, take_packets(link, buffer_slice(&link->in)));
    } else {
        struct slice input = {to, (size_t)length};
        buffer_add(&link->in, slice_from(input, take_packets(link, input)));
    }
    return true;
}

static void read_all(struct job *job)
{
    struct link *link = CONTAINER_OF(job, struct link, reading);
    SSL *tls = link->transport.tls;
    /* The descriptor says nothing of what TLS has read ahead. */
    while (!link->is_broken && read_once(link) && tls != NULL && SSL_has_pending(tls))
        continue;
    if (link->is_broken)
        link->site->on_end(link->site->context, link);
    else if (buffer_length(&link->out) > 0 && !link->is_blocked)
        flush(link);
}

static void on_readable(evutil_socket_t descriptor, short what, void *context)
{
    struct link *link = context;
    (void)descriptor, (void)what;
    time_slice_offer(link->is_open ? &link->site->reads : &link->site->greetings, &link->reading);
}

static void on_writable(evutil_socket_t descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    flush(context);
}

/* OpenSSL would otherwise take in a handshake message of over 100 KB. */
static long ration_stranger(BIO *socket, int operation, const char *data, size_t length, int number,
                            long long_number, int outcome,
                            size_t *done) /* NOLINT(readability-non-const-parameter): OpenSSL's */
{
    (void)data, (void)number, (void)long_number, (void)done;
    if (operation != BIO_CB_READ || BIO_number_read(socket) + length <= LINK_STRANGER_BYTES_MAX)
        return outcome;
    BIO_clear_retry_flags(socket);
    return -1;
}

struct link *link_accept(struct link_site *site, int descriptor)
{
    struct link *link = must_malloc(sizeof *link);
    *link =
        (struct link){site,
                      transport_open(descriptor, site->tls),
                      event_new(site->base, descriptor, EV_READ | EV_PERSIST, on_readable, link),
                      event_new(site->base, descriptor, EV_WRITE | EV_PERSIST, on_writable, link),
                      {read_all}};
    if (link->readable == NULL || link->writable == NULL || event_add(link->readable, NULL) != 0)
        out_of_memory(sizeof *link);
    link->transport.is_quiet = true;
    if (site->tls != NULL)
        BIO_set_callback_ex(SSL_get_rbio(link->transport.tls), ration_stranger);
    setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(descriptor, IPPROTO_TCP, TCP_USER_TIMEOUT, &(int){UNACKNOWLEDGED_MS}, sizeof(int));
    setsockopt(descriptor, IPPROTO_TCP, TCP_KEEPIDLE, &(int){KEEPALIVE_S}, sizeof(int));
    setsockopt(descriptor, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    return link;
}

struct link *link_dial(struct link_site *site, int descriptor, uint64_t boot, size_t attempt)
{
    struct link *link = link_accept(site, descriptor);
    link->dialled = boot;
    if (site->tls != NULL)
        psk_present(link->transport.tls, attempt);
    set_blocked(link, true);
    greet(link, boot);
    return link;
}

void link_free(struct link *link)
{
    job_cancel(&link->reading);
    event_free(link->readable);
    event_free(link->writable);
    transport_close(&link->transport);
    buffer_free(&link->in);
    buffer_free(&link->out);
    free(link);
}

size_t link_socket_bytes(const struct link *link)
{
    return transport_memory(&link->transport).bytes;
}

void link_trim(struct link *link)
{
    buffer_trim(&link->in);
    buffer_trim(&link->out);
    if (link->transport.tls != NULL && link->is_open && !SSL_has_pending(link->transport.tls))
        SSL_free_buffers(link->transport.tls);
}
