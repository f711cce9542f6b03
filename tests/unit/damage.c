#include "tests/unit/damage.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/hash.h"
#include "common/random.h"
#include "common/units.h"
#include "node/types/collection.h"

enum {
    BYTES_MAX = 1 << 20,
    CHANGES = 80,
};

static void touch(void *context, const struct element *element)
{
    *(uint64_t *)context = hash_xxh3(element->bytes, *(uint64_t *)context);
}

static void add(struct collection *collection, uint32_t number)
{
    char text[INTEGER_TEXT_MAX];
    struct element element = {{text, format_unsigned(text, number % 1000)}, number % 7};
    if (collection->type == ENTRY_LIST)
        collection_insert(collection, number % (collection_count(collection) + 1), element.bytes);
    else if (!collection_find(collection, element.bytes, &(struct element){0}))
        collection_add(collection, &element);
    else if (collection->type == ENTRY_SORTED_SET && number % 2 == 0)
        collection_rescore(collection, &element);
    else
        collection_discard(collection, element.bytes);
}

static void use(struct collection *collection, uint64_t random)
{
    collection_each(collection, touch, &random);
    for (int left = CHANGES; left > 0 && collection_count(collection) > 0; left--) {
        size_t rank = random_below(&random, collection_count(collection));
        if (collection->type != ENTRY_LIST) {
            struct element picked = collection_pick(collection, &random);
            touch(&random, &picked);
            collection_scan(collection, (uint32_t)random, touch, &random);
        }
        if (collection->type != ENTRY_SET)
            collection_remove(collection, rank, MIN(collection_count(collection) - rank, 9));
        add(collection, (uint32_t)random_next(&random));
    }
    if (collection_count(collection) > 0)
        collection_finish(collection, BYTES_MAX);
}

bool damage_and_use(struct slice plan)
{
    const unsigned char *bytes = (const unsigned char *)plan.data;
    if (plan.length < 2)
        return false;
    enum entry_type type = ENTRY_SET + bytes[0] % 3;
    struct collection collection;
    collection_create(&collection, type, 1);
    for (uint32_t number = 0; number <= 3U * bytes[1]; number++)
        add(&collection, number);
    struct slice sound = collection_finish(&collection, BYTES_MAX).bytes;
    char *copy = memcpy(must_malloc(sound.length), sound.data, sound.length);
    collection_close(&collection);
    for (size_t at = 2; at + 3 <= plan.length; at += 3)
        copy[((size_t)bytes[at] << 8 | bytes[at + 1]) % sound.length] = (char)bytes[at + 2];

    collection_open(&collection, type, (struct slice){copy, sound.length});
    if (!collection_is_damaged(&collection))
        use(&collection, hash_xxh3(plan, 0));
    bool is_damaged = collection_is_damaged(&collection);
    collection_close(&collection);
    free(copy);
    return is_damaged;
}
