#include "node/everywhere.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "node/survey.h"

enum {
    RETRY_MS = 5
};

struct round {
    struct survey survey;
    struct op *op;
    uint64_t deadline_ms;
    uint64_t covered; /* a sum of arcs_checksum() */
    int64_t total;
    bool is_busy;
    uint8_t failure;
};

static void on_answer(struct survey *survey, uint64_t boot, const struct result *result)
{
    struct round *round = CONTAINER_OF(survey, struct round, survey);
    (void)boot;
    round->covered += result->version;
    round->total = (int64_t)((uint64_t)round->total + (uint64_t)result->number);
    round->is_busy |= result->status == STATUS_BUSY;
    if (status_is_failure(result->status) && result->status != STATUS_MEMBER_LOST)
        round->failure = result->status;
}

static void start(struct round *round, uint64_t delay_ms)
{
    uint64_t now_ms = cluster_now_ms(round->survey.cluster);
    round->covered = 0;
    round->total = 0;
    round->is_busy = false;
    round->survey.timeout_ms = round->deadline_ms - MIN(now_ms + delay_ms, round->deadline_ms);
    survey_start(&round->survey, delay_ms);
}

static void on_end(struct survey *survey)
{
    struct round *round = CONTAINER_OF(survey, struct round, survey);
    bool is_covered =
        !round->is_busy && (survey->is_local ||
                            round->covered == arcs_checksum(arcs_of(&(struct arc){0, UINT32_MAX})));
    if (cluster_refusal(survey->cluster) != STATUS_OK)
        round->failure = (uint8_t)cluster_refusal(survey->cluster);
    else if (!is_covered && cluster_now_ms(survey->cluster) + RETRY_MS >= round->deadline_ms)
        round->failure = STATUS_UNSETTLED;

    if (round->failure == STATUS_OK && !is_covered) {
        start(round, RETRY_MS);
    } else if (round->failure == STATUS_OK && survey->request.code == OP_PING) {
        /* Our clock has now heard every member's, so this is above every acknowledged write. */
        survey->request.code = OP_FLUSH;
        survey->request.version = cluster_next_version(survey->cluster);
        start(round, 0);
    } else {
        round->op->done(round->op,
                        &(struct result){.status = round->failure, .number = round->total});
        free(round);
    }
}

void everywhere_submit(struct cluster *cluster, struct op *op)
{
    struct round *round = must_calloc(1, sizeof *round);
    round->op = op;
    round->deadline_ms = cluster_now_ms(cluster) + REQUEST_DEADLINE_MS;
    round->survey = (struct survey){.cluster = cluster,
                                    .on_answer = on_answer,
                                    .on_end = on_end,
                                    .is_local = op->request.code == OP_COUNT &&
                                                (op->request.options & OPTION_OWN_KEYS)};
    round->survey.request =
        (struct request){.code = op->request.code == OP_FLUSH ? OP_PING : OP_COUNT,
                         .key.database = op->request.key.database,
                         .expiry_ms = op->request.expiry_ms,
                         .amount = op->request.amount};
    start(round, 0);
}
