#include "node/ops/sample.h"

#include "common/alloc.h"
#include "common/random.h"
#include "node/ops/work.h"

enum {
    LISTED_SIZE_MAX = WORK_SCRATCH_BYTES / sizeof(struct element),
    FEW_MAX = 128, /* so few are walked, however few are wanted */
    /* More than this share is found by a walk. The record of what has been picked so stays far
     * smaller than the value. */
    WALKED_SHARE = 8,
    TRIES_PER_PICK = 64, /* only a damaged value runs out of them */
};

struct draw {
    struct keyspace *keyspace;
    const struct population *population;
    uint64_t wanted;
    size_t left; /* to be visited */
};

static void list(void *context, const struct element *element)
{
    buffer_append(context, element, sizeof *element);
}

static void draw_from_list(struct keyspace *keyspace, const struct population *population,
                           uint64_t wanted, bool repeats, struct result *result)
{
    struct buffer listing = {0};
    buffer_reserve(&listing, population->size * sizeof(struct element));
    population->each(population->context, list, &listing);
    struct element *all = (void *)listing.memory;
    for (size_t count = buffer_length(&listing) / sizeof *all; wanted > 0 && count > 0; wanted--) {
        struct element *chosen = &all[random_below(&keyspace->random, count)];
        population->give(population->context, chosen);
        if (!repeats)
            *chosen = all[--count];
        else if (!ops_check_answer(keyspace, result))
            break;
    }
    buffer_free(&listing);
}

/* Each is taken with the chance that it is among those still wanted, which needs no memory. */
static void draw_in_passing(void *context, const struct element *element)
{
    struct draw *draw = context;
    if (draw->wanted > 0 && random_below(&draw->keyspace->random, draw->left--) < draw->wanted) {
        draw->population->give(draw->population->context, element);
        draw->wanted--;
    }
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

static uint64_t count_wanted(int64_t amount)
{
    return amount < 0 ? 0 - (uint64_t)amount : (uint64_t)amount;
}

static bool walks(size_t size, uint64_t wanted)
{
    return wanted > 1 && (size <= FEW_MAX || wanted > size / WALKED_SHARE);
}

bool sample_make_room(struct keyspace *keyspace, size_t size, int64_t amount)
{
    return amount < 0 && count_wanted(amount) <= WORK_ELEMENTS_MAX &&
           walks(size, count_wanted(amount)) &&
           work_make_room(keyspace, size * sizeof(struct element));
}

void sample(struct keyspace *keyspace, const struct population *population, int64_t amount,
            struct result *result)
{
    bool repeats = amount < 0;
    uint64_t wanted = count_wanted(amount);
    if (population->size == 0 || wanted == 0)
        return;
    if (!repeats && wanted >= population->size)
        population->each(population->context, population->give, population->context);
    else if (repeats && wanted > WORK_ELEMENTS_MAX)
        result->status = STATUS_REPLY_TOO_LARGE;
    else if (!walks(population->size, wanted))
        draw_by_picking(keyspace, population, wanted, repeats || wanted == 1, result);
    else if (repeats || population->size <= LISTED_SIZE_MAX)
        draw_from_list(keyspace, population, wanted, repeats, result);
    else
        population->each(population->context, draw_in_passing,
                         &(struct draw){keyspace, population, wanted, population->size});
}
