#include "node/peers/zap.h"

#include <stdlib.h>
#include <zmq.h>

#include "common/alloc.h"
#include "common/sockets.h"
#include "node/peers/monitor.h"

/* The frames of a request, as in ZeroMQ's RFC 27. */
enum {
    FRAME_VERSION,
    FRAME_ID,
    FRAME_MECHANISM = 5,
    FRAME_KEY,
    FRAME_COUNT,
    FRAME_BYTES_MAX = 64,
};

struct zap {
    const struct secrets *secrets;
    void *socket;
    struct event *event;
};

/* Returns false when no request is waiting. */
static bool answer(struct zap *zap)
{
    char bytes[FRAME_COUNT][FRAME_BYTES_MAX];
    struct slice frames[FRAME_COUNT] = {{0}};
    for (int i = 0, has_more = 1; has_more; i++) {
        size_t room = i < FRAME_COUNT ? FRAME_BYTES_MAX : 0;
        int length = zmq_recv(zap->socket, bytes[i % FRAME_COUNT], room, ZMQ_DONTWAIT);
        if (length < 0)
            return false;
        if (i < FRAME_COUNT)
            frames[i] = (struct slice){bytes[i], MIN((size_t)length, room)};
        zmq_getsockopt(zap->socket, ZMQ_RCVMORE, &has_more, &(size_t){sizeof has_more});
    }
    bool admits = slice_equal(frames[FRAME_MECHANISM], slice_of("CURVE")) &&
                  secrets_admit(zap->secrets, frames[FRAME_KEY]);
    const struct slice none = slice_of("");
    const struct slice reply[] = {frames[FRAME_VERSION],
                                  frames[FRAME_ID],
                                  slice_of(admits ? "200" : "400"),
                                  none,
                                  none,
                                  none};
    for (size_t i = 0; i < COUNT_OF(reply); i++)
        zmq_send(zap->socket, reply[i].data, reply[i].length,
                 i + 1 < COUNT_OF(reply) ? ZMQ_SNDMORE : 0);
    return true;
}

static void on_readable(evutil_socket_t descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    while (answer(context))
        continue;
}

struct zap *zap_new(struct event_base *base, void *zmq_context, const struct secrets *secrets)
{
    void *socket = socket_open(zmq_context, ZMQ_REP, 1024);
    if (socket == NULL)
        return NULL;
    if (zmq_bind(socket, "inproc://zeromq.zap.01") != 0) {
        zmq_close(socket);
        return NULL;
    }
    struct zap *zap = must_malloc(sizeof *zap);
    *zap = (struct zap){secrets, socket, socket_watch(base, socket, on_readable, zap)};
    return zap;
}

void zap_free(struct zap *zap)
{
    if (zap == NULL)
        return;
    event_free(zap->event);
    zmq_close(zap->socket);
    free(zap);
}
