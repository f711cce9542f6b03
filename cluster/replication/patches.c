/* Replicating a change to part of an item, so that it costs the change and not the item.
 *
 *   PATCH (splices on a named version) ──>
 *                                      <── LACK, if the follower does not have that version
 *   PUT (the whole item) ──>
 *
 * No write is acknowledged between a LACK and the acknowledgement of its PUT. */
#include "cluster/replication/internal.h"

/* A rename comes with the delete of its source. A follower that lacked the source would have that
 * half alone until the PUT came, so one that may lack it is sent the whole item at once. */
bool patches_suit(const struct feed *feed, const struct patch *patch)
{
    return !patch->is_rename || ((feed->peer->member->features & FEATURE_LARGE_VALUES) &&
                                 arcs_contain(feed->confirmed, patch->entry.key.position) &&
                                 feed->peer->stream.acked >= feed->resent_until);
}

bool patches_on_patch(struct replication *self, struct source *source, struct reader *fields)
{
    struct patch patch;
    struct entry *entry = &patch.entry;
    if (!read_patch(self, source->peer, fields, &patch))
        return false;
    source->latest = MAX(source->latest, entry->version);
    if (!applying_heeds(source, entry->key.position))
        return true;

    struct entry old;
    bool is_there = store_find(self->store, &entry->key, &old);
    if (is_there && old.version >= entry->version)
        return true;
    size_t cost = store_patch_cost(self->store, &patch);
    if (cost > 0)
        store_make_room(self->store, cost);
    if (entry->type != ENTRY_TOMBSTONE && store_patch(self->store, &patch))
        return true;
    /* What the rename replaced must not be put back if the next write is declined. */
    if (patch.is_rename && is_there)
        store_forget(self->store, &entry->key, old.version);
    size_t mark = record_begin(&source->peer->stream.out, RECORD_LACK);
    pack_key(&source->peer->stream.out, &entry->key);
    pack_uint(&source->peer->stream.out, entry->version);
    record_end(&source->peer->stream.out, mark);
    stream_add_caveat(&source->peer->stream);
    return true;
}

bool patches_on_lack(struct replication *self, struct feed *feed, struct reader *fields)
{
    struct key key;
    struct entry entry;
    if (!read_key(self, fields, &key))
        return false;
    uint64_t version = read_uint(fields);
    size_t place = key.hash % RESENDS_REMEMBERED;
    bool is_answered =
        feed->resent_keys[place] == key.hash && feed->resent_versions[place] >= version;
    if (is_answered || !arcs_contain(feed->following, key.position) ||
        !store_find(self->store, &key, &entry) || staging_will_send(feed, &entry))
        return !fields->failed;
    feed->resent_keys[place] = key.hash;
    feed->resent_versions[place] = entry.version;
    if (!room_takes(feed, &entry) && !arcs_contain(feed->confirmed, key.position)) {
        feed_send_again(self, feed, key.position);
    } else {
        send_entry(feed->peer, RECORD_PUT, &entry, PUT_LIVE);
        feed->resent_until = stream_await(&feed->peer->stream);
    }
    return !fields->failed;
}
