#include "node/sockets/listener.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/address.h"
#include "common/alloc.h"
#include "common/log.h"
#include "node/limits/pace.h"

enum {
    PAUSE_US = 100000
};

struct listener {
    struct listener_options options;
    struct event *readable;
    struct event *pause;
    uint64_t complained_ms;
};

static void on_pause_end(evutil_socket_t descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    event_add(((struct listener *)context)->readable, NULL);
}

/* The port stays readable, and trying again at once with nothing changed would spin. */
static void on_error(struct listener *listener)
{
    if ((errno == EMFILE || errno == ENFILE) && descriptors_run_out(listener->options.descriptors))
        return;
    if (log_is_due(&listener->complained_ms))
        log_line(LOG_WARNING, "cannot accept connections: %s", strerror(errno));
    event_del(listener->readable);
    evtimer_add(listener->pause, (&(struct timeval){0, PAUSE_US}));
}

/* libevent's own listener would accept for as long as any are waiting. */
static void on_readable(evutil_socket_t descriptor, short what, void *context)
{
    struct listener *listener = context;
    (void)what;
    for (unsigned count = 0; count < ACCEPTS_PER_TURN; count++) {
        int accepted = accept4(descriptor, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (accepted < 0) {
            if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED)
                on_error(listener);
            return;
        }
        listener->options.on_accept(listener->options.context, accepted);
    }
}

struct listener *listener_new(struct listener_options options)
{
    int descriptor = tcp_listen(options.ip, options.port);
    if (descriptor < 0)
        return NULL;
    struct listener *listener = must_malloc(sizeof *listener);
    *listener = (struct listener){
        options, event_new(options.base, descriptor, EV_READ | EV_PERSIST, on_readable, listener),
        evtimer_new(options.base, on_pause_end, listener)};
    if (listener->readable == NULL || listener->pause == NULL ||
        event_add(listener->readable, NULL) != 0)
        out_of_memory(sizeof *listener);
    return listener;
}

void listener_free(struct listener *listener)
{
    if (listener == NULL)
        return;
    int descriptor = event_get_fd(listener->readable);
    event_free(listener->readable);
    close(descriptor);
    event_free(listener->pause);
    free(listener);
}

uint16_t listener_port(const struct listener *listener)
{
    /* The port is at the same place in both families. */
    struct sockaddr_in6 address = {0};
    getsockname(event_get_fd(listener->readable), (struct sockaddr *)&address,
                &(socklen_t){sizeof address});
    return ntohs(address.sin6_port);
}
