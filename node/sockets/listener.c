#include "node/sockets/listener.h"

#include <errno.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <string.h>

#include "common/address.h"
#include "common/alloc.h"
#include "common/log.h"

enum {
    PAUSE_US = 100000
};

struct listener {
    struct listener_options options;
    struct evconnlistener *socket;
    struct event *pause;
    uint64_t complained_ms;
};

static void on_pause_end(evutil_socket_t descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    evconnlistener_enable(((struct listener *)context)->socket);
}

/* The port stays readable, and trying again at once with nothing changed would spin. */
static void on_error(struct evconnlistener *socket, void *context)
{
    struct listener *listener = context;
    if ((errno == EMFILE || errno == ENFILE) && descriptors_run_out(listener->options.descriptors))
        return;
    if (log_is_due(&listener->complained_ms))
        log_line(LOG_WARNING, "cannot accept connections: %s", strerror(errno));
    evconnlistener_disable(socket);
    evtimer_add(listener->pause, (&(struct timeval){0, PAUSE_US}));
}

static void on_accept(struct evconnlistener *socket, evutil_socket_t descriptor,
                      struct sockaddr *address, int length, void *context)
{
    struct listener *listener = context;
    (void)socket, (void)address, (void)length;
    listener->options.on_accept(listener->options.context, descriptor);
}

struct listener *listener_new(struct listener_options options)
{
    int descriptor = tcp_listen(options.ip, options.port);
    if (descriptor < 0)
        return NULL;
    struct listener *listener = must_malloc(sizeof *listener);
    *listener = (struct listener){options,
                                  evconnlistener_new(options.base, on_accept, listener,
                                                     LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC,
                                                     0, descriptor),
                                  evtimer_new(options.base, on_pause_end, listener)};
    if (listener->socket == NULL || listener->pause == NULL)
        out_of_memory(sizeof *listener);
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

uint16_t listener_port(const struct listener *listener)
{
    /* The port is at the same place in both families. */
    struct sockaddr_in6 address = {0};
    getsockname(evconnlistener_get_fd(listener->socket), (struct sockaddr *)&address,
                &(socklen_t){sizeof address});
    return ntohs(address.sin6_port);
}
