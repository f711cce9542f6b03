#include "node/ops/sample.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/random.h"

enum {
    LISTED_SIZE_MAX = 128, /* so few are listed, however few are wanted */
    LISTED_SHARE = 3,
    TRIES_PER_PICK = 64, /* only a damaged value runs out of them */
};

struct listing {
    struct element *elements;
    size_t count;
    size_t capacity;
};

static void list(void *context, const struct element *element)
{
    struct listing *listing = context;
    listing->elements =
        must_grow(listing->elements, listing->count, &listing->capacity, sizeof *element);
    listing->elements[listing->count++] = *element;
}

static void draw_from_list(struct keyspace *keyspace, const struct population *population,
                           uint64_t wanted, bool repeats, struct result *result)
{
    struct listing listing = {0};
    population->each(population->context, list, &listing);
    for (; wanted > 0 && listing.count > 0; wanted--) {
        struct element *chosen = &listing.elements[random_below(&keyspace->random, listing.count)];
        population->give(population->context, chosen);
        if (!repeats)
            *chosen = listing.elements[--listing.count];
        else if (!ops_check_answer(keyspace, result))
            break;
    }
    free(listing.elements);
}

/* A member is known by where its bytes lie. */
static bool is_first_pick(struct collection *picked, const struct element *element)
{
    struct element place = {{(const char *)&element->bytes.data, sizeof element->bytes.data}};
    if (collection_find(picked, place.bytes, &(struct element){0}))
        return false;
    collection_add(picked, &place);
    return true;
}

static void draw_by_picking(struct keyspace *keyspace, const struct population *population,
                            uint64_t wanted, bool repeats, struct result *result)
{
    struct collection picked;
    collection_create(&picked, ENTRY_SET, 0);
    for (uint64_t tries = wanted * TRIES_PER_PICK; wanted > 0; tries--) {
        struct element element = population->pick(population->context, &keyspace->random);
        if (repeats || is_first_pick(&picked, &element)) {
            population->give(population->context, &element);
            wanted--;
        }
        if (tries == 0)
            result->status = STATUS_DAMAGED;
        if (tries == 0 || (repeats && !ops_check_answer(keyspace, result)))
            break;
    }
    collection_close(&picked);
}

void sample(struct keyspace *keyspace, const struct population *population, int64_t amount,
            struct result *result)
{
    bool repeats = amount < 0;
    uint64_t wanted = repeats ? 0 - (uint64_t)amount : (uint64_t)amount;
    if (population->size == 0 || wanted == 0)
        return;
    if (!repeats && wanted >= population->size)
        population->each(population->context, population->give, population->context);
    else if (repeats && wanted > ELEMENTS_WALKED_MAX)
        result->status = STATUS_REPLY_TOO_LARGE;
    else if ((population->size <= LISTED_SIZE_MAX && wanted > 1) ||
             wanted > population->size / LISTED_SHARE)
        draw_from_list(keyspace, population, wanted, repeats, result);
    else
        draw_by_picking(keyspace, population, wanted, repeats || wanted == 1, result);
}
