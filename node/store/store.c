/* Looking up and writing items. reclaim.c gets their memory back, and counts.c counts them. */
#include "node/store/internal.h"

#include <stdlib.h>

#include "common/alloc.h"

enum {
    PART_BITS_DEFAULT = 14,
};

/* Three things bound a segment's size. It is the unit of eviction, so a small store needs small
 * ones. It is one step of maintenance, so none may be large. And it is a mapping, of which a
 * process may have only so many, so a large store needs larger ones. */
static size_t segment_bytes_for(size_t limit_bytes)
{
    size_t megabytes = limit_bytes >> 20;
    return (size_t)(megabytes < 16      ? 64
                    : megabytes < 32    ? 128
                    : megabytes <= 4096 ? 256
                    : megabytes <= 8192 ? 512
                                        : 1024)
           << 10;
}

struct store *store_new(const struct store_options *options)
{
    struct store *store = must_calloc(1, sizeof *store);
    store->options = *options;
    if (options->part_bits == 0)
        store->options.part_bits = PART_BITS_DEFAULT;
    index_init(&store->index, store->options.part_bits, options->seed);
    segments_init(&store->segments, options->segment_bytes
                                        ? options->segment_bytes
                                        : segment_bytes_for(options->limit_bytes));
    store->watermarks = must_calloc(part_count(store), sizeof *store->watermarks);
    return store;
}

void store_free(struct store *store)
{
    index_destroy(&store->index);
    segments_destroy(&store->segments);
    counts_free(store);
    locks_free(&store->locks);
    ghosts_free(&store->ghosts);
    free(store->watermarks);
    free(store);
}

void store_set_time(struct store *store, int64_t now_ms)
{
    store->now_ms = now_ms;
}

void store_set_limit(struct store *store, size_t limit_bytes)
{
    store->options.limit_bytes = limit_bytes;
    store->segments.adopted_bytes = 0;
}

void store_set_overdraft(struct store *store, struct overdraft overdraft)
{
    store->overdraft = overdraft;
}

const struct locks *store_locks(const struct store *store)
{
    return &store->locks;
}

bool store_is_locked(const struct store *store, uint32_t position)
{
    return !LIST_EMPTY(&store->locks.all) && locks_find(&store->locks, position) != NULL;
}

void store_set_horizon(struct store *store, uint64_t version)
{
    store->horizon = version;
}

struct store_stats store_stats(const struct store *store)
{
    struct store_stats stats = store->stats;
    stats.bytes = store_bytes(store);
    return stats;
}

size_t store_item_count(const struct store *store)
{
    return store->stats.items;
}

bool store_has_recent_items(const struct store *store)
{
    return store->recent_items > 0 || !LIST_EMPTY(&store->locks.all);
}

uint32_t position_of(const struct store *store, struct slice key, unsigned database)
{
    uint32_t position = 0;
    if (database != LOCK_DATABASE)
        return store->options.key_position(key);
    if (key.length == sizeof position)
        memcpy(&position, key.data, sizeof position);
    return le32toh(position) & ~store->options.unused_bits;
}

void store_prepare_cold(const struct store *store, struct key *key)
{
    key->position = position_of(store, key->bytes, key->database);
    key->hash = key_hash(key->bytes, key->database, store->index.seed);
}

void store_prepare(const struct store *store, struct key *key)
{
    store_prepare_cold(store, key);
    index_prefetch_part(&store->index, key);
}

void store_warm(const struct store *store, const struct key *key, unsigned pass)
{
    if (pass == WARM_PASS_COLD)
        index_prefetch_part(&store->index, key);
    else if (pass == 0)
        index_prefetch_slot(&store->index, key);
    else
        index_prefetch_item(&store->index, key);
}

struct key key_of(const struct store *store, const struct item *item)
{
    struct key key = {.bytes = item_key(item), .database = (uint8_t)item->database};
    store_prepare(store, &key);
    return key;
}

uint32_t store_part_end(const struct store *store, uint32_t position)
{
    return position | (UINT32_MAX >> store->options.part_bits);
}

