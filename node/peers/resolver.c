#include "node/peers/resolver.h"

#include <event2/dns.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "common/alloc.h"
#include "common/log.h"
#include "common/timing.h"

enum {
    FRESH_MS = 2000,
    UNUSED_MS = 60000,
};

struct name {
    LIST_ENTRY(name) link;
    char *host;
    struct host_ips ips;
    uint64_t asked_ms;
    bool is_asking;
    bool has_failed;
};

struct resolver {
    struct event_base *base;
    struct evdns_base *dns; /* made for the first name, since most clusters use none */
    LIST_HEAD(, name) names;
    struct host_ips numeric;
};

struct resolver *resolver_new(struct event_base *base)
{
    struct resolver *resolver = must_calloc(1, sizeof *resolver);
    resolver->base = base;
    return resolver;
}

static void forget(struct name *name)
{
    LIST_REMOVE(name, link);
    free(name->host);
    free(name);
}

void resolver_free(struct resolver *resolver)
{
    if (resolver->dns != NULL)
        evdns_base_free(resolver->dns, 0);
    for (struct name *name = LIST_FIRST(&resolver->names), *next; name != NULL; name = next) {
        next = LIST_NEXT(name, link);
        forget(name);
    }
    free(resolver);
}

static int compare_ips(const void *a, const void *b)
{
    int family = (strchr(a, ':') != NULL) - (strchr(b, ':') != NULL);
    return family != 0 ? family : strcmp(a, b);
}

/* A failed look-up keeps the last answer: the name server may be all that is down. */
static void on_answer(int error, struct evutil_addrinfo *found, void *context)
{
    struct name *name = context;
    name->is_asking = false;
    if (error != 0 && !name->has_failed)
        log_line(LOG_WARNING, "cannot look up %s: %s; still trying", name->host,
                 evutil_gai_strerror(error));
    name->has_failed = error != 0;
    if (error != 0)
        return;
    name->ips = (struct host_ips){0};
    for (const struct evutil_addrinfo *each = found; each != NULL; each = each->ai_next) {
        if (name->ips.count < HOST_IPS_MAX)
            name->ips.at[name->ips.count++] = ip_from_sockaddr(each->ai_addr);
    }
    qsort(name->ips.at, name->ips.count, sizeof *name->ips.at, compare_ips);
    evutil_freeaddrinfo(found);
}

static void ask(struct resolver *resolver, struct name *name)
{
    if (resolver->dns == NULL) {
        resolver->dns = evdns_base_new(resolver->base, 0);
        if (resolver->dns == NULL)
            out_of_memory(sizeof *resolver);
        evdns_base_resolv_conf_parse(resolver->dns, DNS_OPTIONS_ALL, "/etc/resolv.conf");
    } else {
        evdns_base_clear_host_addresses(resolver->dns);
        evdns_base_load_hosts(resolver->dns, "/etc/hosts");
    }
    name->is_asking = true;
    name->asked_ms = steady_ms();
    evdns_getaddrinfo(resolver->dns, name->host, NULL,
                      &(struct evutil_addrinfo){.ai_socktype = SOCK_STREAM}, on_answer, name);
}

static struct name *find(struct resolver *resolver, const char *host, uint64_t now_ms)
{
    for (struct name *name = LIST_FIRST(&resolver->names), *next; name != NULL; name = next) {
        next = LIST_NEXT(name, link);
        if (strcmp(name->host, host) == 0)
            return name;
        if (!name->is_asking && now_ms - name->asked_ms > UNUSED_MS)
            forget(name);
    }
    struct name *name = must_calloc(1, sizeof *name);
    name->host = must_strdup(host);
    LIST_INSERT_HEAD(&resolver->names, name, link);
    return name;
}

const struct host_ips *resolver_lookup(struct resolver *resolver, const char *host)
{
    struct sockaddr_storage address;
    if (ip_to_sockaddr(host, 0, &address) != 0) {
        resolver->numeric.at[0] = ip_from_sockaddr((struct sockaddr *)&address);
        resolver->numeric.count = 1;
        return &resolver->numeric;
    }
    uint64_t now_ms = steady_ms();
    struct name *name = find(resolver, host, now_ms);
    if (!name->is_asking && now_ms - name->asked_ms >= FRESH_MS)
        ask(resolver, name);
    return &name->ips;
}
