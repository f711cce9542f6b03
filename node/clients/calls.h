/* Counting and timing clients' commands, without reading the clock for each. A *call* is one
 * command of a connection, and a *lap* is the time between two readings. There is a lap for each
 * batch that a pipeline parses and runs.
 *
 *   a call that             takes
 *   is answered at once     an equal share of its lap. One that may be long has a lap to itself
 *   waits for a member      from the start of its lap until its result comes
 *   has several steps       from the start of its lap until its reply is complete
 *
 * A call's text stays in the input, and is copied only if it has to wait. */
#ifndef HEARSAY_NODE_CLIENTS_CALLS_H
#define HEARSAY_NODE_CLIENTS_CALLS_H

#include "common/alloc.h"
#include "common/timing.h"
#include "node/clients/pipeline.h"

enum {
    CALL_BRIEF_BYTES_MAX = 64 << 10, /* a longer command may take long, whatever it is */
    /* How much of its text a call keeps while it waits. A brief one's fits in the buffer that a
     * step keeps when it is reused, so that it allocates nothing. */
    CALL_KEPT_BRIEF_BYTES = 240,
    CALL_KEPT_BYTES = 1024,
    CALL_NS_PER_US = 1000,
};

/* Ends the lap, charges the calls that ran in it, and returns the time. Call it before the input
 * moves, and before another pipeline runs. */
uint64_t calls_end_lap(struct pipeline *pipeline);

/* Has what follows start a lap, unless nothing has happened in this one. */
static inline void calls_start_lap(struct pipeline *pipeline)
{
    if (pipeline->all->lap.shares > 0)
        calls_end_lap(pipeline);
}

/* There is room, since a parse adds at most one call and a lap ends with each batch. */
static inline void calls_join_lap(struct pipeline *pipeline, struct call call)
{
    struct lap *lap = &pipeline->all->lap;
    lap->calls[lap->count++] = call;
}

/* For protocols: a call that is added over several parses, or whose text is not in the input. The
 * text must last from the first of these to the second, which comes after its last step. */
void calls_open(struct pipeline *pipeline, struct call call);
void calls_close(struct pipeline *pipeline);

/* The part of calls_add() for a command with no step, or with several. */
void calls_add_unusual(struct pipeline *pipeline, struct call_tally *tally, struct slice text,
                       bool is_brief);

/* For protocols, after the first parse of a command, before which there were `step_count` steps.
 * If that leaves the pipeline mid-command, calls_close() must follow. */
static inline void calls_add(struct pipeline *pipeline, struct call call, bool is_brief,
                             size_t step_count)
{
    if (pipeline->is_mid_command || pipeline->step_count != step_count + 1) {
        calls_add_unusual(pipeline, call.tally, call.text, is_brief);
        return;
    }
    struct step *step = pipeline->tail;
    step->call = call;
    step->call_state =
        is_brief && call.text.length <= CALL_BRIEF_BYTES_MAX ? CALL_BRIEF : CALL_LONG;
}

/* ---- For pipeline.c and calls.c. These are inline because every operation passes here. ---- */

static inline void tally_add(struct call_tally *tally, uint64_t duration_ns)
{
    tally->calls++;
    tally->duration_ns += duration_ns;
}

/* Returns whether the call is slow, and so is to be logged. */
static inline bool calls_charge(const struct pipeline *pipeline, struct call_tally *tally,
                                uint64_t duration_us)
{
    tally_add(tally, duration_us * CALL_NS_PER_US);
    return duration_us >= pipeline->all->slowlog_us;
}

void calls_log(struct pipeline *pipeline, struct slice text, uint64_t duration_us);

/* Copies the start of the call's text to `reply`, which is unused until the step has its result. */
static inline void calls_keep(struct step *step, size_t bytes_max, uint64_t since_us)
{
    buffer_append(&step->reply, step->call.text.data, MIN(step->call.text.length, bytes_max));
    step->call_since_us = since_us;
}

static inline void calls_end_kept(struct pipeline *pipeline, const struct step *step,
                                  uint64_t now_us)
{
    uint64_t duration_us = now_us - MIN(step->call_since_us, now_us);
    if (calls_charge(pipeline, step->call.tally, duration_us))
        calls_log(pipeline, buffer_slice(&step->reply), duration_us);
}

static inline void calls_wait(struct step *step)
{
    if (step->call_state < CALL_BRIEF)
        return;
    bool is_brief = step->call_state == CALL_BRIEF;
    calls_keep(step, is_brief ? CALL_KEPT_BRIEF_BYTES : CALL_KEPT_BYTES,
               step->pipeline->all->lap.started_us);
    step->call_state = is_brief ? CALL_WAITING_BRIEF : CALL_WAITING_LONG;
}

/* A member's answer comes just after a reading of the clock, but a long call may have done much of
 * its work here since then. */
static inline void calls_end_wait(struct step *step)
{
    if (step->call_state == CALL_NONE)
        return;
    calls_end_kept(step->pipeline, step,
                   step->call_state == CALL_WAITING_BRIEF ? step->pipeline->all->timings.now_us
                                                          : steady_us());
    buffer_clear(&step->reply);
}

/* The step may be run again, for more room, but its call is over. */
static inline void calls_end_at_once(struct step *step)
{
    if (step->call_state >= CALL_BRIEF)
        calls_join_lap(step->pipeline, step->call);
    else
        calls_end_wait(step);
    step->call_state = CALL_NONE;
}

#endif