uint64_t store_watermark(const struct store *store, uint32_t position)
{
    return store->watermarks[part_number(store, position)];
}

void store_raise_watermark(struct store *store, uint32_t position, uint64_t version)
{
    uint64_t *watermark = &store->watermarks[part_number(store, position)];
    if (version > *watermark)
        *watermark = version;
}

static void add_waste(struct store *store, struct segment *segment, size_t waste, size_t garbage)
{
    segment->waste += waste;
    segment->garbage += garbage;
    store->segments.waste += waste;
    store->segments.garbage += garbage;
}

void enter_item(struct store *store, struct item *item)
{
    int64_t deadline_ms = item_deadline(item);
    if (item->type != ENTRY_TOMBSTONE && deadline_ms == 0)
        return;
    struct segment *segment = segment_of(&store->segments, item);
    if (item->type == ENTRY_TOMBSTONE) {
        segment->oldest_tombstone = MIN(segment->oldest_tombstone, item->version);
        add_waste(store, segment, item_size(item), item->value_length);
    } else if (deadline_ms < segment->earliest_deadline_ms) {
        segment->earliest_deadline_ms = deadline_ms;
    }
}

void make_tombstone(struct store *store, const struct key *key, struct item *item)
{
    note_change(store, key);
    count_item(store, key->position, item, -1);
    item->type = ENTRY_TOMBSTONE;
    count_item(store, key->position, item, 1);
    enter_item(store, item);
    int64_t deadline_ms = item_deadline(item);
    store->stats.expirations += deadline_ms != 0 && deadline_ms <= store->now_ms;
}

void retire_item(struct store *store, uint32_t position, struct item *item)
{
    struct segment *segment = segment_of(&store->segments, item);
    count_item(store, position, item, -1);
    item->is_garbage = true;
    if (item->type == ENTRY_TOMBSTONE)
        add_waste(store, segment, 0, item_size(item) - item->value_length);
    else
        add_waste(store, segment, item_size(item), item_size(item));
}

void release_if_empty(struct store *store, struct segment *segment)
{
    if (segment->garbage == segment->used && store->segments.queues[segment->queue].open != segment)
        segments_release(&store->segments, segment);
}

void free_item(struct store *store, uint32_t position, struct item *item)
{
    retire_item(store, position, item);
    release_if_empty(store, segment_of(&store->segments, item));
}

void describe_item(const struct store *store, const struct item *item, struct entry *entry)
{
    bool is_live = item->type != ENTRY_TOMBSTONE && !has_lapsed(store, item);
    entry->version = item->version;
    entry->type = (uint8_t)(is_live ? item->type : ENTRY_TOMBSTONE);
    entry->value =
        (struct slice){item_value(&store->segments, item), is_live ? item->value_length : 0};
    entry->expires_ms = is_live ? item_deadline(item) : 0;
    entry->flags = is_live ? item_flags(item) : 0;
    item_read_meta(item, store->now_ms, entry);
}

struct item *find_live(struct store *store, const struct key *key, struct entry *entry)
{
    const uint64_t *slot = index_find(&store->index, key);
    struct item *item = slot != NULL ? slot_item(*slot) : NULL;
    if (item == NULL || item->type == ENTRY_TOMBSTONE || is_flushed(store, item))
        return NULL;
    if (has_lapsed(store, item)) {
        make_tombstone(store, key, item);
        return NULL;
    }
    entry->key = *key;
    describe_item(store, item, entry);
    return item;
}

bool store_peek(struct store *store, const struct key *key, struct entry *entry)
{
    return find_live(store, key, entry) != NULL;
}

static void warm_up(struct item *item)
{
    if (item->heat < HEAT_MAX)
        item->heat++;
}

bool store_get(struct store *store, const struct key *key, struct entry *entry)
{
    struct item *item = find_live(store, key, entry);
    if (item == NULL)
        return false;
    warm_up(item);
    item->was_fetched = true;
    item_set_time(item, store->now_ms);
    if (!item->told_hot && store_bytes(store) > store->options.limit_bytes / 2 &&
        store->options.on_hot != NULL) {
        item->told_hot = true;
        store->options.on_hot(store->options.context, key);
    }
    return true;
}

