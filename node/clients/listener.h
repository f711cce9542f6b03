/* A listening TCP port for one client protocol. */
#ifndef HEARSAY_NODE_CLIENTS_LISTENER_H
#define HEARSAY_NODE_CLIENTS_LISTENER_H

#include "node/clients/connection.h"

struct listener;

/* Returns NULL, with errno set, when it cannot listen. */
struct listener *listener_new(struct connections *all, struct service service, const char *ip,
                              unsigned port);
void listener_free(struct listener *listener);

#endif
