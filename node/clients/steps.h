/* A pipeline's queue of steps. Finished ones are kept for reuse, so a request allocates nothing. */
#ifndef HEARSAY_NODE_CLIENTS_STEPS_H
#define HEARSAY_NODE_CLIENTS_STEPS_H

#include "node/clients/pipeline.h"

enum step_state {
    STEP_NEW,
    STEP_RUNNING,
    /* A read whose value was longer than its `reply_room`, and that is to be sent again. */
    STEP_AGAIN,
    STEP_DONE,
};

/* The step has no operation yet. */
struct step *steps_append(struct pipeline *pipeline, step_renderer *render);
void steps_drop_head(struct pipeline *pipeline);

#endif
