#include "node/store/ghosts.h"

#include "common/alloc.h"
#include "common/random.h"

enum {
    PLACES_PER_EVICTION = 8
};

/* NULL while that place is not in use. */
static uint16_t *place_of(const struct ghosts *ghosts, const struct key *key, uint16_t *print)
{
    uint64_t mixed = mix64((uint64_t)key->position << 32 | key->hash);
    size_t place = (mixed >> 32) * ghosts->count >> 32;
    *print = (uint16_t)(mixed | 1);
    return place < ghosts->in_use ? &ghosts->prints[place] : NULL;
}

bool ghosts_recall(struct ghosts *ghosts, const struct key *key)
{
    uint16_t print;
    uint16_t *place = place_of(ghosts, key, &print);
    if (place == NULL || *place != print)
        return false;
    *place = 0;
    return true;
}

void ghosts_free(struct ghosts *ghosts)
{
    if (ghosts->prints != NULL)
        unmap(ghosts->prints, ghosts->count * sizeof *ghosts->prints);
    *ghosts = (struct ghosts){0};
}

void ghosts_trim(struct ghosts *ghosts, size_t item_count)
{
    if (ghosts->count > item_count * 2 + 1)
        ghosts_free(ghosts);
}

void ghosts_remember(struct ghosts *ghosts, const struct key *key, size_t item_count)
{
    ghosts_trim(ghosts, item_count);
    if (ghosts->count <= item_count / 2) {
        ghosts_free(ghosts);
        ghosts->count = item_count + 1;
        ghosts->prints = must_map(ghosts->count * sizeof *ghosts->prints, false);
    }
    ghosts->in_use = MIN(ghosts->in_use + PLACES_PER_EVICTION, ghosts->count);
    uint16_t print;
    uint16_t *place = place_of(ghosts, key, &print);
    if (place != NULL)
        *place = print;
}
