/* What the commands about the server and its connections share. */
#ifndef HEARSAY_NODE_REDIS_SERVER_H
#define HEARSAY_NODE_REDIS_SERVER_H

#include "node/redis/commands.h"

/* The Redis whose behaviour this port has. Clients choose their commands by it. */
#define REDIS_VERSION "7.0.15"

/* Names the connection, or with an empty name unnames it. On false it has replied with why not. */
bool client_set_name(struct redis_session *session, struct slice name);

#endif
