/* The tables of the ordinary commands, one at the end of each file here. redis.c registers them. */
#ifndef HEARSAY_NODE_REDIS_COMMANDS_TABLES_H
#define HEARSAY_NODE_REDIS_COMMANDS_TABLES_H

#include "node/redis/session/command.h"

extern const struct command string_commands[], hash_commands[], key_commands[], expiry_commands[],
    server_commands[], client_commands[], catalogue_commands[], info_commands[], cluster_commands[];

extern const struct command bit_commands[], lcs_commands[], object_commands[], pubsub_commands[],
    tracking_commands[], diagnosis_commands[];

extern const struct command set_commands[], sorted_set_commands[], list_commands[], span_commands[],
    combining_commands[], sort_commands[];

#endif
