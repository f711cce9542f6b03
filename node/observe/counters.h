/* What node/clients counts as it works. It owns these structs, and the reports only read them. */
#ifndef HEARSAY_NODE_OBSERVE_COUNTERS_H
#define HEARSAY_NODE_OBSERVE_COUNTERS_H

#include <stddef.h>
#include <stdint.h>

/* Of requests that entered at this node, wherever they ran. */
struct request_counters {
    uint64_t commands; /* Redis and memcached commands */
    uint64_t failures; /* operations that the cluster could not run, such as for want of an owner */
    uint64_t slow_commands;
};

/* Of one kind of command. */
struct call_tally {
    uint64_t calls;
    uint64_t duration_ns;
};

/* Of Redis and memcached connections together. */
struct client_counters {
    size_t open;
    size_t limit; /* on `open` */
    uint64_t accepted;
    uint64_t refused;
    uint64_t received_bytes; /* these two leave out what TLS adds */
    uint64_t sent_bytes;
    uint64_t lagging_closed; /* for not keeping up with what is pushed to them */
    uint64_t unsure_closed;  /* subscribers, when a message may have been lost */
};

#endif
