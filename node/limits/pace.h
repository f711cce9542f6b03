/* The pace of the event loop. Each kind of work whose amount others decide has a slice of time in
 * every turn, so that gossip, timers and the other kinds get theirs however much is ready. */
#ifndef HEARSAY_NODE_LIMITS_PACE_H
#define HEARSAY_NODE_LIMITS_PACE_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

enum {
    CRON_MS = 100, /* between runs of the periodic jobs */
    SLICE_US = 10000,
    ACCEPTS_PER_TURN = 64, /* at each port */
};

/* One bounded step, such as one read from one connection. Set `run`, and leave the rest zero. */
struct job {
    void (*run)(struct job *job); /* may free the job, after job_cancel() */
    struct time_slice *waits_in;  /* or NULL */
    TAILQ_ENTRY(job) link;
};

struct time_slice {
    TAILQ_HEAD(, job) waiting; /* oldest first */
    uint64_t spent_us;         /* in this turn */
};

void time_slice_init(struct time_slice *slice);

/* Runs the job now if there is time and none is ahead of it, and otherwise in a later turn.
 * Offering one that is already waiting does nothing. */
void time_slice_offer(struct time_slice *slice, struct job *job);

/* Runs waiting jobs for what is left of this turn's slice. Returns whether some still wait. */
bool time_slice_end_turn(struct time_slice *slice);

void job_cancel(struct job *job);

#endif
