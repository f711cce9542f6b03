/* Applying what a source sends to the store. A follower mirrors its source: it takes any later
 * version, and forgets what the source has evicted. */
#include "cluster/replication/internal.h"

#include "common/units.h"

bool applying_heeds(const struct source *source, uint32_t position)
{
    return arcs_empty(source->deferred) || !arcs_contain(source->deferred, position);
}

/* Returns true when there is no room for the item, whose part then counts as not handed off. */
static bool declines(struct replication *self, struct source *source, const struct entry *entry)
{
    struct entry own;
    if (entry->type == ENTRY_TOMBSTONE || store_can_take_entry(self->store, entry))
        return false;
    bool has_own = store_find(self->store, &entry->key, &own);
    if (has_own && own.value.length >= entry->value.length)
        return false;
    if (has_own && own.version < entry->version)
        store_forget(self->store, &entry->key, own.version);
    if (arcs_empty(source->declined) && arcs_empty(source->incomplete)) {
        source->lacking_bytes = 0;
        host_log(self->host, LOG_WARNING,
                 "no room for a value of %s from %s, and \"eviction\" is off; the handoff waits",
                 size_text(entry->value.length).text, source->peer->member->name);
    }
    struct arc part = part_around(self, entry->key.position);
    arcs_add(&source->declined, arcs_of(&part));
    source->lacking_bytes = MAX(source->lacking_bytes, entry_bytes(entry));
    return true;
}

/* A live write is always stored: its owner is about to acknowledge it, and asks first if there may
 * be no room (tentative.c). */
void applying_put(struct replication *self, struct source *source, const struct entry *entry,
                  enum put_cause cause)
{
    /* Until our offer is in, the sender may pass on an item that we know to be outdated. */
    bool is_wary =
        arcs_contain(source->offer.left, entry->key.position) && !is_fresh_lock(self, entry);
    source->latest = MAX(source->latest, entry->version);
    if (applying_heeds(source, entry->key.position) &&
        (cause == PUT_LIVE || !declines(self, source, entry)))
        store_merge(self->store, entry, is_wary);
}

/* Reads a batch before applying any of it, so that the store can fetch ahead. */
bool applying_on_puts(struct replication *self, struct source *source, struct reader *fields,
                      struct reader *records)
{
    struct entry entries[RECEIVE_BATCH];
    enum put_cause causes[RECEIVE_BATCH];
    size_t count = 0;
    do {
        if (!read_entry(self, source->peer, fields, &entries[count], &causes[count]))
            return false;
    } while (++count < RECEIVE_BATCH && read_record_of(records, RECORD_PUT, fields));
    for (unsigned pass = 0; pass < WARM_PASSES; pass++) {
        for (size_t i = 0; i < count; i++)
            store_warm(self->store, &entries[i].key, pass);
    }
    for (size_t i = 0; i < count; i++)
        applying_put(self, source, &entries[i], causes[i]);
    return true;
}

bool applying_on_drop(struct replication *self, const struct source *source, struct reader *fields)
{
    struct key key;
    if (!read_key(self, fields, &key))
        return false;
    uint64_t version = read_uint_max(fields, INT64_MAX);
    if (!fields->failed && applying_heeds(source, key.position))
        store_forget(self->store, &key, version);
    return !fields->failed;
}

bool applying_on_hot(struct replication *self, struct reader *fields)
{
    struct key key;
    if (!read_key(self, fields, &key))
        return false;
    store_note_hot(self->store, &key);
    return true;
}

bool applying_on_watermark(struct replication *self, const struct source *source,
                           struct reader *fields)
{
    struct arc piece;
    uint64_t version;
    if (!read_watermark(self, fields, &piece, &version))
        return false;
    if (applying_heeds(source, piece.first))
        store_raise_watermark(self->store, piece.first, version);
    return true;
}
