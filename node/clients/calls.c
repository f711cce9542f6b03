#include "node/clients/calls.h"

#include "node/clients/connection.h"

void calls_log(struct pipeline *pipeline, struct slice text, uint64_t duration_us)
{
    struct connection *connection = CONTAINER_OF(pipeline, struct connection, pipeline);
    pipeline->all->counters.slow_commands++;
    slowlog_add(&connection->all->slowlog, connection, text, duration_us);
}

uint64_t calls_end_lap(struct pipeline *pipeline)
{
    struct lap *lap = &pipeline->all->lap;
    uint64_t now_us = steady_us();
    uint64_t share_ns = (now_us - lap->started_us) * CALL_NS_PER_US / MAX(lap->shares, 1);
    for (const struct call *call = lap->calls, *end = call + lap->count; call < end; call++)
        tally_add(call->tally, share_ns);
    for (size_t i = 0; share_ns / CALL_NS_PER_US >= pipeline->all->slowlog_us && i < lap->count;
         i++)
        calls_log(pipeline, lap->calls[i].text, share_ns / CALL_NS_PER_US);
    lap->count = lap->shares = 0;
    lap->started_us = now_us;
    return now_us;
}

void calls_open(struct pipeline *pipeline, struct call call)
{
    pipeline->open_call = call;
    pipeline->open_call_since_us = pipeline->all->lap.started_us;
}

static void render_end(struct pipeline *pipeline, const struct step *step,
                       const struct result *result)
{
    (void)result;
    calls_end_kept(pipeline, step, steady_us());
}

void calls_close(struct pipeline *pipeline)
{
    if (pipeline_is_idle(pipeline)) {
        uint64_t duration_us = calls_end_lap(pipeline) - pipeline->open_call_since_us;
        if (calls_charge(pipeline, pipeline->open_call.tally, duration_us))
            calls_log(pipeline, pipeline->open_call.text, duration_us);
        return;
    }
    struct step *marker = pipeline_add_marker(pipeline, render_end);
    marker->call = pipeline->open_call;
    calls_keep(marker, CALL_KEPT_BYTES, pipeline->open_call_since_us);
}

void calls_add_unusual(struct pipeline *pipeline, struct call_tally *tally, struct slice text,
                       bool is_brief)
{
    struct call call = {tally, text};
    if (pipeline_is_idle(pipeline) && !pipeline->is_mid_command) {
        pipeline->all->lap.shares++;
        calls_join_lap(pipeline, call);
        if (!is_brief)
            calls_start_lap(pipeline);
        return;
    }
    calls_open(pipeline, call);
    if (!pipeline->is_mid_command)
        calls_close(pipeline);
}
