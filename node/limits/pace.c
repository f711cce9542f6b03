#include "node/limits/pace.h"

#include <stddef.h>

#include "common/timing.h"

void time_slice_init(struct time_slice *slice)
{
    TAILQ_INIT(&slice->waiting);
    slice->spent_us = 0;
}

static void run(struct time_slice *slice, struct job *job)
{
    uint64_t start_us = steady_us();
    job->run(job);
    slice->spent_us += steady_us() - start_us;
}

void time_slice_offer(struct time_slice *slice, struct job *job)
{
    if (job->waits_in != NULL)
        return;
    if (slice->spent_us < SLICE_US && TAILQ_EMPTY(&slice->waiting)) {
        run(slice, job);
        return;
    }
    job->waits_in = slice;
    TAILQ_INSERT_TAIL(&slice->waiting, job, link);
}

void job_cancel(struct job *job)
{
    if (job->waits_in != NULL)
        TAILQ_REMOVE(&job->waits_in->waiting, job, link);
    job->waits_in = NULL;
}

bool time_slice_end_turn(struct time_slice *slice)
{
    for (struct job *job;
         slice->spent_us < SLICE_US && (job = TAILQ_FIRST(&slice->waiting)) != NULL;) {
        job_cancel(job);
        run(slice, job);
    }
    slice->spent_us = 0;
    return !TAILQ_EMPTY(&slice->waiting);
}
