/* The record of the local cluster, kept in $HEARSAY_HOME beside its logs:
 *
 *     {"port": 7400, "flags": [...], "secret_file": "...", (and the other files)
 *      "nodes": [{"name", "address", "pid", "birth"}]}
 */
#ifndef HEARSAY_CLI_LOCAL_HOME_H
#define HEARSAY_CLI_LOCAL_HOME_H

#include <jansson.h>

#include "cli/local/process.h"

struct home {
    char *path;
    json_t *record; /* empty when there is no cluster */
    int lock;
};

/* Creates the folder and locks it against other commands. Complains when false; close it anyway. */
bool home_open(struct home *home);
bool home_save(const struct home *home);
void home_close(struct home *home);

/* A file in the folder, which the caller frees. */
char *home_file(const struct home *home, const char *name, const char *suffix);

json_t *home_nodes(const struct home *home);
struct process home_process(const json_t *node);
bool home_is_up(const json_t *node);

/* The path of a file in the folder, which is made if need be; or NULL. The caller frees it. */
char *home_find_file(const char *name);

/* The local cluster's, if the node at `address` is running in it, or any is for NULL. The caller
 * frees it. Takes no lock. */
char *home_secret_file(const char *address);

/* Of the nodes that are running, as an array that the caller owns. Takes no lock. */
json_t *home_live_addresses(void);

#endif
