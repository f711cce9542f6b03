/* Changing part of an item. A large value is changed and resized where it lies, so that a change
 * costs its own length and not the value's. */
#include "node/store/internal.h"

#include "common/alloc.h"

bool store_is_large(const struct store *store, size_t length)
{
    return segments_is_large(&store->segments, length);
}

static const struct key *base_key(const struct patch *patch)
{
    return patch->is_rename ? &patch->source : &patch->entry.key;
}

static bool changes_value(const struct patch *patch, const struct entry *old)
{
    return patch->splices.length > 0 || patch->entry.value.length != old->value.length;
}

size_t store_patch_cost(struct store *store, const struct patch *patch)
{
    struct entry old;
    const struct item *item = find_live(store, base_key(patch), &old);
    if (item == NULL)
        return 0;
    size_t length = patch->entry.value.length;
    if (!store_is_large(store, old.value.length))
        return patch->is_rename || length != old.value.length ? entry_bytes(&patch->entry) : 0;
    if (block_is_shared(segment_of(&store->segments, item)->block) && changes_value(patch, &old))
        return entry_bytes(&patch->entry);
    return length - MIN(length, old.value.length);
}

void store_open_value(struct store *store, struct entry *entry, size_t length)
{
    struct entry old;
    const struct item *item =
        store_is_large(store, entry->value.length) ? find_live(store, &entry->key, &old) : NULL;
    if (item == NULL)
        return;
    segments_open_value(&store->segments, segment_of(&store->segments, item), length);
    entry->value = (struct slice){item_value(&store->segments, item), length};
}

/* With no `value`, only checks them. */
static bool splice(struct slice splices, char *value, size_t length)
{
    struct reader reader = reader_of(splices);
    while (reader_more(&reader)) {
        size_t offset = read_uint_max(&reader, length);
        struct slice bytes = read_bytes(&reader);
        if (bytes.length > length - offset)
            return false;
        if (value != NULL)
            memcpy(value + offset, bytes.data, bytes.length);
    }
    return !reader.failed;
}

bool store_patch(struct store *store, const struct patch *patch)
{
    struct entry entry = patch->entry;
    struct entry old;
    size_t length = entry.value.length;
    if (patch->is_spliced) {
        store_put(store, &entry);
        return true;
    }
    if (!store_peek(store, base_key(patch), &old) || old.version != patch->base ||
        !splice(patch->splices, NULL, length))
        return false;
    if (changes_value(patch, &old)) {
        if (patch->is_rename)
            return false;
        store_open_value(store, &old, length);
    }
    struct buffer resized = {0};
    char *value = (char *)old.value.data;
    if (length != old.value.length) {
        size_t kept = MIN(length, old.value.length);
        value = memcpy(buffer_reserve(&resized, length), old.value.data, kept);
        memset(value + kept, 0, length - kept);
    }
    splice(patch->splices, value, length);
    entry.value.data = value;
    store_put(store, &entry);
    buffer_free(&resized);
    return true;
}
