/* Virtual time: things to happen, in order. Those due at one moment go in the order of their
 * adding. */
#ifndef HEARSAY_TESTS_SIM_AGENDA_H
#define HEARSAY_TESTS_SIM_AGENDA_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* `data` is NULL or from malloc(), and is the callee's to free. */
typedef void happening(void *context, void *data);

struct agenda {
    uint64_t now_ms;
    uint64_t added;
    struct appointment *heap;
    size_t count;
    size_t capacity;
};

void agenda_add(struct agenda *agenda, uint64_t at_ms, happening *run, void *context, void *data);

/* Runs the next thing that is due by `until_ms`. With none, moves the time there and returns false.
 */
bool agenda_step(struct agenda *agenda, uint64_t until_ms);

void agenda_free(struct agenda *agenda);

#endif
