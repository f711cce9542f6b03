/* The event loop. In each turn: read what is ready and run what can run, each within its slice of
 * time, send one batch to each peer, then write to each client once. */
#include "node/node.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "common/alloc.h"
#include "node/limits/pace.h"

enum {
    STOP_PATIENCE_MS = 1000, /* with a client that is slow to take its last replies */
    CRONS_PER_SECOND = 1000 / CRON_MS,
};

static void on_signal(evutil_socket_t number, short what, void *context)
{
    struct node *node = context;
    (void)what;
    if (node->is_signalled) {
        log_line(LOG_WARNING, "a second signal: exiting without handing over");
        _Exit(128 + number);
    }
    node->is_signalled = node->wants_to_leave = true;
}

static void on_hangup(evutil_socket_t number, short what, void *context)
{
    (void)number, (void)what;
    node_reload(context);
}

static void on_alarm(evutil_socket_t descriptor, short what, void *context)
{
    (void)what;
    if (read(descriptor, &(uint64_t){0}, sizeof(uint64_t)) > 0)
        ((struct node *)context)->alarm_ms = 0;
}

static void set_alarm(struct node *node, uint64_t now_ms, uint64_t wait_ms)
{
    if (node->alarm_ms != 0 && node->alarm_ms <= now_ms + wait_ms)
        return;
    node->alarm_ms = now_ms + wait_ms;
    struct itimerspec when = {
        .it_value = {(time_t)(wait_ms / 1000), (long)(wait_ms % 1000) * 1000000}};
    timerfd_settime(event_get_fd(node->alarm), 0, &when, NULL);
}

/* With a timer of libevent's, the kernel would set and cancel one around every wait for input. */
static void open_alarm(struct node *node)
{
    int descriptor = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    node->alarm = event_new(node->base, descriptor, EV_READ | EV_PERSIST, on_alarm, node);
    if (descriptor < 0 || node->alarm == NULL || event_add(node->alarm, NULL) != 0)
        out_of_memory(0);
}

static void close_alarm(struct node *node)
{
    int descriptor = event_get_fd(node->alarm);
    event_free(node->alarm);
    close(descriptor);
}

static void run_cron(struct node *node, uint64_t now_ms)
{
    node->cron_ms = now_ms + CRON_MS;
    node->store_has_work = true;
    redis_cron(node->redis);
    connections_cron(&node->connections);
    node->link_socket_bytes = node->links != NULL ? links_socket_bytes(node->links) : 0;
    ceiling_measure(&node->ceiling);
    node->pipelines.budget_bytes = ceiling_client_bytes(&node->ceiling);
    control_resume(&node->control);
    http_resume(node->http);
    if (node->links != NULL)
        links_tick(node->links);
    if (++node->cron_count % CRONS_PER_SECOND == 0) {
        if (dialer_maintain(node->dialer))
            ceiling_expect_freeing(&node->ceiling);
        descriptors_maintain(&node->descriptors);
    }
}

/* Returns true while a load balancer is being given time to notice. */
static bool drain(struct node *node, uint64_t now_ms)
{
    if (!node->is_draining && node->settings->drain_ms > 0) {
        log_line(LOG_INFO, "failing the probes, and serving for another %.3g s before leaving",
                 (double)node->settings->drain_ms / 1000);
        node->is_draining = true;
        node->drained_ms = now_ms + node->settings->drain_ms;
    }
    return now_ms < node->drained_ms;
}

/* Clients are served for as long as the handoff lasts, and get the replies that they are owed. */
static void leave(struct node *node)
{
    struct cluster *cluster = node->keyspace.cluster;
    cluster_leave(cluster);
    if (!node->pipelines.is_stopping && cluster_is_drained(cluster)) {
        node->pipelines.is_stopping = true;
        node->stop_ms = cluster_now_ms(cluster) + STOP_PATIENCE_MS;
        node_stop_listening(node);
    }
    if (node->pipelines.is_stopping &&
        (node->pipelines.busy_count == 0 || cluster_now_ms(cluster) >= node->stop_ms))
        cluster_depart(cluster);
}

/* Returns how long the loop may sleep. */
static uint64_t take_turn(struct node *node)
{
    struct keyspace *keyspace = &node->keyspace;
    pipelines_tick(&node->pipelines);
    inbox_drain(node->inbox);
    bool has_input = node->links != NULL && links_catch_up(node->links);
    has_input |= connections_catch_up(&node->connections);
    uint64_t now_ms = cluster_now_ms(keyspace->cluster);
    if (now_ms >= node->cron_ms)
        run_cron(node, now_ms);
    /* Before, so that clients get the replies in this turn, and after, for what they start. */
    coordinator_turn(node->coordinator);
    pipelines_run(&node->pipelines);
    coordinator_turn(node->coordinator);
    if (node->wants_to_leave && !drain(node, now_ms))
        leave(node);
    node->ceiling.socket_bytes = node->connections.socket_bytes + node->link_socket_bytes;
    ceiling_make_room(&node->ceiling, messaging_bytes_wanted(keyspace->messaging));
    ceiling_apply(&node->ceiling);
    if (node->store_has_work || store_is_pressed(keyspace->store))
        node->store_has_work = store_maintain(keyspace->store);
    uint64_t wait_ms = cluster_turn(keyspace->cluster);
    pipelines_end_turn(&node->pipelines);
    redis_turn(node->redis);
    uint64_t clients_wait_ms = connections_resume(&node->connections);
    uint64_t coordinator_ms = coordinator_wait_ms(node->coordinator);
    wait_ms = MIN(wait_ms, MIN(clients_wait_ms, coordinator_ms));
    timings_end_turn(&node->pipelines.timings);

    bool has_work = node->store_has_work || has_input || inbox_may_have_more(node->inbox) ||
                    pipelines_have_work(&node->pipelines);
    return has_work ? 0 : MIN(wait_ms, node->wants_to_leave ? 5 : CRON_MS);
}

bool node_run(struct node *node)
{
    struct cluster *cluster = node->keyspace.cluster;
    struct event *signals[] = {evsignal_new(node->base, SIGTERM, on_signal, node),
                               evsignal_new(node->base, SIGINT, on_signal, node),
                               evsignal_new(node->base, SIGHUP, on_hangup, node)};
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        evsignal_add(signals[i], NULL);
    open_alarm(node);

    const char *failure = NULL;
    for (;;) {
        uint64_t wait_ms = take_turn(node);
        if (cluster_has_left(cluster))
            break;
        if (failure == NULL &&
            (failure = membership_failure(cluster_membership(cluster))) != NULL) {
            complain("cannot stay in the cluster: %s", failure);
            node->wants_to_leave = true;
        }
        if (wait_ms > 0)
            set_alarm(node, cluster_now_ms(cluster), wait_ms);
        event_base_loop(node->base, wait_ms > 0 ? EVLOOP_ONCE : EVLOOP_ONCE | EVLOOP_NONBLOCK);
    }
    log_line(LOG_INFO, "%s has left the cluster", node->settings->name);
    close_alarm(node);
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        event_free(signals[i]);
    /* Freeing those restored the default action, which would spoil the exit status now. */
    signal(SIGTERM, SIG_IGN);
    signal(SIGINT, SIG_IGN);
    return failure == NULL;
}
