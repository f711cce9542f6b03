#include "node/ops/fanout.h"

#include <stdlib.h>

#include "common/alloc.h"

enum {
    REPEAT_DELAY_MS = 1 /* so that a member which asks itself does so in a later turn */
};

struct question {
    struct op op;
    struct fanout *fanout;
};

static void on_done(struct op *op, const struct result *result)
{
    struct fanout *fanout = CONTAINER_OF(op, struct question, op)->fanout;
    const struct member *member =
        result->status == STATUS_BUSY && cluster_now_ms(fanout->cluster) < fanout->repeat_until_ms
            ? membership_find(cluster_membership(fanout->cluster), op->member_boot)
            : NULL;
    if (member != NULL) {
        *op = (struct op){.request = fanout->request, .done = on_done};
        cluster_ask(fanout->cluster, op, member, REPEAT_DELAY_MS, fanout->timeout_ms);
        return;
    }
    fanout->on_answer(fanout, op->member_boot, result);
    if (--fanout->unanswered > 0)
        return;
    free(fanout->questions);
    fanout->on_end(fanout);
}

void fanout_start(struct fanout *fanout, uint64_t delay_ms)
{
    const struct membership *membership = cluster_membership(fanout->cluster);
    fanout->questions = must_calloc(membership_live_count(membership), sizeof *fanout->questions);
    fanout->unanswered = 0;
    for (size_t id = 0; id < membership_id_limit(membership); id++) {
        const struct member *member = membership_at(membership, (member_id)id);
        bool is_ours = member == membership_local(membership);
        if (member == NULL || (!is_ours && (fanout->is_local || !member_is_live(member))))
            continue;
        struct question *question = &fanout->questions[fanout->unanswered++];
        *question = (struct question){{.request = fanout->request, .done = on_done}, fanout};
        cluster_ask(fanout->cluster, &question->op, member, delay_ms, fanout->timeout_ms);
    }
}
