/* The node's settings. One table gives each its flag, environment variable and config file key. */
#ifndef HEARSAY_NODE_SETTINGS_SETTINGS_H
#define HEARSAY_NODE_SETTINGS_SETTINGS_H

#include <stdio.h>

#include "cluster/membership/membership.h"
#include "node/settings/credentials.h"

struct text_list {
    char *at[SEEDS_MAX];
    size_t count;
};

/* Where others reach this node, which differs from where it listens if its ports are mapped. A port
 * that is off is 0, and so is a link port that is only known once it is open. */
struct published {
    char *host;
    int64_t port;
    int64_t redis_port;
    int64_t memcached_port;
    int64_t http_port;
    int64_t link_port;
};

enum eviction {
    EVICTION_OFF,
    EVICTION_ON,
    EVICTION_VOLATILE,
};

struct settings {
    char *bind;
    char *advertise;
    uint64_t advertise_redis_port;
    uint64_t advertise_memcached_port;
    uint64_t advertise_link_port;
    uint64_t port;
    uint64_t redis_port;
    uint64_t memcached_port;
    uint64_t http_port;
    uint64_t link_port;
    struct text_list join;
    char *name;
    char *cluster;
    uint64_t weight;
    char *zone;
    uint64_t copies;
    char *ack;
    uint64_t min_members;
    char *hash;
    uint64_t points;
    uint64_t memory;
    uint8_t eviction; /* enum eviction */
    uint64_t max_value;
    uint64_t max_clients;
    char *secret_file; /* these four are "" for none */
    char *password_file;
    char *tls_cert;
    char *tls_key;
    bool insecure;
    char *redis_scope;
    bool atomic_multi;
    bool strict_multi;
    uint64_t script_timeout_ms;
    uint64_t drain_ms;
    uint64_t slowlog_us;

    struct published published;
    char *address; /* its host and port */
    bool is_http_port_given;
    bool has_links; /* if so, a `link_port` of 0 stands for any that is free */
    struct credentials *credentials;
};

enum settings_outcome {
    SETTINGS_RUN,
    SETTINGS_DONE, /* --help, --version or --check */
    SETTINGS_BAD,  /* and standard error says why */
};

/* Call settings_free() whatever the outcome. */
enum settings_outcome settings_load(struct settings *settings, int argc, char **argv);
void settings_free(struct settings *settings);

#endif