unsigned store_heat(struct store *store, const struct key *key)
{
    const struct item *item = find_live(store, key, &(struct entry){0});
    return item != NULL ? item->heat : 0;
}

uint64_t store_flushed(const struct store *store, unsigned database)
{
    return store->flushed[database];
}

void store_note_hot(struct store *store, const struct key *key)
{
    const uint64_t *slot = index_find(&store->index, key);
    if (slot != NULL)
        warm_up(slot_item(*slot));
}

static struct item header_for(const struct store *store, const struct entry *entry)
{
    struct item header = {.version = entry->version,
                          .value_length = entry->value.length & 0x3fffffffU,
                          .key_length = entry->key.bytes.length & 0x7fffU,
                          .database = entry->key.database & 31U,
                          .type = entry->type & 7U,
                          .has_flags = entry->flags != 0,
                          .is_timed = (entry->meta & META_TIMED) != 0,
                          .was_fetched = (entry->meta & META_FETCHED) != 0};
    /* A large item always has room for these, so that setting one does not copy it. */
    bool is_large = segments_is_large(&store->segments, item_size(&header));
    header.has_deadline = is_large || entry->expires_ms != 0;
    header.has_origin = is_large || entry->origin != 0;
    header.is_restated = is_large || entry->restated_from != 0;
    header.has_token = is_large || entry->token != 0 || (entry->meta & (META_STALE | META_WON));
    return header;
}

static void write_item(struct store *store, struct item *item, const struct item *header,
                       const struct entry *entry)
{
    *item = *header;
    item_fill(item, item_value(&store->segments, item), entry);
    item_set_time(item, store->now_ms - (int64_t)entry->idle_s * 1000);
    enter_item(store, item);
}

static bool can_overwrite(const struct store *store, const struct item *old,
                          const struct item *header, struct slice value)
{
    const struct segments *segments = &store->segments;
    if (old->value_length != header->value_length || old->type != header->type ||
        item_value_offset(old) != item_value_offset(header))
        return false;
    if (!segments_is_large(segments, item_size(old)) || value.data == item_value(segments, old))
        return true;
    return !block_is_shared(segment_of(segments, old)->block) &&
           segments_block_for(segments, value) == NULL;
}

/* `slot` is the key's, or NULL. */
static void put(struct store *store, uint64_t *slot, const struct entry *entry)
{
    struct item header = header_for(store, entry);
    struct item *old = slot != NULL ? slot_item(*slot) : NULL;
    bool was_item = old != NULL && old->type != ENTRY_TOMBSTONE;
    bool is_lock = entry->key.database == LOCK_DATABASE;
    bool is_lasting = entry->type != ENTRY_TOMBSTONE &&
                      (is_lock || (store->options.evicts_expiring && entry->expires_ms == 0));
    if (entry->type != ENTRY_TOMBSTONE)
        note_change(store, &entry->key);
    else if (old != NULL)
        note_removal(store, &entry->key, old);
    if (was_item && entry->type != ENTRY_TOMBSTONE && !is_lock) {
        header.heat = old->heat;
        header.told_hot = old->told_hot;
        /* Room for a token is kept, or a key that is written and given an expiry in turn, as a
         * rate limiter's is, would move each time. */
        struct item in_place = header;
        in_place.has_token |= old->has_token;
        if (can_overwrite(store, old, &in_place, entry->value) &&
            (!store->options.evicts_expiring || is_lasting == (item_deadline(old) == 0))) {
            /* A value written in place keeps the old one's place in the eviction queue, and
             * could be evicted next. Counting one read gives it another round. */
            in_place.heat |= header.heat == 0;
            if (is_void(store, old))
                segments_raise_bounds(&store->segments, segment_of(&store->segments, old),
                                      old->value_length);
            count_deadline(store, entry->key.position, old, -1);
            write_item(store, old, &in_place, entry);
            count_deadline(store, entry->key.position, old, 1);
            return;
        }
    }
    bool is_proven = was_item ? segment_of(&store->segments, old)->queue == QUEUE_MAIN
                              : ghosts_recall(&store->ghosts, &entry->key);
    enum queue_name queue = is_lasting                                    ? QUEUE_LASTING
                            : is_proven && entry->type != ENTRY_TOMBSTONE ? QUEUE_MAIN
                                                                          : QUEUE_PROBATION;
    struct item *item = segments_allocate(&store->segments, queue, &header, entry->value);
    write_item(store, item, &header, entry);
    count_item(store, entry->key.position, item, 1);
    if (old == NULL) {
        index_insert(&store->index, &entry->key, item);
    } else {
        slot_point(slot, item);
        free_item(store, entry->key.position, old);
    }
}

