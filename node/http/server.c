/* libevent 2.1 neither counts its HTTP connections nor limits how long a request may take to
 * arrive, so each is tracked here as a client. */
#include "node/http/server.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/listener.h>
#include <openssl/ssl.h>
#include <stdlib.h>

#include "common/address.h"
#include "common/alloc.h"

enum {
    CLIENTS_MAX = 64,
    REQUEST_BYTES_MAX = 16 << 10,
    IDLE_S = 120,
};

struct client {
    TAILQ_ENTRY(client) link;
    struct http *http;
    struct bufferevent *stream;
    struct evhttp_connection *connection; /* NULL for a moment, until libevent has made it */
    struct event *timer;
    bool is_unauthenticated; /* it has made no request, or none with the password */
    bool is_turned_away;
};

struct http {
    struct descriptors *descriptors;
    struct evhttp *server;
    struct evconnlistener *listener;
    TAILQ_HEAD(, client) clients; /* by arrival or last trusted request, earliest first */
    size_t client_count;          /* less those that have been turned away */
    struct routes routes;
    char address[ADDRESS_BYTES_MAX + sizeof "https:///"];
};

/* libevent then frees it, once no request of its is waiting for the members. */
static void turn_away(struct client *client)
{
    client->http->client_count -= !client->is_turned_away;
    client->is_turned_away = true;
    shutdown(bufferevent_getfd(client->stream), SHUT_RDWR);
}

/* libevent has no limit on a chunk's first line, nor on what follows a request that is waiting. A
 * watermark would not do: at one, it calls its parser again for ever. */
static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *client)
{
    if (change->n_added == 0 || evbuffer_get_length(input) <= (size_t)REQUEST_BYTES_MAX * 2)
        return;
    turn_away(client);
    evbuffer_drain(input, evbuffer_get_length(input));
}

static void end_client(struct client *client)
{
    TAILQ_REMOVE(&client->http->clients, client, link);
    client->http->client_count -= !client->is_turned_away;
    event_free(client->timer);
    evbuffer_remove_cb(bufferevent_get_input(client->stream), on_input, client);
    bufferevent_decref(client->stream);
    free(client);
}

static void on_close(struct evhttp_connection *connection, void *client)
{
    (void)connection;
    end_client(client);
}

/* The oldest unauthenticated client goes, or else whoever has been idle longest, so a probe always
 * gets in. */
static void make_room(struct http *http, const struct client *newcomer)
{
    struct client *chosen = NULL;
    struct client *each;
    TAILQ_FOREACH (each, &http->clients, link) {
        if (each != newcomer && !each->is_turned_away &&
            (chosen == NULL || (each->is_unauthenticated && !chosen->is_unauthenticated)))
            chosen = each;
    }
    if (chosen != NULL)
        turn_away(chosen);
}

static void adopt(struct client *client)
{
    struct http *http = client->http;
    void *connection = NULL;
    bufferevent_getcb(client->stream, NULL, NULL, NULL, &connection);
    if ((client->connection = connection) == NULL) {
        end_client(client);
        return;
    }
    evhttp_connection_set_closecb(connection, on_close, client);
    evtimer_add(client->timer, (&(struct timeval){AUTH_TIMEOUT_MS / 1000, 0}));
    if (!descriptors_admit(http->descriptors, bufferevent_getfd(client->stream), CONNECTION_HTTP))
        turn_away(client);
    else if (http->client_count > CLIENTS_MAX)
        make_room(http, client);
}

static void on_timer(evutil_socket_t descriptor, short what, void *context)
{
    struct client *client = context;
    (void)descriptor, (void)what;
    http_resume(client->http);
    if (client->connection == NULL)
        adopt(client);
    else
        turn_away(client);
}

static struct bufferevent *on_accept(struct event_base *base, void *context)
{
    struct http *http = context;
    SSL_CTX *tls = http->routes.options.credentials->tls;
    struct client *client = must_malloc(sizeof *client);
    *client = (struct client){
        .http = http,
        .stream = tls != NULL ? bufferevent_openssl_socket_new(base, -1, SSL_new(tls),
                                                               BUFFEREVENT_SSL_ACCEPTING,
                                                               BEV_OPT_CLOSE_ON_FREE)
                              : bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE),
        .timer = evtimer_new(base, on_timer, client),
        .is_unauthenticated = true};
    if (client->stream == NULL || client->timer == NULL)
        out_of_memory(sizeof *client);
    bufferevent_incref(client->stream);
    evbuffer_add_cb(bufferevent_get_input(client->stream), on_input, client);
    event_active(client->timer, EV_TIMEOUT, 0);
    TAILQ_INSERT_TAIL(&http->clients, client, link);
    http->client_count++;
    /* Until its timer has run. libevent would otherwise accept for as long as any are waiting. */
    evconnlistener_disable(http->listener);
    return client->stream;
}

static void on_request(struct evhttp_request *request, void *context)
{
    struct http *http = context;
    struct client *client = TAILQ_FIRST(&http->clients);
    while (client != NULL && client->connection != evhttp_request_get_connection(request))
        client = TAILQ_NEXT(client, link);
    bool is_trusted = routes_trust(&http->routes, request);
    if (client != NULL && is_trusted) {
        client->is_unauthenticated = false;
        TAILQ_REMOVE(&http->clients, client, link);
        TAILQ_INSERT_TAIL(&http->clients, client, link);
        evtimer_add(client->timer, (&(struct timeval){IDLE_S, 0}));
    } else {
        evhttp_add_header(evhttp_request_get_output_headers(request), "Connection", "close");
    }
    routes_answer(&http->routes, request, is_trusted);
}

/* The port stays readable, and trying again at once would spin. */
static void on_error(struct evconnlistener *listener, void *context)
{
    (void)context;
    evconnlistener_disable(listener);
}

void http_resume(struct http *http)
{
    if (http != NULL)
        evconnlistener_enable(http->listener);
}

struct http *http_new(const struct http_options *options)
{
    int descriptor = tcp_listen(options->ip, options->port);
    if (descriptor < 0)
        return NULL;
    struct http *http = must_malloc(sizeof *http);
    *http = (struct http){options->descriptors, evhttp_new(options->base),
                          evconnlistener_new(options->base, NULL, NULL,
                                             LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0,
                                             descriptor),
                          .routes.options = options->routes};
    if (http->server == NULL || http->listener == NULL ||
        evhttp_bind_listener(http->server, http->listener) == NULL)
        out_of_memory(sizeof *http);
    TAILQ_INIT(&http->clients);
    snprintf(http->address, sizeof http->address, "http%s://%s/",
             options->routes.credentials->tls != NULL ? "s" : "", options->published.text);
    evconnlistener_set_error_cb(http->listener, on_error);
    evhttp_set_allowed_methods(http->server, UINT16_MAX);
    evhttp_set_max_headers_size(http->server, REQUEST_BYTES_MAX);
    evhttp_set_max_body_size(http->server, REQUEST_BYTES_MAX);
    evhttp_set_timeout(http->server, IDLE_S);
    evhttp_set_bevcb(http->server, on_accept, http);
    evhttp_set_gencb(http->server, on_request, http);
    return http;
}

const char *http_address(const struct http *http)
{
    return http->address;
}

void http_free(struct http *http)
{
    if (http == NULL)
        return;
    evhttp_free(http->server);
    for (struct client *client = TAILQ_FIRST(&http->clients), *next; client != NULL;
         client = next) {
        next = TAILQ_NEXT(client, link);
        end_client(client);
    }
    free(http);
}
