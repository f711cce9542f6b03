/* What clients may make the node hold, each and all together.
 *
 * Within the budget, any pipeline may grow. Beyond it, each may still hold a small equal share,
 * so that light clients are not held up by heavy ones. One at a time is exempt and may have
 * more: otherwise clients that each hold half of a large request would wait for one another for
 * ever. The rest are held, and connection.c queues them for room or for the exemption. */
#include "common/alloc.h"
#include "node/clients/pipeline.h"

enum {
    LIGHT_BYTES_MIN = 2048
};

size_t pipeline_bytes(const struct pipeline *pipeline)
{
    return buffer_length(&pipeline->input) + buffer_length(&pipeline->spill) +
           buffer_length(&pipeline->output) + pipeline->charged +
           pipeline->step_count * sizeof(struct step);
}

static size_t spent_bytes(const struct pipelines *all)
{
    return buffers_total_bytes() - all->pushed_bytes + all->reserved_bytes;
}

bool pipelines_are_over_budget(const struct pipelines *all)
{
    return spent_bytes(all) > all->budget_bytes;
}

size_t pipelines_room(const struct pipelines *all)
{
    return all->budget_bytes - MIN(spent_bytes(all), all->budget_bytes);
}

size_t pipelines_share(const struct pipelines *all)
{
    return MAX(all->budget_bytes / 2 / all->count, LIGHT_BYTES_MIN);
}

size_t pipeline_room(const struct pipeline *pipeline)
{
    const struct pipelines *all = pipeline->all;
    if (!pipelines_are_over_budget(all) || all->exempt == pipeline)
        return SIZE_MAX;
    size_t share = pipelines_share(all);
    return share - MIN(pipeline_bytes(pipeline), share);
}

bool pipeline_may_grow(struct pipeline *pipeline, size_t bytes)
{
    struct pipelines *all = pipeline->all;
    if (spent_bytes(all) + bytes <= all->budget_bytes ||
        pipeline_bytes(pipeline) + bytes <= pipelines_share(all))
        return true;
    if (all->exempt == NULL)
        all->exempt = pipeline;
    pipeline->is_held = all->exempt != pipeline;
    pipeline->denied_bytes = bytes;
    return !pipeline->is_held;
}
