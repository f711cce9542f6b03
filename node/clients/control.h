/* The CLI's protocol: a packet of requests on the ZeroMQ port, answered by one packet of
 * results. Each packet is a batch with a pipeline of its own. */
#ifndef HEARSAY_NODE_CLIENTS_CONTROL_H
#define HEARSAY_NODE_CLIENTS_CONTROL_H

#include "node/clients/pipeline.h"
#include "node/peers/inbox.h"

struct control {
    struct pipelines *pipelines;
    struct inbox *inbox;
    LIST_HEAD(, batch) batches;
    size_t count;
};

void control_receive(struct control *control, struct slice sender, const struct packet *packet);

/* Resumes the batches that the budget held back. */
void control_resume(struct control *control);

/* Once the cluster has finished their steps. */
void control_close_all(struct control *control);

#endif
