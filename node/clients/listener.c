#include "node/clients/listener.h"

#include <errno.h>
#include <event2/listener.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>

#include "common/address.h"
#include "common/alloc.h"

enum {
    BACKLOG = 4096,
    PAUSE_US = 100000,
};

struct listener {
    struct connections *all;
    const struct protocol *protocol;
    struct evconnlistener *socket;
    struct event *pause;
    bool has_complained;
};

static void on_accept(struct evconnlistener *socket, evutil_socket_t descriptor,
                      struct sockaddr *address, int length, void *context)
{
    struct listener *listener = context;
    (void)socket, (void)address, (void)length;
    listener->has_complained = false;
    setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    connection_open(listener->all, listener->protocol, descriptor);
}

static void on_pause_end(evutil_socket_t descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    evconnlistener_enable(((struct listener *)context)->socket);
}

/* Out of descriptors, the port stays readable, and trying again at once would spin. */
static void on_error(struct evconnlistener *socket, void *context)
{
    struct listener *listener = context;
    if (!listener->has_complained)
        log_line(LOG_WARNING, "cannot accept client connections: %s", strerror(errno));
    listener->has_complained = true;
    evconnlistener_disable(socket);
    evtimer_add(listener->pause, (&(struct timeval){0, PAUSE_US}));
}

struct listener *listener_new(struct connections *all, const struct protocol *protocol,
                              const char *ip, unsigned port)
{
    struct sockaddr_storage address;
    socklen_t length = ip_to_sockaddr(ip, port, &address);
    struct listener *listener = must_calloc(1, sizeof *listener);
    listener->socket =
        evconnlistener_new_bind(all->base, on_accept, listener,
                                LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE,
                                BACKLOG, (struct sockaddr *)&address, (int)length);
    if (listener->socket == NULL) {
        free(listener);
        return NULL;
    }
    listener->all = all;
    listener->protocol = protocol;
    listener->pause = evtimer_new(all->base, on_pause_end, listener);
    evconnlistener_set_error_cb(listener->socket, on_error);
    return listener;
}

void listener_free(struct listener *listener)
{
    if (listener == NULL)
        return;
    evconnlistener_free(listener->socket);
    event_free(listener->pause);
    free(listener);
}
