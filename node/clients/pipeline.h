/* One client's commands, from its input to its replies, in order.
 *
 *   input --parse--> steps --submit--> the cluster --result--> render --> output
 *
 * A protocol parses commands into steps. A step is an operation with a function that renders its
 * result, or bytes that are already a reply. The pipeline runs many steps at once, wherever
 * their keys are, and renders each when all before it are done.
 *
 * Input is parsed in place, so a step's key and value point into `input` until it is submitted.
 * One that cannot finish at once then gets a copy. budget.c limits what clients can make the
 * node hold. */
#ifndef HEARSAY_NODE_CLIENTS_PIPELINE_H
#define HEARSAY_NODE_CLIENTS_PIPELINE_H

#include "node/limits/ceiling.h"
#include "node/observe/counters.h"
#include "node/observe/timings.h"
#include "node/ops/keyspace.h"

struct pipeline;
struct step;

/* Called in the order of the commands. Of the step's request, the value is gone by then. */
typedef void step_renderer(struct pipeline *pipeline, const struct step *step,
                           const struct result *result);

step_renderer render_nothing;

/* A client's command, for calls.h to count and time. */
struct call {
    struct call_tally *tally;
    struct slice text; /* as it was sent */
};

enum call_state {
    CALL_NONE,
    CALL_WAITING_BRIEF, /* for these two, the start of its text is in the step's `reply` */
    CALL_WAITING_LONG,
    CALL_BRIEF, /* this and the next have yet to run */
    CALL_LONG,  /* its work may depend on the size of a value or of the keyspace */
};

enum {
    PARSE_BATCH = 32
};

/* What the running pipeline has done since the clock was last read. */
struct lap {
    uint64_t started_us;
    size_t shares; /* steps, and calls that needed none */
    size_t count;
    struct call calls[PARSE_BATCH]; /* those that are done */
};

struct step {
    struct op op;
    step_renderer *render;
    int64_t argument; /* these two are the renderer's own */
    void *context;

    struct pipeline *pipeline;
    struct step *next;
    struct buffer arguments; /* for a protocol to build the request's value in */
    struct buffer saved;     /* the key and value, once the input may move */
    struct buffer reply;     /* a result's value, or the bytes of a step with no operation */
    struct result result;
    size_t charge;       /* its part of the pipeline's `charged` */
    size_t reserved;     /* for its reply: its part of the pipelines' `reserved_bytes` */
    uint64_t started_us; /* the same for all that are parsed after one read */
    struct call call;    /* if it is the only step of one, as `call_state` says */
    uint64_t call_since_us;
    uint8_t state;
    uint8_t call_state;
    bool is_near; /* its key is likely to be served here, and so is worth prefetching */
};

enum parse_outcome {
    PARSE_PROGRESS,
    PARSE_STARVED, /* the input holds no whole command */
    PARSE_BLOCKED, /* the command must wait until the pipeline is idle; set `is_mid_command` */
    PARSE_END,     /* parse no more; close once the replies are out */
};

struct pipeline_hooks {
    /* Adds the steps of one command, or the next few of a long one, and consumes what it has
     * used. Steps may point into the input. The input may move between calls, so a protocol that
     * keeps pointers of its own into it must set `is_mid_command`. */
    enum parse_outcome (*parse)(struct pipeline *pipeline);

    /* Called at the end of a turn in which something happened. It may destroy an idle pipeline. */
    void (*on_turn)(struct pipeline *pipeline);
};

enum {
    READ_BUCKETS = 128
};

/* How far the pipeline that is exempt from the budget (see budget.c) is from giving that up. A
 * client that never pauses would otherwise keep it, and starve those that are waiting. */
enum exemption {
    EXEMPTION_OPEN,     /* until it holds next to nothing */
    EXEMPTION_ENDING,   /* others are waiting: it may parse one more command */
    EXEMPTION_DRAINING, /* until its replies are out */
};

struct pipeline {
    struct pipelines *all;
    struct pipeline_hooks hooks;
    struct buffer input;
    struct buffer output;
    uint64_t client; /* for its requests */
    /* The protocol has added only some of a command's steps, and still points into `input`. */
    bool is_mid_command;
    bool has_ended;    /* nothing more is parsed */
    bool is_abandoned; /* nobody will see its replies, so reads are skipped */
    /* The input holds no whole command, so it is worth reading more. */
    bool is_starved;
    bool awaits_drain; /* set by the protocol: any output at all backs it up */
    bool is_held;      /* by the budget */
    bool wants_more;   /* it stopped only to give others a turn */

    struct call open_call; /* the one that it is in the middle of */
    uint64_t open_call_since_us;

    /* Input that arrived while something still pointed into `input`, which growing would move. */
    struct buffer spill;
    struct step *head;
    struct step *tail;
    struct step *unsent; /* the first that has not been submitted */
    size_t step_count;
    /* The length of the commands whose replies are in `output`, or less. While the replies are
     * the shorter, running more commands takes less memory than keeping them unread. */
    size_t answered_bytes;
    uint64_t output_started_us; /* of the oldest step in `output`; whoever writes that resets it */
    /* What its steps hold: saved requests, results that wait for their turn, and room for
     * replies. */
    size_t charged;
    size_t denied_bytes; /* what it is held for */
    /* The longest value that its next read may bring back. A reply's size is unknown when the
     * read is sent, so this much is reserved, and a longer value is refused and asked for again.
     * Without it, a few hundred small GETs could bring in gigabytes at once. */
    uint32_t reply_room;
    /* Unfinished reads, counted by position. A write whose count is 0 need not search the steps
     * for a read of its key to wait for. */
    uint16_t reads[READ_BUCKETS];
    TAILQ_ENTRY(pipeline) link; /* in one of the lists of `all` */
    uint8_t list;
    uint8_t exemption;
};

