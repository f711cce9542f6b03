#include "node/peers/dns.h"

#include <ares.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <sys/stat.h>

#include "common/alloc.h"

enum {
    FIRST_TIMEOUT_MS = 1000, /* c-ares doubles it each time that it has tried all the servers */
    TRIES = 3,
    UDP_ANSWER_BYTES = 1232, /* no path fragments this; a longer answer comes by TCP */
};

/* One of c-ares's sockets. */
struct watch {
    LIST_ENTRY(watch) link;
    struct event *event;
};

struct question {
    dns_handler *handler;
    void *context;
};

struct dns {
    struct event_base *base;
    ares_channel channel;
    struct event *timer;
    LIST_HEAD(, watch) watches;
    struct stat configuration; /* as it was just before c-ares read it */
};

static void set_timer(struct dns *dns)
{
    struct timeval wait;
    if (ares_timeout(dns->channel, NULL, &wait) != NULL)
        evtimer_add(dns->timer, &wait);
    else
        evtimer_del(dns->timer);
}

/* For the timer as well as the sockets. */
static void on_event(evutil_socket_t descriptor, short what, void *context)
{
    struct dns *dns = context;
    ares_process_fd(dns->channel, what & EV_READ ? descriptor : ARES_SOCKET_BAD,
                    what & EV_WRITE ? descriptor : ARES_SOCKET_BAD);
    set_timer(dns);
}

static void on_socket_state(void *context, ares_socket_t descriptor, int reads, int writes)
{
    struct dns *dns = context;
    struct watch *watch = LIST_FIRST(&dns->watches);
    while (watch != NULL && event_get_fd(watch->event) != descriptor)
        watch = LIST_NEXT(watch, link);
    if (watch != NULL) {
        LIST_REMOVE(watch, link);
        event_free(watch->event);
        free(watch);
    }
    if (!reads && !writes)
        return;
    short what = (short)(EV_PERSIST | (reads ? EV_READ : 0) | (writes ? EV_WRITE : 0));
    watch = must_malloc(sizeof *watch);
    watch->event = event_new(dns->base, descriptor, what, on_event, dns);
    event_add(watch->event, NULL);
    LIST_INSERT_HEAD(&dns->watches, watch, link);
}

/* All zeroes if there is no such file. */
static struct stat stat_configuration(void)
{
    struct stat status;
    return stat("/etc/resolv.conf", &status) == 0 ? status : (struct stat){0};
}

struct dns *dns_new(struct event_base *base, const char **failure)
{
    struct dns *dns = must_malloc(sizeof *dns);
    *dns = (struct dns){.base = base, .configuration = stat_configuration()};
    struct ares_options options = {.flags = ARES_FLAG_EDNS,
                                   .ednspsz = UDP_ANSWER_BYTES,
                                   .timeout = FIRST_TIMEOUT_MS,
                                   .tries = TRIES,
                                   .sock_state_cb = on_socket_state,
                                   .sock_state_cb_data = dns};
    int status = ares_init_options(&dns->channel, &options,
                                   ARES_OPT_FLAGS | ARES_OPT_EDNSPSZ | ARES_OPT_TIMEOUTMS |
                                       ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB);
    if (status != ARES_SUCCESS) {
        *failure = ares_strerror(status);
        free(dns);
        return NULL;
    }
    dns->timer = evtimer_new(base, on_event, dns);
    return dns;
}

void dns_free(struct dns *dns)
{
    if (dns == NULL)
        return;
    ares_destroy(dns->channel);
    event_free(dns->timer);
    free(dns);
}

bool dns_is_outdated(const struct dns *dns)
{
    const struct stat *then = &dns->configuration;
    struct stat now = stat_configuration();
    return now.st_dev != then->st_dev || now.st_ino != then->st_ino ||
           now.st_size != then->st_size || now.st_ctim.tv_sec != then->st_ctim.tv_sec ||
           now.st_ctim.tv_nsec != then->st_ctim.tv_nsec;
}

static void deliver(const struct question *question, const struct ares_addrinfo_node *first)
{
    struct ip_text *ips = NULL;
    size_t count = 0;
    size_t capacity = 0;
    for (const struct ares_addrinfo_node *each = first; each != NULL; each = each->ai_next) {
        ips = must_grow(ips, count, &capacity, sizeof *ips);
        ips[count++] = ip_from_sockaddr(each->ai_addr);
    }
    question->handler(question->context, count > 0 ? NULL : ares_strerror(ARES_ENODATA), ips,
                      count);
}

static void on_answer(void *context, int status, int timeouts, struct ares_addrinfo *found)
{
    (void)timeouts;
    struct question *question = context;
    if (status == ARES_SUCCESS)
        deliver(question, found->nodes);
    else if (status != ARES_EDESTRUCTION)
        question->handler(question->context, ares_strerror(status), NULL, 0);
    if (found != NULL)
        ares_freeaddrinfo(found);
    free(question);
}

void dns_ask(struct dns *dns, const char *host, dns_handler *handler, void *context)
{
    struct question *question = must_malloc(sizeof *question);
    *question = (struct question){handler, context};
    /* To sort the addresses, c-ares would open a socket for each. */
    struct ares_addrinfo_hints hints = {.ai_flags = ARES_AI_NOSORT, .ai_family = AF_UNSPEC};
    ares_getaddrinfo(dns->channel, host, NULL, &hints, on_answer, question);
    set_timer(dns);
}
