/* Sharing out the process's file descriptors. With none left, a listening port stays readable and
 * nobody waiting at it can be told so. New connections are therefore refused while some remain, and
 * a few are held back for refusing them with if the rest go all the same. */
#ifndef HEARSAY_NODE_LIMITS_DESCRIPTORS_H
#define HEARSAY_NODE_LIMITS_DESCRIPTORS_H

#include <stdbool.h>
#include <stddef.h>

enum {
    SPARE_DESCRIPTORS = 4
};

struct descriptors {
    size_t limit;
    int spares[SPARE_DESCRIPTORS];
    size_t spare_count;
    bool has_complained;
};

/* In rising order of importance. Each kind is refused while descriptors remain for those after
 * it, so that a flood of clients cannot cut the node off from probes or peers. What the node
 * opens itself may take them all. */
enum connection_kind {
    CONNECTION_CLIENT,
    CONNECTION_HTTP,
    CONNECTION_PEER,
};

/* Raises the limit as far as it goes. */
void descriptors_init(struct descriptors *descriptors);
void descriptors_destroy(struct descriptors *descriptors);

/* How many may be in use for such a connection to be let in. */
size_t descriptors_share(const struct descriptors *descriptors, enum connection_kind kind);

/* Whether the connection that was just given `descriptor` may keep it. */
bool descriptors_admit(struct descriptors *descriptors, int descriptor, enum connection_kind kind);

/* Frees the spares, after which nobody is admitted. Returns false if they were free already. */
bool descriptors_run_out(struct descriptors *descriptors);

/* Takes the spares back once it can. Call it about once a second. */
void descriptors_maintain(struct descriptors *descriptors);

#endif