TAILQ_HEAD(pipeline_list, pipeline);

/* What all pipelines share. */
struct pipelines {
    struct keyspace *keyspace;
    struct ceiling *ceiling;
    struct timings timings;
    uint32_t (*key_position)(struct slice key);
    size_t budget_bytes;
    uint64_t slowlog_us;

    /* Takes the operations that have no key, and calls the op's `done` later. */
    void (*submit_keyless)(void *context, struct op *op);
    void *context;

    bool is_stopping; /* no new command is started */
    size_t count;
    size_t busy_count; /* with steps */
    /* What counts against the budget besides buffers: steps, and replies that are on their way. */
    size_t reserved_bytes;
    size_t queued_bytes; /* that protocols keep for commands that are to run later */
    /* In buffers that hold messages for slow readers. They have a limit of their own, and do not
     * count against the budget, or those readers would hold up everyone else. */
    size_t pushed_bytes;
    struct request_counters counters;
    /* The one pipeline that may go over the budget, or NULL. */
    struct pipeline *exempt;
    /* Those that may be able to go on, and those that only need their `on_turn` called. */
    struct pipeline_list runnable;
    struct pipeline_list touched;
    struct step *free_steps;
    size_t free_count;
    struct lap lap;
};

/* After the fields above `is_stopping` have been set. */
void pipelines_init(struct pipelines *all);

void pipeline_init(struct pipeline *pipeline, struct pipelines *all, struct pipeline_hooks hooks);

/* None of its steps may be running. */
void pipeline_destroy(struct pipeline *pipeline);

static inline bool pipeline_is_idle(const struct pipeline *pipeline)
{
    return pipeline->head == NULL;
}

/* Whether commands that arrived together with those answered in `output` are still running. */
static inline bool pipeline_is_mid_batch(const struct pipeline *pipeline)
{
    return pipeline->head != NULL && pipeline->unsent == NULL &&
           pipeline->head->started_us == pipeline->output_started_us;
}

/* For protocols. The caller fills in the rest of the returned step's request. */
struct step *pipeline_add(struct pipeline *pipeline, enum op_code code, struct slice key,
                          unsigned database, step_renderer *render);

/* Copies a key that will not last to the start of `arguments`. Whoever adds to those must point the
 * key at them again. */
void step_keep_key(struct step *step);

/* A step with no operation, whose renderer is called in its turn, with an empty result. */
struct step *pipeline_add_marker(struct pipeline *pipeline, step_renderer *render);

/* Where to write a reply that needs no operation. Renderers write to `output` instead. */
struct buffer *pipeline_reply(struct pipeline *pipeline);

/* Runs the steps at once on this node's store, for a transaction or script that is itself running
 * at the member that serves `position`. A step that needs another position, or has no key, fails;
 * this then returns false. */
bool pipeline_run_here(struct pipeline *pipeline, const uint32_t *position);

/* For whoever feeds it: where new input goes, and running on it. */
struct buffer *pipeline_intake(struct pipeline *pipeline);
void pipeline_run(struct pipeline *pipeline);

/* Ends its turn before the others'. This may destroy the pipeline. */
void pipeline_end_turn(struct pipeline *pipeline);

/* Waking has it run again, in this turn or the next. Touching only has its `on_turn` called. */
void pipeline_wake(struct pipeline *pipeline);
void pipeline_touch(struct pipeline *pipeline);

/* Whether it is waiting for its output to be taken. */
bool pipeline_is_backed_up(const struct pipeline *pipeline);

/* What it holds, and whether the budget lets it hold `bytes` more. A refusal sets `is_held`, and
 * whoever feeds the pipeline must then wake it when there is room. */
size_t pipeline_bytes(const struct pipeline *pipeline);
bool pipeline_may_grow(struct pipeline *pipeline, size_t bytes);

/* What is left of its share, or SIZE_MAX if it need not keep to that now. */
size_t pipeline_room(const struct pipeline *pipeline);

bool pipelines_are_over_budget(const struct pipelines *all);

/* What is left of the budget, and what each may hold even when nothing is. */
size_t pipelines_room(const struct pipelines *all);
size_t pipelines_share(const struct pipelines *all);

/* Reads the clock for the keyspace. Call it between reading a request and running it: a node
 * that was paused must find that out first, or it would answer from arcs that others have taken
 * over. */
void pipelines_tick(struct pipelines *all);

/* The two halves of a turn. The first comes before cluster_turn(), so that what it submits goes
 * out in this turn's batches, and the second after, so that each client is written to once. Each
 * stops after a slice of time. */
void pipelines_run(struct pipelines *all);
void pipelines_end_turn(struct pipelines *all);

/* Whether either has left something for the next turn. */
bool pipelines_have_work(const struct pipelines *all);

void pipelines_destroy(struct pipelines *all);

#endif
