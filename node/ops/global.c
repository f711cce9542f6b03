/* A count is one round of questions. A flush takes effect at one version on every member, so that
 * no write sees a key from before it and outlives it:
 *
 *   OP_PING               hears every member's clock, and times the round
 *   OP_PING, ahead        names a version that no clock will reach before the news does
 *   OP_FLUSH, ahead       once that has passed; if a member heard too late, all starts again
 *
 * A flush that is planned for later is ahead of time anyway, and skips the second round. */
#include "node/ops/global.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "node/ops/fanout.h"

enum {
    RETRY_MS = 5,
    LEAD_MS_MIN = 2,
    FIRST_LEAD_MS_MAX = 100, /* a longer round most likely waited for a failover */
};

struct round {
    struct fanout fanout;
    struct op *op;
    uint64_t started_ms;
    uint64_t deadline_ms;
    uint64_t lead_ms; /* by which a flush is announced ahead */
    /* The sum of arcs_checksum() over the arcs that the answers are for. It equals the whole
     * ring's only if no position was missed or counted twice. */
    uint64_t covered;
    int64_t total;
    bool is_busy;
    uint8_t failure;
};

static void on_answer(struct fanout *fanout, uint64_t boot, const struct result *result)
{
    struct round *round = CONTAINER_OF(fanout, struct round, fanout);
    (void)boot;
    round->covered += result->version;
    round->total = (int64_t)((uint64_t)round->total + (uint64_t)result->number);
    round->is_busy |= result->status == STATUS_BUSY;
    if (status_is_failure(result->status) && result->status != STATUS_MEMBER_LOST)
        round->failure = result->status;
}

static void start(struct round *round, uint64_t delay_ms)
{
    round->started_ms = cluster_now_ms(round->fanout.cluster) + delay_ms;
    round->covered = 0;
    round->total = 0;
    round->is_busy = false;
    round->fanout.timeout_ms = round->deadline_ms - MIN(round->started_ms, round->deadline_ms);
    fanout_start(&round->fanout, delay_ms);
}

/* Our clock has just heard every member's, so the version is above every acknowledged write. */
static void announce_flush(struct round *round)
{
    struct request *request = &round->fanout.request;
    uint64_t trip_ms = cluster_now_ms(round->fanout.cluster) - round->started_ms;
    uint64_t now_ms = cluster_clock(round->fanout.cluster) >> CLOCK_COUNTER_BITS;
    round->lead_ms = MAX(2 * round->lead_ms, LEAD_MS_MIN + MIN(trip_ms, FIRST_LEAD_MS_MAX));
    request->code = OP_PING;
    request->options = OPTION_AHEAD;
    request->version = (now_ms + round->lead_ms) << CLOCK_COUNTER_BITS;
    start(round, 0);
}

static void confirm_flush(struct round *round)
{
    struct request *request = &round->fanout.request;
    uint64_t now = cluster_clock(round->fanout.cluster);
    if (!(request->options & OPTION_AHEAD))
        request->version = cluster_next_version(round->fanout.cluster);
    request->code = OP_FLUSH;
    start(round, (request->version - MIN(now, request->version)) >> CLOCK_COUNTER_BITS);
}

static void on_end(struct fanout *fanout)
{
    struct round *round = CONTAINER_OF(fanout, struct round, fanout);
    const struct request *request = &fanout->request;
    bool is_ahead = request->options & OPTION_AHEAD;
    bool is_covered =
        !round->is_busy && (fanout->is_local ||
                            round->covered == arcs_checksum(arcs_of(&(struct arc){0, UINT32_MAX})));
    if (cluster_refusal(fanout->cluster) != STATUS_OK)
        round->failure = is_ahead || request->code == OP_FLUSH
                             ? STATUS_OUTCOME_UNKNOWN
                             : (uint8_t)cluster_refusal(fanout->cluster);
    else if (!is_covered && cluster_now_ms(fanout->cluster) + RETRY_MS >= round->deadline_ms)
        round->failure = STATUS_UNSETTLED;

    if (round->failure != STATUS_OK || (is_covered && request->code != OP_PING)) {
        round->op->done(round->op,
                        &(struct result){.status = round->failure, .number = round->total});
        free(round);
    } else if (request->code == OP_PING && (is_ahead || (is_covered && request->expiry_ms > 0))) {
        confirm_flush(round);
    } else if (is_covered || (is_ahead && round->is_busy)) {
        announce_flush(round);
    } else {
        start(round, RETRY_MS);
    }
}

void global_submit(struct cluster *cluster, struct op *op)
{
    struct round *round = must_calloc(1, sizeof *round);
    round->op = op;
    round->deadline_ms = cluster_now_ms(cluster) + REQUEST_DEADLINE_MS;
    round->fanout = (struct fanout){.cluster = cluster,
                                    .on_answer = on_answer,
                                    .on_end = on_end,
                                    .is_local = op->request.code == OP_COUNT &&
                                                (op->request.options & OPTION_OWN_KEYS)};
    round->fanout.request =
        (struct request){.code = op->request.code == OP_FLUSH ? OP_PING : OP_COUNT,
                         .key.database = op->request.key.database,
                         .expiry_ms = op->request.expiry_ms,
                         .amount = op->request.amount};
    start(round, 0);
}
