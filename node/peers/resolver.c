#include "node/peers/resolver.h"

#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "common/alloc.h"
#include "common/log.h"
#include "common/timing.h"
#include "node/peers/dns.h"

enum {
    FRESH_MS = 2000,
    RETRY_MS = 500, /* for a name that has never had an answer */
    UNUSED_MS = 60000,
    CONFIGURATION_CHECK_MS = 1000,
};

struct name {
    LIST_ENTRY(name) link;
    char *host;
    struct host_ips ips;
    uint64_t asked_ms;
    bool is_asking;
    bool has_failed;
    bool is_cut_short;
};

struct resolver {
    struct event_base *base;
    struct dns *dns;     /* made for the first name, since most clusters use none */
    uint64_t checked_ms; /* when `dns` was last compared with /etc/resolv.conf */
    LIST_HEAD(, name) names;
    struct ip_text numeric_ip;
    struct host_ips numeric;
};

struct resolver *resolver_new(struct event_base *base)
{
    struct resolver *resolver = must_calloc(1, sizeof *resolver);
    resolver->base = base;
    resolver->numeric = (struct host_ips){&resolver->numeric_ip, 1};
    return resolver;
}

static void forget(struct name *name)
{
    LIST_REMOVE(name, link);
    free(name->ips.at);
    free(name->host);
    free(name);
}

void resolver_free(struct resolver *resolver)
{
    dns_free(resolver->dns);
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

static void sort_without_repeats(struct host_ips *ips)
{
    qsort(ips->at, ips->count, sizeof *ips->at, compare_ips);
    size_t kept = 0;
    for (size_t i = 0; i < ips->count; i++) {
        if (kept == 0 || compare_ips(&ips->at[kept - 1], &ips->at[i]) != 0)
            ips->at[kept++] = ips->at[i];
    }
    ips->count = kept;
}

/* A failed look-up keeps the last answer: the name server may be all that is down. */
static void on_answer(void *context, const char *failure, struct ip_text *ips, size_t count)
{
    struct name *name = context;
    name->is_asking = false;
    if (count == 0 && !name->has_failed)
        log_line(LOG_WARNING, "cannot look up %s: %s; still trying", name->host, failure);
    name->has_failed = count == 0;
    if (count == 0)
        return;
    free(name->ips.at);
    name->ips = (struct host_ips){ips, count};
    sort_without_repeats(&name->ips);
    if (name->ips.count > HOST_IPS_MAX && !name->is_cut_short)
        log_line(LOG_WARNING, "%s has %zu addresses; only %d of them are used", name->host,
                 name->ips.count, HOST_IPS_MAX);
    name->is_cut_short = name->ips.count > HOST_IPS_MAX;
    name->ips.count = MIN(name->ips.count, HOST_IPS_MAX);
}

static void ask(struct resolver *resolver, struct name *name, uint64_t now_ms)
{
    const char *failure = NULL;
    name->is_asking = true;
    name->asked_ms = now_ms;
    if (resolver->dns == NULL)
        resolver->dns = dns_new(resolver->base, &failure);
    if (resolver->dns == NULL)
        on_answer(name, failure, NULL, 0);
    else
        dns_ask(resolver->dns, name->host, on_answer, name);
}

/* Look-ups that are under way are dropped, since they may be waiting for a server that has gone. */
static void follow_configuration(struct resolver *resolver, uint64_t now_ms)
{
    if (resolver->dns == NULL || now_ms - resolver->checked_ms < CONFIGURATION_CHECK_MS)
        return;
    resolver->checked_ms = now_ms;
    if (!dns_is_outdated(resolver->dns))
        return;
    dns_free(resolver->dns);
    resolver->dns = NULL;
    for (struct name *name = LIST_FIRST(&resolver->names); name != NULL;
         name = LIST_NEXT(name, link))
        name->is_asking = false;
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
        resolver->numeric_ip = ip_from_sockaddr((struct sockaddr *)&address);
        return &resolver->numeric;
    }
    uint64_t now_ms = steady_ms();
    follow_configuration(resolver, now_ms);
    struct name *name = find(resolver, host, now_ms);
    if (!name->is_asking && now_ms - name->asked_ms >= (name->ips.count > 0 ? FRESH_MS : RETRY_MS))
        ask(resolver, name, now_ms);
    return &name->ips;
}
