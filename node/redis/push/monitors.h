/* Clients that have sent MONITOR. Each is pushed a line for every command of the node's other
 * clients, and is closed like any recipient if it falls too far behind. */
#ifndef HEARSAY_NODE_REDIS_PUSH_MONITORS_H
#define HEARSAY_NODE_REDIS_PUSH_MONITORS_H

#include "node/redis/push/recipient.h"

void monitors_set(struct recipient *recipient, bool is_monitor);

#endif
