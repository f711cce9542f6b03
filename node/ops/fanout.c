#include "node/ops/fanout.h"

#include <stdlib.h>

#include "common/alloc.h"

struct question {
    struct op op;
    struct survey *survey;
};

static void on_done(struct op *op, const struct result *result)
{
    struct survey *survey = CONTAINER_OF(op, struct question, op)->survey;
    survey->on_answer(survey, op->member_boot, result);
    if (--survey->unanswered > 0)
        return;
    free(survey->questions);
    survey->on_end(survey);
}

void survey_start(struct survey *survey, uint64_t delay_ms)
{
    const struct membership *membership = cluster_membership(survey->cluster);
    survey->questions = must_calloc(membership_live_count(membership), sizeof *survey->questions);
    survey->unanswered = 0;
    for (size_t id = 0; id < membership_id_limit(membership); id++) {
        const struct member *member = membership_at(membership, (member_id)id);
        bool is_ours = member == membership_local(membership);
        if (member == NULL || (!is_ours && (survey->is_local || !member_is_live(member))))
            continue;
        struct question *question = &survey->questions[survey->unanswered++];
        *question = (struct question){{.request = survey->request, .done = on_done}, survey};
        cluster_ask(survey->cluster, &question->op, member, delay_ms, survey->timeout_ms);
    }
}
