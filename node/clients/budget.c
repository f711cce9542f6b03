/* What clients may make the node hold, each and all together. */
#include "common/alloc.h"
#include "node/clients/pipeline.h"

enum {
    LIGHT_BYTES_MIN = 2048
};

size_t pipeline_bytes(const struct pipeline *pipeline)
{
    return buffer_length(&pipeline->input) + buffer_length(&pipeline->spill) +
           buffer_length(&pipeline->output) + pipeline->charged;
}

bool pipelines_are_over_budget(const struct pipelines *all)
{
    return buffers_total_bytes() + all->reserved_bytes > all->budget_bytes;
}

size_t pipelines_room(const struct pipelines *all)
{
    return all->budget_bytes - MIN(buffers_total_bytes() + all->reserved_bytes, all->budget_bytes);
}

size_t pipelines_share(const struct pipelines *all)
{
    return MAX(all->budget_bytes / 2 / all->count, LIGHT_BYTES_MIN);
}

/* Over the budget, a pipeline may still have its equal share, and one at a time may have more. */
bool pipeline_may_grow(struct pipeline *pipeline, size_t bytes)
{
    struct pipelines *all = pipeline->all;
    if (buffers_total_bytes() + all->reserved_bytes + bytes <= all->budget_bytes ||
        pipeline_bytes(pipeline) + bytes <= pipelines_share(all))
        return true;
    if (all->exempt == NULL)
        all->exempt = pipeline;
    pipeline->is_held = all->exempt != pipeline;
    pipeline->denied_bytes = bytes;
    return !pipeline->is_held;
}
