#include "node/http/routes.h"

#include <event2/buffer.h>
#include <openssl/evp.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/text.h"
#include "node/http/assets.h"
#include "node/observe/metrics.h"
#include "node/observe/status.h"
#include "node/observe/top.h"

enum {
    HTTP_UNAUTHORIZED = 401,
    WAITING_MAX = 64,
    LOGIN_BYTES_MAX = 2 * PASSWORD_BYTES_MAX,
};

static const char plain_text[] = "text/plain; charset=utf-8";

static void reply(struct evhttp_request *request, int code, const char *type, struct slice body)
{
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    evhttp_add_header(headers, "Content-Type", type);
    evhttp_add_header(headers, "Cache-Control", "no-store");
    evhttp_add_header(headers, "X-Content-Type-Options", "nosniff");
    evhttp_add_header(headers, "Content-Security-Policy", "default-src 'self'; img-src data:");
    if (evhttp_request_get_command(request) != EVHTTP_REQ_HEAD)
        evbuffer_add(evhttp_request_get_output_buffer(request), body.data, body.length);
    evhttp_send_reply(request, code, NULL, NULL);
}

static void say(struct evhttp_request *request, int code, const char *line)
{
    reply(request, code, plain_text, slice_of(line));
}

/* Basic authentication: a user's name, which may be any, a colon and the password, in base 64. */
bool routes_trust(struct routes *routes, struct evhttp_request *request)
{
    static const char scheme[] = "Basic ";
    struct credentials *credentials = routes->options.credentials;
    const char *header =
        evhttp_find_header(evhttp_request_get_input_headers(request), "Authorization");
    if (!credentials->has_password || header == NULL ||
        strncasecmp(header, scheme, strlen(scheme)) != 0)
        return !credentials->has_password;
    struct slice encoded = slice_of(header + strlen(scheme));
    char login[LOGIN_BYTES_MAX + 1] = {0};
    if (encoded.length > (size_t)LOGIN_BYTES_MAX / 3 * 4 ||
        EVP_DecodeBlock((uint8_t *)login, (const uint8_t *)encoded.data, (int)encoded.length) < 0)
        return false;
    const char *colon = strchr(login, ':');
    return colon != NULL && credentials_check(credentials, slice_of(colon + 1));
}

struct wait {
    struct routes *routes;
    struct evhttp_request *request;
};

/* Returns NULL, having replied, if too many are waiting. */
static struct wait *start_wait(struct routes *routes, struct evhttp_request *request)
{
    if (routes->waiting_count == WAITING_MAX) {
        say(request, HTTP_SERVUNAVAIL, "too many requests are waiting for the members\n");
        return NULL;
    }
    struct wait *wait = must_malloc(sizeof *wait);
    *wait = (struct wait){routes, request};
    routes->waiting_count++;
    return wait;
}

static void ask_members(struct routes *routes, struct evhttp_request *request, bool wants_arcs,
                        status_taker *take)
{
    struct wait *wait = start_wait(routes, request);
    if (wait != NULL)
        status_collect(routes->options.sources, wants_arcs, take, wait);
}

static struct wait end_wait(struct wait *wait)
{
    struct wait copy = *wait;
    wait->routes->waiting_count--;
    free(wait);
    return copy;
}

static void on_json(void *context, struct slice json)
{
    reply(end_wait(context).request, HTTP_OK, "application/json", json);
}

static void on_status(void *context, struct slice json, bool is_settled)
{
    (void)is_settled;
    on_json(context, json);
}

static void answer_status(struct routes *routes, struct evhttp_request *request)
{
    const char *query = evhttp_uri_get_query(evhttp_request_get_evhttp_uri(request));
    ask_members(routes, request, query != NULL && strcmp(query, "arcs") == 0, on_status);
}

static void answer_top(struct routes *routes, struct evhttp_request *request)
{
    struct wait *wait = start_wait(routes, request);
    if (wait != NULL)
        top_collect(routes->options.sources->keyspace, on_json, wait);
}

