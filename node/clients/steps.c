#include "node/clients/steps.h"

#include <stdlib.h>

#include "common/alloc.h"

enum {
    FREE_STEPS_MAX = 2048,
    CACHE_LINE_BYTES = 64,
    KEPT_BUFFER_BYTES = 256,
};

void render_nothing(struct pipeline *pipeline, const struct step *step, const struct result *result)
{
    (void)pipeline, (void)step, (void)result;
}

static void free_step(struct step *step)
{
    buffer_free(&step->arguments);
    buffer_free(&step->saved);
    buffer_free(&step->reply);
    free(step);
}

void pipelines_destroy(struct pipelines *all)
{
    while (all->free_steps != NULL) {
        struct step *step = all->free_steps;
        all->free_steps = step->next;
        free_step(step);
    }
}

struct step *steps_append(struct pipeline *pipeline, step_renderer *render)
{
    struct pipelines *all = pipeline->all;
    struct step *step = all->free_steps;
    if (step != NULL) {
        all->free_steps = step->next;
        all->free_count--;
        for (size_t offset = 0; step->next != NULL && offset < sizeof *step;
             offset += CACHE_LINE_BYTES)
            __builtin_prefetch((char *)step->next + offset, 1);
    } else {
        step = must_calloc(1, sizeof *step);
    }
    step->pipeline = pipeline;
    step->render = render;
    step->next = NULL;
    step->state = STEP_NEW;
    step->call_state = CALL_NONE;
    step->started_us = all->timings.now_us;
    step->op.request.code = 0;
    step->op.done = NULL;
    *(pipeline->head != NULL ? &pipeline->tail->next : &pipeline->head) = step;
    pipeline->tail = step;
    if (pipeline->unsent == NULL)
        pipeline->unsent = step;
    all->busy_count += pipeline->step_count++ == 0;
    all->reserved_bytes += sizeof *step;
    return step;
}

static void recycle(struct buffer *buffer)
{
    if (buffer->capacity > KEPT_BUFFER_BYTES)
        buffer_free(buffer);
    buffer_clear(buffer);
}

void steps_drop_head(struct pipeline *pipeline)
{
    struct pipelines *all = pipeline->all;
    struct step *step = pipeline->head;
    pipeline->head = step->next;
    if (pipeline->output_started_us == 0)
        pipeline->output_started_us = step->started_us;
    pipeline->charged -= step->charge;
    step->charge = 0;
    all->busy_count -= --pipeline->step_count == 0;
    all->reserved_bytes -= sizeof *step;
    if (all->free_count == FREE_STEPS_MAX) {
        free_step(step);
        return;
    }
    recycle(&step->arguments);
    recycle(&step->saved);
    recycle(&step->reply);
    step->next = all->free_steps;
    all->free_steps = step;
    all->free_count++;
}
