#include "tests/sim/agenda.h"

#include <stdlib.h>

#include "common/alloc.h"

struct appointment {
    uint64_t at_ms;
    uint64_t order;
    happening *run;
    void *context;
    void *data;
};

static bool is_sooner(const struct appointment *a, const struct appointment *b)
{
    return a->at_ms != b->at_ms ? a->at_ms < b->at_ms : a->order < b->order;
}

void agenda_add(struct agenda *agenda, uint64_t at_ms, happening *run, void *context, void *data)
{
    struct appointment added = {MAX(at_ms, agenda->now_ms), agenda->added++, run, context, data};
    agenda->heap = must_grow(agenda->heap, agenda->count, &agenda->capacity, sizeof added);
    size_t i = agenda->count++;
    for (; i > 0 && is_sooner(&added, &agenda->heap[(i - 1) / 2]); i = (i - 1) / 2)
        agenda->heap[i] = agenda->heap[(i - 1) / 2];
    agenda->heap[i] = added;
}

bool agenda_step(struct agenda *agenda, uint64_t until_ms)
{
    struct appointment *heap = agenda->heap;
    if (agenda->count == 0 || heap[0].at_ms > until_ms) {
        agenda->now_ms = until_ms;
        return false;
    }
    struct appointment next = heap[0];
    struct appointment last = heap[--agenda->count];
    size_t i = 0;
    for (size_t child = 1; child < agenda->count; i = child, child = 2 * i + 1) {
        child += child + 1 < agenda->count && is_sooner(&heap[child + 1], &heap[child]);
        if (!is_sooner(&heap[child], &last))
            break;
        heap[i] = heap[child];
    }
    heap[i] = last;
    agenda->now_ms = next.at_ms;
    next.run(next.context, next.data);
    return true;
}

void agenda_free(struct agenda *agenda)
{
    for (size_t i = 0; i < agenda->count; i++)
        free(agenda->heap[i].data);
    free(agenda->heap);
}
