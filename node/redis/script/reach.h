/* Telling from a script's text that it uses no keys but those that it declares. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_REACH_H
#define HEARSAY_NODE_REDIS_SCRIPT_REACH_H

#include "common/slice.h"

/* True if each key in each call is KEYS[...], unpack(KEYS), or a local that stands for one of those
 * and nothing else. False where that is not plain to see, and for a script that publishes. */
bool script_keeps_to_its_keys(struct slice body);

#endif