bool store_put(struct store *store, const struct entry *entry)
{
    uint64_t *slot = index_find(&store->index, &entry->key);
    const struct item *old = slot != NULL ? slot_item(*slot) : NULL;
    bool existed = old != NULL && old->type != ENTRY_TOMBSTONE && !is_void(store, old);
    put(store, slot, entry);
    return existed;
}

bool store_find(struct store *store, const struct key *key, struct entry *entry)
{
    const uint64_t *slot = index_find(&store->index, key);
    if (slot == NULL || is_flushed(store, slot_item(*slot)))
        return false;
    entry->key = *key;
    describe_item(store, slot_item(*slot), entry);
    return true;
}

static void remove_slot(struct store *store, const struct key *key, uint64_t *slot)
{
    struct item *item = slot_item(*slot);
    note_removal(store, key, item);
    index_remove(&store->index, key, slot);
    free_item(store, key->position, item);
}

void store_forget(struct store *store, const struct key *key, uint64_t version)
{
    uint64_t *slot = index_find(&store->index, key);
    if (slot != NULL && slot_item(*slot)->version > version)
        return;
    store_raise_watermark(store, key->position, version);
    if (slot != NULL)
        remove_slot(store, key, slot);
}

static bool is_outranked(const struct store *store, const struct item *item,
                         const struct entry *entry)
{
    struct entry own;
    describe_item(store, item, &own);
    return entry_outranks(entry, &own);
}

enum merge_outcome store_merge(struct store *store, const struct entry *entry, bool wary)
{
    uint64_t *slot = index_find(&store->index, &entry->key);
    const struct item *own =
        slot != NULL && !is_flushed(store, slot_item(*slot)) ? slot_item(*slot) : NULL;
    if (own != NULL && (wary ? !is_outranked(store, own, entry) : own->version > entry->version))
        return MERGE_KEPT;
    uint64_t flushed = store->flushed[entry->key.database];
    if (entry_is_erased_by(entry, flushed)) {
        /* The serving member has replaced our item with one that it has yet to find void. */
        if (own != NULL && !wary)
            remove_slot(store, &entry->key, slot);
        return MERGE_KEPT;
    }
    struct entry tombstone;
    if (entry_origin(entry) <= flushed) {
        tombstone = entry_tombstone(entry);
        entry = &tombstone;
    }
    if (wary && own == NULL && entry_token(entry) <= store_watermark(store, entry->key.position))
        return MERGE_DOUBTED;
    uint64_t latest = MAX(entry->version, own != NULL ? own->version : 0);
    if (!store_can_take_entry(store, entry) && entry->type == ENTRY_TOMBSTONE) {
        store_forget(store, &entry->key, latest);
        return MERGE_DOUBTED;
    }
    /* Making room may have moved the slot. */
    put(store, index_find(&store->index, &entry->key), entry);
    return MERGE_TAKEN;
}

void store_flush(struct store *store, unsigned database, uint64_t version)
{
    for (unsigned each = 0; each < DATABASE_COUNT; each++) {
        if (is_among(each, database))
            store->flushed[each] = MAX(store->flushed[each], version);
    }
    for (size_t i = 0; i < store->segments.count; i++)
        store->segments.all[i]->may_hold_flushed = true;
    store->segments.flushed_count = store->segments.count;
}

bool store_is_flushing(const struct store *store)
{
    return store->segments.flushed_count > 0;
}