static void answer_metrics(struct routes *routes, struct evhttp_request *request)
{
    struct buffer text = {0};
    metrics_write(routes->options.sources, &text);
    reply(request, HTTP_OK, "text/plain; version=0.0.4; charset=utf-8", buffer_slice(&text));
    buffer_free(&text);
}

static const char draining[] = "this node is about to leave\n";

static void answer_health(struct routes *routes, struct evhttp_request *request)
{
    if (*routes->options.sources->is_draining)
        say(request, HTTP_SERVUNAVAIL, draining);
    else
        say(request, HTTP_OK, "ok\n");
}

static void on_verdict(void *context, struct slice json, bool is_settled)
{
    struct wait wait = end_wait(context);
    (void)json;
    wait.routes->has_seen_settled |= is_settled;
    say(wait.request, is_settled ? HTTP_OK : HTTP_SERVUNAVAIL,
        is_settled ? "ready\n" : "the cluster has not settled since this node joined\n");
}

/* A newcomer may hold all that it should while others still lack copies that the member it replaces
 * had. Its first "ready" is what lets the next one be stopped, so that waits for them too. */
static void answer_readiness(struct routes *routes, struct evhttp_request *request)
{
    const char *why = cluster_unreadiness(routes->options.sources->keyspace->cluster);
    if (*routes->options.sources->is_draining) {
        say(request, HTTP_SERVUNAVAIL, draining);
    } else if (why != NULL) {
        /* It may quote a peer. */
        struct buffer line = {0};
        text_escape(&line, slice_of(why));
        buffer_add_text(&line, "\n");
        say(request, HTTP_SERVUNAVAIL, buffer_text(&line));
        buffer_free(&line);
    } else if (routes->has_seen_settled) {
        say(request, HTTP_OK, "ready\n");
    } else {
        ask_members(routes, request, false, on_verdict);
    }
}

static const struct route {
    const char *path;
    void (*answer)(struct routes *routes, struct evhttp_request *request);
    bool is_open; /* without the password */
    const char *type;
    const unsigned char *asset;
} table[] = {
    {"/healthz", answer_health, true},
    {"/readyz", answer_readiness, true},
    {"/metrics", answer_metrics},
    {"/status", answer_status},
    {"/top", answer_top},
    {"/", .type = "text/html; charset=utf-8", dashboard_html},
    {"/dashboard.css", .type = "text/css; charset=utf-8", dashboard_css},
    {"/dashboard.js", .type = "text/javascript; charset=utf-8", dashboard_js},
};

void routes_answer(struct routes *routes, struct evhttp_request *request, bool is_trusted)
{
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    const struct route *route = NULL;
    for (size_t i = 0; path != NULL && i < COUNT_OF(table); i++) {
        if (strcmp(table[i].path, path) == 0)
            route = &table[i];
    }
    routes->options.update_clock(routes->options.context);
    if (!is_trusted && (route == NULL || !route->is_open)) {
        evhttp_add_header(headers, "WWW-Authenticate",
                          "Basic realm=\"Hearsay\", charset=\"UTF-8\"");
        say(request, HTTP_UNAUTHORIZED, "this needs the password, with any user name\n");
    } else if (route == NULL) {
        say(request, HTTP_NOTFOUND, "there are /, /status, /top, /metrics, /healthz and /readyz\n");
    } else if (!(evhttp_request_get_command(request) & (EVHTTP_REQ_GET | EVHTTP_REQ_HEAD))) {
        evhttp_add_header(headers, "Allow", "GET, HEAD");
        evhttp_add_header(headers, "Connection", "close");
        say(request, HTTP_BADMETHOD, "this port is read-only\n");
    } else if (route->answer != NULL) {
        route->answer(routes, request);
    } else {
        reply(request, HTTP_OK, route->type, slice_of((const char *)route->asset));
    }
}
